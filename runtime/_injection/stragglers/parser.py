"""Reads "name:key=value,key=value+name:...".

A comma ends a value only where a new `key=` follows, and a plus sign only where a model follows.
So lists, exponents and most paths need no quotes; a value in quotes is never split.
"""

import re
from collections.abc import Iterator
from numbers import Real
from pathlib import Path

from linsep.coding._errors import InputError, suggestion
from linsep.runtime._injection.stragglers.keys import Keys
from linsep.runtime._injection.stragglers.table import MODELS
from linsep.runtime._injection.stragglers.term import Term

_QUOTED = re.compile(r"""=\s*("[^"]*"|'[^']*')""")
_NEXT_MODEL = re.compile(
    r"""\+ (?= \s* (?: [a-z][\w\ -]*: | none \s* (?:\+|$) ))        # a model
    | (?<![\d.]e) \+ (?= \s* [\d.]+ \s* (?:[numµ]?s|min) \s* (?:\+|$) )  # a time with its unit
    | (?<=\s) \+ (?= \s* [\d.]+ \s* (?:\+|$) )                        # a number, after a space
    """,
    re.I | re.X,
)
_NEXT_KEY = re.compile(r",(?=\s*[a-z][\w-]*\s*=|\s*$)", re.I)


def parse(spec: object, argument: str, base: Path) -> list[Term]:
    if not isinstance(spec, str | Real):
        raise InputError(f"{argument} must be a spec, a time or a function; got {spec!r}")
    terms = (_term(part.strip(), argument, base) for part in _split(str(spec), _NEXT_MODEL))
    return [term for term in terms if term is not None]


def _term(text: str, argument: str, base: Path) -> Term | None:
    if re.match(r"[-+.\d]", text):
        text = f"constant:delay={text}"
    written, _, pairs = text.partition(":")
    name = _model_name(written, argument)
    model = MODELS.get(name)
    owner = f"{argument}: {name}"
    keys = Keys(owner, _values(pairs, model.KEYS if model else (), owner), base)
    if model is None:
        return None
    term = model(keys)
    term.spec = f"{name}:" + ",".join(f"{k}={_quote(v)}" for k, v in keys.values.items())
    return term


def _model_name(written: str, argument: str) -> str:
    names = ["none", *MODELS]
    for name in names:
        if re.sub(r"[\s_-]", "", written.lower()) == name.replace("-", ""):
            return name
    if "=" in written:
        raise InputError(f"{argument} must be written name:key=value,key=value; got {written!r}")
    raise InputError(f"{argument}: unknown model {written.strip()!r}; {suggestion(written, names)}")


def _values(pairs: str, known: tuple[str, ...], owner: str) -> dict[str, str]:
    values: dict[str, str] = {}
    for pair in filter(str.strip, _split(pairs, _NEXT_KEY)):
        written, equals, value = (part.strip() for part in pair.partition("="))
        key = written.lower()
        if not known:
            raise InputError(f"{owner} takes no keys; got {pair.strip()!r}")
        if not equals:
            example = ",".join(f"{key}=..." for key in known)
            raise InputError(f"{owner} must be followed by {example}; got {written!r}")
        if key not in known:
            raise InputError(f"{owner}: unknown key {written!r}; {suggestion(key, known)}")
        if key in values:
            raise InputError(f"{owner}: {key} must be given once; got it twice")
        values[key] = value[1:-1] if _QUOTED.fullmatch(f"={value}") else value
    return values


def _split(text: str, separator: re.Pattern[str]) -> Iterator[str]:
    """Split at one-character separators outside quotes."""
    masked = _QUOTED.sub(lambda match: "=".ljust(len(match[0]), "#"), text)
    start = 0
    for match in separator.finditer(masked):
        yield text[start : match.start()]
        start = match.end()
    yield text[start:]


def _quote(value: str) -> str:
    if not (_NEXT_MODEL.search(value) or _NEXT_KEY.search(value) or value != value.strip()):
        return value
    return f"'{value}'" if '"' in value else f'"{value}"'
