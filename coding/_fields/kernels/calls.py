"""Calling the kernels on arrays. Every address that a kernel sees is worked out here."""

from array import array
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from linsep.coding._fields import bulk
from linsep.coding._fields.base import Array
from linsep.coding._fields.kernels.loader import load

TILE_ROW_BYTES = 256
REDUCTION_LANES = 8


class RefusedError(ArithmeticError):
    """A kernel met a float that is not finite, or past its bound. It does not say which."""


class Kernels(NamedTuple):
    """The compiled routines of one field. Each loads on first use."""

    family: str
    """A key of `arithmetic.FAMILIES`."""
    modulus: int
    dtype: np.dtype[Any]
    scaling: tuple[float, float] = (0.0, 0.0)
    """The scale and the bound of floats in fixed point."""

    def encode(self, coefficients: Array, messages: Sequence[Array], width: int) -> Array:
        """Weigh pieces of contiguous messages, which have one length and one native type."""
        size, length = messages[0].itemsize, len(messages[0])
        addresses = [message.ctypes.data for message in messages]
        table = array("q")
        for piece in range(coefficients.shape[1] // len(messages)):
            left = min(piece * width, length)
            for address in addresses:
                table.extend((address + left * size, min(width, length - left)))
        return self._product(coefficients, table, width, messages[0].dtype, threads=False)

    def combine(self, matrix: Array, blocks: Sequence[Array], *, threads: bool = True) -> Array:
        """Weigh the rows of `bulk.blocks`."""
        width, table = blocks[0].shape[1], array("q")
        for block in blocks:
            address, stride = block.ctypes.data, block.strides[0]
            rows = array("q", (0, width)) * len(block)
            rows[::2] = array("q", [address + i * stride for i in range(len(block))])
            table += rows
        return self._product(matrix, table, width, self.dtype, threads=threads)

    def reduce(self, a: Array) -> tuple[Array, Array]:
        """Return the non-zero rows of the reduced echelon form, and their pivot columns."""
        height, width = a.shape
        padded = np.zeros((height, width + -width % REDUCTION_LANES), self.dtype)
        padded[:, :width] = a
        pivots = np.empty(height, np.int64)
        rank = self._load("reduction")(padded.ctypes.data, *padded.shape, pivots.ctypes.data)
        return padded[:rank, :width], pivots[:rank]

    def warm(self, sources: Iterable[np.dtype[Any]]) -> None:
        """Load row reduction, and products for messages of these types."""
        self._load("reduction")
        for source in sources:
            self._load("product", source)

    def _load(self, program: str, *options: np.dtype[Any]) -> Callable[..., int]:
        return load(program, self.family, self.modulus, self.dtype, *options)

    def _product(
        self, matrix: Array, table: "array[int]", width: int, source: np.dtype[Any], threads: bool
    ) -> Array:
        kernel = self._load("product", source)
        matrix = np.ascontiguousarray(matrix, self.dtype)
        height, inner = matrix.shape
        if len(table) != 2 * inner:
            raise ValueError(f"{inner} coefficients cannot weigh {len(table) // 2} rows")
        out, scaling = np.empty((height, width), self.dtype), array("d", self.scaling)
        shared = out.ctypes.data, height, width, matrix.ctypes.data, table.buffer_info()[0], inner

        def work(start: int, stop: int) -> None:
            scratch = array("B", bytes((inner + 2) * TILE_ROW_BYTES))
            if kernel(*shared, start, stop, scratch.buffer_info()[0], scaling.buffer_info()[0]):
                raise RefusedError

        bulk.in_threads(work, width, matrix.size if threads else 0)
        return out
