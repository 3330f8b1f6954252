"""Calling the kernels on arrays. Every address that a kernel sees is worked out here."""

from array import array
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from linsep.coding._fields import bulk
from linsep.coding._fields.base import Array, RefusedError

TILE_ROW_BYTES = 256
PEAK_LANES = 8
SUM_LANES = 32
REDUCTION_LANES = 8


class Kernels(NamedTuple):
    """The compiled routines of one field. Each loads on first use."""

    family: str
    """A key of `arithmetic.FAMILIES`."""
    modulus: int
    dtype: np.dtype[Any]
    scaling: tuple[float, float] = (0.0, 0.0)
    """The scale and the bound of floats in fixed point."""

    def encode(
        self, matrix: Array, messages: Sequence[Array], width: int, sizes: Array | None = None
    ) -> Array:
        """Weigh pieces of contiguous messages, which have one length and one native type.

        Over the reals, `sizes` is raised to the largest magnitude in each message.
        """
        if sizes is None:
            return self._weigh("product", matrix, messages, width)
        out, peaks, _ = self.survey(matrix, messages, width)
        np.maximum(sizes, peaks, out=sizes)
        return out

    def survey(
        self, matrix: Array, messages: Sequence[Array], width: int
    ) -> tuple[Array, Array, Array]:
        """Encode over the reals, and return too each message's largest magnitude and its sums.

        The sums fold a message into a short row, each entry with weights of about unit norm.
        """
        count = len(messages)
        kept = np.zeros((matrix.shape[1] // count, count, PEAK_LANES + SUM_LANES))
        out = self._weigh("measured_product", matrix, messages, width, kept)
        sums = kept[..., PEAK_LANES:].swapaxes(0, 1).reshape(count, -1)
        peaks = kept[..., :PEAK_LANES].max(axis=(0, 2))
        return out, peaks, sums / (1 + width / SUM_LANES) ** 0.5

    def combine(self, matrix: Array, blocks: Sequence[Array], out: Array) -> Array:
        """Weigh the rows of `bulk.blocks` into a `bulk.output`."""
        width, table = out.shape[1], array("q")
        for block in blocks:
            address, stride = block.ctypes.data, block.strides[0]
            rows = array("q", (0, width)) * len(block)
            rows[::2] = array("q", [address + i * stride for i in range(len(block))])
            table += rows
        work = self._product("product", self.dtype, matrix, table, out)
        bulk.in_threads(work, width, matrix.size)
        return out

    def reduce(self, a: Array) -> tuple[Array, Array]:
        """Return the non-zero rows of the reduced echelon form, and their pivot columns."""
        height, width = a.shape
        padded = np.zeros((height, width + -width % REDUCTION_LANES), self.dtype)
        padded[:, :width] = a
        pivots = np.empty(height, np.int64)
        rank = self._load("reduction")(padded.ctypes.data, *padded.shape, pivots.ctypes.data)
        return padded[:rank, :width], pivots[:rank]

    def warm(self, sources: Iterable[np.dtype[Any]], *, reduction: bool) -> None:
        """Load products for messages of these types, and row reduction if asked."""
        for source in sources:
            self._load("product", source)
        if reduction:
            self._load("reduction")

    def _load(self, program: str, *options: np.dtype[Any]) -> Callable[..., int]:
        from linsep.coding._fields.kernels.loader import load

        return load(program, self.family, self.modulus, self.dtype, *options)

    def _weigh(
        self,
        program: str,
        matrix: Array,
        messages: Sequence[Array],
        width: int,
        kept: Array | None = None,
    ) -> Array:
        source, length = messages[0].dtype, len(messages[0])
        addresses = [message.ctypes.data for message in messages]
        table = array("q")
        for piece in range(matrix.shape[1] // len(messages)):
            left = min(piece * width, length)
            for address in addresses:
                table.extend((address + left * source.itemsize, min(width, length - left)))
        out = np.empty((len(matrix), width), self.dtype)
        self._product(program, source, matrix, table, out, kept)(0, width)
        return out

    def _product(
        self,
        program: str,
        source: np.dtype[Any],
        matrix: Array,
        table: "array[int]",
        out: Array,
        kept: Array | None = None,
    ) -> Callable[[int, int], None]:
        """Return a function that fills a range of the columns of `out`."""
        kernel, inner = self._load(program, source), matrix.shape[1]
        weights = np.ascontiguousarray(matrix, self.dtype)
        extra = np.array(self.scaling) if kept is None else kept
        if len(table) != 2 * inner:
            raise ValueError(f"{inner} coefficients cannot weigh {len(table) // 2} rows")

        def work(start: int, stop: int) -> None:
            # Room to align, for a result's end, and for a tile, padded rows and their table.
            scratch = array("B", bytes(2 * (inner + 1) * TILE_ROW_BYTES + 16 * inner))
            shapes = out.ctypes.data, *out.shape, weights.ctypes.data, table.buffer_info()[0], inner
            if kernel(*shapes, start, stop, scratch.buffer_info()[0], extra.ctypes.data):
                raise RefusedError

        return work
