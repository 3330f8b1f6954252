"""The schemes. A new one is a file that defines its `SCHEME`, and a name in this table."""

from linsep.coding._errors import InputError, suggestion
from linsep.coding._schemes import (
    adaptive,
    aligned,
    intersection,
    paper,
    partial,
    repetition,
    rowwise,
    uncoded,
)

SCHEMES = {
    module.SCHEME.name: module.SCHEME
    for module in (aligned, paper, intersection, rowwise, repetition, uncoded, adaptive, partial)
}


def scheme_name(scheme: object, choices: list[str]) -> str:
    """Return a user's spelling of a scheme as it stands in `choices`."""
    name = str(scheme).strip().lower()
    if name not in choices:
        raise InputError(f"scheme must be known; got {scheme!r:.60}: {suggestion(name, choices)}")
    return name
