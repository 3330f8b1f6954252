"""The `key=value` pairs of one model, read as the types that the model asks for."""

import math
import re
from collections.abc import Callable
from pathlib import Path

from linsep.coding._errors import InputError
from linsep.runtime import _units

_MOST_WORKERS = 2**20


class Keys:
    """A key is required unless it is given a default. Errors begin with `owner`."""

    def __init__(self, owner: str, values: dict[str, str], base: Path) -> None:
        self.owner = owner
        self.values = values
        self._base = base

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def seconds(self, key: str, default: str | None = None, *, infinite: bool = False) -> float:
        return _units.seconds(self._text(key, default), f"{self.owner}: {key}", infinite=infinite)

    def number(
        self, key: str, rule: str, obeys: Callable[[float], bool], default: str | None = None
    ) -> float:
        value = _number(self._text(key, default))
        if not (math.isfinite(value) and obeys(value)):
            raise self.error(key, rule)
        return value

    def whole(self, key: str, default: str | None = None) -> int:
        rule = "a whole number, 0 or more"
        return int(self.number(key, rule, lambda x: x.is_integer() and 0 <= x < 2**53, default))

    def probability(self, key: str, default: str | None = None) -> float:
        return self.number(key, "a probability, from 0 to 1", lambda p: 0 <= p <= 1, default)

    def factors(self, key: str) -> list[float]:
        values = [_number(item) for item in _items(self._text(key))]
        if not values or not all(0 <= value < math.inf for value in values):
            raise self.error(key, "a list of numbers, 0 or more, such as 1,1,2.5")
        return values

    def workers(self, key: str) -> list[int]:
        """Read "0,3", "[0, 3]", "0 3" and the like. "4-7" and "4..7" include both ends."""
        named: list[int] = []
        text = re.sub(r"(?<=\d)\s*(?:-|\.\.)\s*(?=\d)", "-", self._text(key))
        for item in _items(re.sub(r"[+/]", ",", text)) or [""]:
            match = re.fullmatch(r"(\d{1,7})(?:-(\d{1,7}))?", item)
            if not match or not int(match[1]) <= int(match[2] or match[1]) < _MOST_WORKERS:
                raise self.error(key, "a list of worker numbers, counted from 0, as in 0,3 or 4-7")
            named += range(int(match[1]), int(match[2] or match[1]) + 1)
        return named

    def path(self, key: str) -> Path:
        """Read a path, and write it back as resolved so that the spec holds in any folder."""
        path = self._base / Path(self._text(key)).expanduser()
        self.values[key] = str(path)
        return path

    def error(self, key: str, rule: str) -> InputError:
        return InputError(f"{self.owner}: {key} must be {rule}; got {self.values[key]!r}")

    def _text(self, key: str, default: str | None = None) -> str:
        text = self.values.get(key, default)
        if not text:
            raise InputError(f"{self.owner}: {key} needs a value, as in {key}=...")
        return text


def _items(text: str) -> list[str]:
    return re.findall(r"[^\s,;|]+", text.strip("[](){}"))


def _number(text: str) -> float:
    """Return NaN for what is not a number."""
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return math.nan
