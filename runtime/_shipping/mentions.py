"""The names that compiled code mentions, read from its instructions."""

import dis
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from types import CodeType
from typing import NamedTuple

_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")
_ITERATING = ("GET_ITER", "UNPACK_SEQUENCE", "UNPACK_EX", "LIST_EXTEND")
_KEEP_ORDER = frozenset(
    ["list", "tuple", "enumerate", "zip", "map", "filter", "iter", "join", "fromkeys", "fromiter"]
)
_LOSE_ORDER = frozenset(["sorted", "len", "min", "max", "sum"])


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
    iterated: frozenset[str]
    """Names whose value is gone through in order, by a loop or by a call such as `list`."""


@lru_cache(4096)
def mentions(code: CodeType, *, nested: bool = True) -> Mentions:
    """Return what `code` mentions, and with `nested` the functions and classes inside it too."""
    globals_, names, passed_on, texts = set(), set[str](), set[str](), set[str]()
    imports, aliases, iterated = [], set(), set[str]()
    for part in _parts(code) if nested else [code]:
        names.update(part.co_names)
        texts.update(_texts(part.co_consts))
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        iterated.update(_iterated(steps))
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
        frozenset(globals_),
        frozenset(names),
        frozenset(passed_on),
        frozenset(texts),
        (*imports,),
        frozenset(iterated),
    )


def _iterated(steps: list[dis.Instruction]) -> Iterator[str]:
    in_order = False  # Whether the latest function that was named keeps its arguments' order.
    for step, after in pairwise(steps):
        if step.opname.startswith("CALL"):
            in_order = False
        elif "LOAD_" in step.opname and step.opname != "LOAD_CONST":
            for name in [*_texts(step.argval)][-1:]:
                is_whole = after.opname not in (*_ATTRIBUTE, "CONTAINS_OP")
                if after.opname in _ITERATING or (in_order and is_whole):
                    yield name
                in_order = name in _KEEP_ORDER or (in_order and name not in _LOSE_ORDER)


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
