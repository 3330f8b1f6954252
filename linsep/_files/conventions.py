"""What the user has said about the files, so that it need not be guessed."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from linsep._files.cells import Mark


class Conventions(NamedTuple):
    encoding: str | None = None
    decimal: Mark | None = None


_UNSTATED = Conventions()
_stated: ContextVar[Conventions] = ContextVar("conventions")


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
