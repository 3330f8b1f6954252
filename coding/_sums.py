"""Plain weighted sums over any datasets, and the demand from sums that count each exactly once."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from linsep.coding._accuracy import error_estimate
from linsep.coding._assembly import Assembly
from linsep.coding._code import Code, Decoded
from linsep.coding._demand import messages_of, share_of
from linsep.coding._design import Decoder, Step
from linsep.coding._encoder import Encoder, Reply, listed
from linsep.coding._errors import DecodeError
from linsep.coding._fields import Array

_EPSILON = float(np.finfo(float).eps)
_CACHED_ENTRIES = 2**23
_MOST_CACHED = 4096

Datasets = tuple[int, ...]


class Sum(NamedTuple):
    """The demand's columns for the encoder's datasets are `expand @ encoder.coefficients`."""

    encoder: Encoder
    expand: Array
    noise: Array | None
    """Over the reals, the error in row i for each unit of size of the encoder's k-th message."""
    mixes: bool
    """Whether a row is made of others, so that its error depends on the sizes of the messages."""


class Sums:
    """`of(datasets)` sends no more than an uncoded worker with those datasets would.

    With `apart`, a real row is never made of other rows. That can cost more, and loses no digits.

    >>> import linsep
    >>> sums = Sums(linsep.plan([1, 10, 100], workers=3))
    >>> parts = (0, 2), (1,)
    >>> replies = [sums.of(part).encoder.encode({0: 1.0, 1: 2.0, 2: 3.0}) for part in parts]
    >>> sums.cover(parts).solve(dict(enumerate(replies))).value
    array([321.])
    """

    def __init__(self, code: Code, *, apart: bool = False) -> None:
        self._code = code
        self.apart = apart
        room = max(2, min(_MOST_CACHED, _CACHED_ENTRIES // code.demand.size))
        self.of = lru_cache(min(_MOST_CACHED, room * code.workers))(self._new_sum)
        self.cover = lru_cache(room // 16 + 2)(self._new_cover)

    def _new_sum(self, datasets: Datasets) -> Sum:
        code, field = self._code, self._code.field
        columns = code._design.demand[:, datasets]
        rows, expand = (share_of if datasets else messages_of)(field, columns)
        noise, mixes = None, False
        if not field.exact:
            mixes = bool(((expand != 0) @ (rows != 0).astype(float) > 1).any())
            if mixes and self.apart:
                few = len(columns) < len(datasets)
                rows, expand = (
                    (columns, field.eye(len(columns))) if few else messages_of(field, columns)
                )
                mixes = False
            rounding = max(1.0, math.sqrt(len(datasets)) / 2) * _EPSILON
            noise = np.abs(columns - expand @ rows) + rounding * np.abs(expand) @ np.abs(rows)
        name = repr((code._fingerprint, datasets, self.apart)).encode()
        fingerprint = int.from_bytes(hashlib.blake2b(name, digest_size=8).digest())
        measures = not field.exact and len(columns) > 2  # It takes two rows to make a third.
        rows = np.ascontiguousarray(rows)
        encoder = Encoder(
            0, datasets, field, rows, 1, fingerprint, measures, narrow=not mixes, compared=False
        )
        return Sum(encoder, expand, noise, mixes)

    def _new_cover(self, parts: tuple[Datasets, ...]) -> "Cover":
        return Cover(self._code, [self.of(part) for part in parts])


class Cover:
    """Decodes the replies to sums that count every dataset exactly once, by their positions."""

    def __init__(self, code: Code, sums: Sequence[Sum]) -> None:
        self.assignment = tuple(each.encoder.datasets for each in sums)
        self.field = code.field
        self.demand = code.demand
        self.tolerance = code.tolerance
        order = list(chain.from_iterable(self.assignment))
        if sorted(order) != list(range(code.datasets)):
            raise ValueError(f"sums must count each dataset once; got {listed(order)}")
        self._fingerprints = {part: each.encoder.fingerprint for part, each in enumerate(sums)}
        self._mixes = any(each.mixes for each in sums)
        noise, self._error = None, 0.0
        if not self.field.exact:
            noise = np.empty(self.demand.shape)
            noise[:, order] = np.hstack([each.noise for each in sums if each.noise is not None])
            self._error = error_estimate(noise, self.demand, None)
        self._decoder = Decoder(_steps([each.expand for each in sums]), noise)

    def solve(self, replies: Mapping[int, Reply]) -> Decoded:
        if {part: reply.fingerprint for part, reply in replies.items()} != self._fingerprints:
            raise ValueError("the replies must be those of these sums, by their positions")
        assembly = Assembly(self, 1, replies, mixes=self._mixes)
        error = assembly.error(self._decoder) if self._mixes else self._error
        if self._mixes and error > self.tolerance:
            raise DecodeError(
                f"a row that is made of other rows has an estimated error of {error:.1e}, "
                f"above the tolerance of {self.tolerance:g}"
            )
        return Decoded(assembly.value(self._decoder), tuple(replies), error)


def _steps(blocks: list[Array]) -> list[Step]:
    """Return a step for each run of rows that draw on the same replies."""
    drawn = np.array([(block != 0).any(axis=1) for block in blocks]).T
    edges = [0, *(1 + np.flatnonzero((drawn[1:] != drawn[:-1]).any(axis=1))).tolist(), len(drawn)]
    steps = []
    for start, stop in pairwise(edges):
        if parts := np.flatnonzero(drawn[start]).tolist():
            matrix = np.hstack([blocks[part][start:stop] for part in parts])
            steps.append(Step(slice(start, stop), matrix, [(part, slice(None)) for part in parts]))
    return steps
