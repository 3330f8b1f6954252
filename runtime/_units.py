"""Times, sizes and rates as people write them: "500ms", "4MiB", "200Mbit/s"."""

import math
import re
from datetime import timedelta
from decimal import Decimal
from numbers import Real

from linsep.coding._errors import InputError

_QUANTITY = re.compile(r"\+?((?:\d[\d_]*\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?|inf(?:inity)?)(.*)", re.I)
_BYTES = re.compile(r"([kmgt]i?)?(b|bytes?)?", re.I)
_FLOW = re.compile(r"([kmgt]i?)?(b|bits?|bytes?)(/s|/sec|ps)?", re.I)
_SECONDS = {
    unit: Decimal(factor)
    for factor, units in {
        "1e-9": ["ns"],
        "1e-6": ["us", "µs", "μs"],
        "1e-3": ["ms", "msec", "millisecond", "milliseconds"],
        "1": ["", "s", "sec", "secs", "second", "seconds"],
        "60": ["m", "min", "mins", "minute", "minutes"],
        "3600": ["h", "hour", "hours"],
    }.items()
    for unit in units
}


def seconds(value: object, name: str, *, infinite: bool = False) -> float:
    """Return a time in seconds. It is 0 or more, and finite unless `infinite` allows "inf"."""
    number, unit = _split(value.total_seconds() if isinstance(value, timedelta) else value)
    if number is not None and unit.lower() in _SECONDS:
        result = float(number * _SECONDS[unit.lower()])
        if infinite or math.isfinite(result):
            return result
    kind = "a time" if infinite else "a finite time"
    raise InputError(f"{name} must be {kind}, 0 or more, such as 0.5, 500ms or 2min; got {value!r}")


def size(value: object, name: str) -> int:
    """Return a size in bytes. kB, MB and GB count in thousands; KiB, MiB and GiB in 1024s."""
    number, unit = _split(value)
    match = _BYTES.fullmatch(unit)
    if number is not None and match and 1 <= (count := number * _multiple(match[1])) < 2**63:
        return round(count)
    raise InputError(f"{name} must be a size, 1 byte or more, such as 800kB or 4MiB; got {value!r}")


def rate(value: object, name: str) -> float:
    """Return a rate in bytes per second, which is what a bare number means. inf is no limit."""
    number, unit = _split(value)
    match = _FLOW.fullmatch(unit or "B")
    if number is None or not match or float(number) == 0:
        raise InputError(
            f"{name} must be a rate above 0, such as 200Mbit/s or 25MB/s; got {value!r}"
        )
    prefix, kind, per = match.groups("")
    if kind == "b" and not prefix[:1].isupper() and per != "ps":
        raise InputError(
            f"{name} must say whether it is in bits or bytes, as in Mbit/s or MB/s; got {value!r}"
        )
    bits = kind == "b" or kind.lower().startswith("bit")
    return float(number * _multiple(prefix) / (8 if bits else 1))


def _split(value: object) -> tuple[Decimal | None, str]:
    """Return the number, if there is one that is 0 or more, and the unit after it."""
    if isinstance(value, Real) and not isinstance(value, bool):
        value = str(value) if isinstance(value, int) else repr(float(value) + 0.0)
    match = _QUANTITY.fullmatch(value.strip()) if isinstance(value, str) else None
    if not match:
        return None, ""
    return Decimal(match[1].replace("_", "")), "".join(match[2].split())


def _multiple(prefix: str | None) -> int:
    if not prefix:
        return 1
    return int((1024 if len(prefix) == 2 else 1000) ** ("kmgt".index(prefix[0].lower()) + 1))
