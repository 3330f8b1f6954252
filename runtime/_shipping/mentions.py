"""The names that compiled code mentions, read from its instructions."""

import dis
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import NamedTuple

_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")


class Import(NamedTuple):
    module: str
    """With the leading dots of a relative import."""
    members: tuple[str, ...]


class Mentions(NamedTuple):
    globals: frozenset[str]
    names: frozenset[str]
    """Globals, attributes and imported names together, and "sys.modules" if that is read."""
    passed_on: frozenset[str]
    """Names whose value is used in another way than to read one of its attributes."""
    texts: frozenset[str]
    imports: tuple[Import, ...]


@lru_cache(4096)
def mentions(code: CodeType, *, nested: bool = True) -> Mentions:
    """Return what `code` mentions, and with `nested` the functions and classes inside it too."""
    globals_, names, passed_on, texts = set(), set[str](), set[str](), set[str]()
    imports, aliases = [], set()
    for part in _parts(code) if nested else [code]:
        names.update(part.co_names)
        texts.update(_texts(part.co_consts))
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        for at, step in enumerate(steps[:-1]):
            after = steps[at + 1]
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
                globals_.add(step.argval)
            if (step.argval, after.argval) == ("sys", "modules"):
                names.add("sys.modules")
            if step.opname == "IMPORT_NAME":
                level, members = steps[at - 2].argval, steps[at - 1].argval
                imports.append(Import("." * level + step.argval, members or ()))
            if step.opname in ("IMPORT_NAME", "IMPORT_FROM") and after.opname.startswith("STORE"):
                aliases.add((next(_texts(after.argval), ""), step.argval.partition(".")[0]))
            if "LOAD_" in step.opname and step.opname not in ("LOAD_CONST", "LOAD_CLOSURE"):
                loaded = list(_texts(step.argval))
                dotted = after.opname in _ATTRIBUTE and after.argval != "__dict__"
                passed_on.update(loaded[:-1] if dotted else loaded)
    passed_on |= {name for alias, name in aliases if alias in passed_on}
    return Mentions(
        frozenset(globals_), frozenset(names), frozenset(passed_on), frozenset(texts), (*imports,)
    )


def _parts(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _parts(constant)


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, tuple | frozenset):
        for part in value:
            yield from _texts(part)
