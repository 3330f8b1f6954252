"""What the user has said about the files, so that it need not be guessed."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from linsep._files.cells import Mark
from linsep.coding._errors import InputError


class Conventions(NamedTuple):
    encoding: str | None = None
    decimal: Mark | None = None


_UNSTATED = Conventions()
_stated: ContextVar[Conventions] = ContextVar("conventions")


def check_encoding(name: str) -> str:
    """Return Python's own name for an encoding of text."""
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding must name a text encoding, such as utf-8 or cp1251; got {name!r}"
        ) from None


def stated() -> Conventions:
    return _stated.get(_UNSTATED)


@contextmanager
def stating(conventions: Conventions) -> Iterator[None]:
    """Read every file in the block by these conventions, whoever reads it."""
    token = _stated.set(conventions)
    try:
        yield
    finally:
        _stated.reset(token)
