"""Noticing small entries that rounding has lost among large ones, over the reals.

Entries in one column of the sub-messages are rounded together. A worker names its faintest entry.
Only if that is tiny in the result too does the master look at every entry. Exact zeros alone
never start that search, since a gradient is full of them.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from linsep.coding._fields import Array
from linsep.coding._leaves import Leaves
from linsep.coding._notes import Faintest

_ENDS = 32
_BETWEEN = 256
_NAMED = 6

CUT = (
    "entries of the same messages",
    "Scale the entries alike, return them as separate items of a dict, or plan with m=1 and "
    "scheme='rowwise'",
)
MIXED = "messages", "Scale the messages alike, or plan with scheme='rowwise' and independent rows"
"""Two causes, each with its remedy."""


def faint_share(length: int) -> float:
    """Return the share of the largest entry that data of one scale seldom falls below by chance."""
    return max(1e-3 / length**2, 1e-10)


def faintest_among(magnitudes: Array, largest: float) -> Faintest | None:
    """Return the faintest entry of messages whose magnitudes are these rows."""
    length, place = magnitudes.shape[1], int(magnitudes.argmin())
    if (least := magnitudes.item(place)) > faint_share(length) * largest:
        return place % length, least, largest
    return (*_least(magnitudes.max(axis=0)), largest) if largest else None


def faintest_sampled(messages: Sequence[Array], largest: float) -> Faintest | None:
    """Return the faintest among some entries of long messages."""
    entries, sizes = _sampled(messages)
    place, least = _least(sizes)
    return (int(entries[place]), least, largest) if largest else None


def faintest_leaf(leaves: Leaves, messages: Sequence[Array], peaks: Array) -> Faintest | None:
    """Return the sampled entry that is least for its leaf. `peaks` is by message and leaf."""
    entries, sizes = _sampled(messages)
    largest = peaks.max(axis=0)[leaves.at(entries)]
    place, share = _least(sizes / np.where(largest > 0, largest, 1.0))
    return (int(entries[place]), sizes.item(place), largest.item(place)) if share <= 1 else None


def _least(sizes: Array) -> tuple[int, float]:
    """Return the place and the least of the sizes that are not zero, or else infinity."""
    sizes = np.where(sizes > 0, sizes, np.inf)
    place = int(sizes.argmin())
    return place, sizes.item(place)


def _sampled(messages: Sequence[Array]) -> tuple[Array, Array]:
    """Return some entries, and the largest magnitude that each has in any message."""
    entries = _sample(messages[0].size)
    taken = [
        each.take(entries) if each.flags.c_contiguous else each.flat[entries] for each in messages
    ]
    return entries, np.abs(np.array(taken, float)).max(axis=0)


@lru_cache(maxsize=16)
def _sample(length: int) -> Array:
    """Return both ends, where statistics are put, and places that keep step with no row length."""
    between = (np.arange(_BETWEEN) * (5**0.5 - 1) / 2 % 1 * length).astype(np.intp)
    return np.unique(np.r_[-_ENDS:_ENDS, between] % length)


def warning(names: Sequence[str], count: int, cause: str, remedy: str) -> str:
    """Return the text about `count` entries. It holds no figure, so that Python shows it once."""
    which = ", ".join(names[:_NAMED]) + " and more" * (count > _NAMED)
    return (
        f"{'entries' if count > 1 else 'entry'} {which} of the result may have lost most digits "
        f"to much larger {cause}. {remedy}"
    )


def entry_names(entries: Array, shape: tuple[int, ...], path: str = "") -> list[str]:
    """Return how to index the first few of these flat entries in a message."""
    places = zip(*np.unravel_index(entries[:_NAMED], shape), strict=True)
    return [f"{path}[{', '.join(map(str, place))}]" for place in places]
