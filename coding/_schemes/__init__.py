"""The schemes. A new one is a file with `build` and `obstacle`, and a line in this table."""

from linsep.coding._errors import InputError, suggestion
from linsep.coding._schemes import aligned, intersection, paper, repetition, rowwise, uncoded
from linsep.coding._schemes.base import Scheme

SCHEMES = {
    "aligned": Scheme(aligned.build, aligned.obstacle),
    "paper": Scheme(paper.build, paper.obstacle),
    "intersection": Scheme(intersection.build, intersection.obstacle),
    "rowwise": Scheme(rowwise.build, rowwise.obstacle),
    "repetition": Scheme(repetition.build, repetition.obstacle),
    "uncoded": Scheme(uncoded.build, uncoded.obstacle),
}


def scheme_name(scheme: object, choices: list[str]) -> str:
    """Return a user's spelling of a scheme as it stands in `choices`."""
    name = str(scheme).strip().lower()
    if name not in choices:
        raise InputError(f"scheme must be known; got {scheme!r:.60}: {suggestion(name, choices)}")
    return name
