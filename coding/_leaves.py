"""Where the leaves of a nested message lie in its flat form, and in its sub-messages."""

import json
import math
import zlib
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from linsep.coding._fields import Array

SHORT = 16
"""Over the reals, no two entries of an array this short are rounded together."""
_MOST_APART = 4 * SHORT  # In a nest that takes more symbols, so it is done for only so many.


class Leaf(NamedTuple):
    path: str
    containers: str
    shape: tuple[int, ...] | None
    """None for a None."""
    complex: bool
    """Whether each entry takes two places."""
    span: slice


class Cut(NamedTuple):
    """Sub-messages in which each column holds entries of one leaf only, so leaves never mix.

    Neighbours share a column, since they are the likeliest to be of one size.
    """

    pieces: int
    width: int
    used: Array | None
    """Which places, column by column, hold an entry rather than padding. None if all do."""

    def apply(self, flat: Array) -> Array:
        """Return the sub-messages of a flat message, end to end."""
        if self.used is not None:
            padded = np.zeros(len(self.used), flat.dtype)
            padded[self.used] = flat
            flat = padded
        return flat.reshape(self.width, self.pieces).T.ravel()

    def undo(self, rows: Array) -> Array:
        """Return each row of a result as a flat message."""
        flat = np.empty(rows.shape, rows.dtype)
        for piece in range(self.pieces):
            flat[:, piece :: self.pieces] = rows[:, piece * self.width : (piece + 1) * self.width]
        return flat if self.used is None else np.array([row[self.used] for row in flat])


class Leaves:
    """The leaves of an outline. `starts` and `lengths` are of those that are not empty."""

    def __init__(self, outline: bytes) -> None:
        self.each: list[Leaf] = []
        self.size = 0
        for path, containers, shape, is_complex in json.loads(zlib.decompress(outline)):
            start = self.size
            if shape is not None:
                shape = tuple(shape)
                self.size += math.prod(shape) * (2 if is_complex else 1)
            self.each.append(Leaf(path, containers, shape, is_complex, slice(start, self.size)))
        self.filled = [leaf for leaf in self.each if leaf.span.stop > leaf.span.start]
        self.starts = np.array([leaf.span.start for leaf in self.filled], np.intp)
        self.lengths = np.diff(self.starts, append=self.size)
        self.cut = cache(self._cut)

    def at(self, entry: Any) -> Any:
        """Return the place in `filled` of the leaf that holds an entry, or of each entry's."""
        return self.starts.searchsorted(entry, "right") - 1

    def split(self, rows: Array) -> list[Array | None]:
        """Return the leaves of a result, as views that keep its first axis."""
        count, arrays = len(rows), []
        for _, _, shape, is_complex, span in self.each:
            part = rows[:, span]
            if is_complex:
                part = part.view(np.result_type(rows.dtype, np.complex64))
            arrays.append(None if shape is None else part.reshape((count, *shape)))
        return arrays

    def _cut(self, pieces: int) -> Cut:
        apart = self.lengths <= SHORT
        if self.lengths[apart].sum() > _MOST_APART:
            apart[:] = False
        runs = np.repeat(np.where(apart, 1, self.lengths), np.where(apart, self.lengths, 1))
        gaps = -runs % pieces
        counts = np.stack([runs, gaps], axis=1).ravel()
        used = np.repeat(np.tile([True, False], len(runs)), counts) if gaps.any() else None
        return Cut(pieces, int(counts.sum()) // pieces, used)


leaves_of = lru_cache(maxsize=16)(Leaves)


class Nested(NamedTuple):
    """A decoded value, still flat. Only who has the user's classes can open its `structure`."""

    rows: Array
    outline: bytes
    structure: Any

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes

    def build(self) -> Any:
        arrays = leaves_of(self.outline).split(self.rows)
        return arrays[0] if self.structure is None else self.structure.unflatten(arrays)


def outline(leaves: Sequence[tuple[str, str, tuple[int, ...] | None, bool]]) -> bytes:
    """Return the outline of leaves, given as the first four fields of `Leaf`."""
    return zlib.compress(json.dumps(leaves).encode())


def difference(one: bytes, other: bytes) -> tuple[str, str] | None:
    """Describe both outlines where they first differ. An empty outline is a plain array's."""
    if not one or not other:
        first, second = (
            _describe(leaves_of(o).each[:1]) if o else "one array" for o in (one, other)
        )
        return first, second
    lefts, rights = ([leaf[:4] for leaf in leaves_of(each).each] for each in (one, other))
    if lefts == rights:  # Only their compression differs.
        return None
    sides = [{leaf.path: leaf for leaf in leaves_of(each).each} for each in (one, other)]
    for path in sides[0] | sides[1]:
        left, right = ([side[path]] if path in side else [] for side in sides)
        if not left or not right or left[0][:4] != right[0][:4]:
            absent = f"nothing at {path}" if path else "a nest"
            return _describe(left, absent), _describe(right, absent)
    paths = next(((a[0], b[0]) for a, b in zip(lefts, rights, strict=False) if a != b), ("", ""))
    return f"{paths[0]} before {paths[1]}", f"{paths[1]} before {paths[0]}"


def _describe(leaves: list[Leaf], absent: str = "an empty nest") -> str:
    if not leaves:
        return absent
    path, containers, shape, is_complex, _ = leaves[0]
    what = "None" if shape is None else f"{'complex ' * is_complex}shape {shape}"
    return f"{what} at {path} (in a {containers})" if path else what
