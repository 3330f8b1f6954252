"""The reals, as float64."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from linsep.coding._errors import DecodeError, InputError
from linsep.coding._fields import bulk, inputs
from linsep.coding._fields.base import SLAB, Array, Field, RefusedError
from linsep.coding._fields.kernels.calls import Kernels

FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
KERNELS = Kernels("real", 0, FLOATS[0])
NOT_FINITE = "the result is not finite: it overflows {}, or a reply is damaged"
# A singular value below this share of the largest is rounding noise.
_RANK_TOLERANCE = 1e-13
# A system is solved if each column's residual is below this share of its right side.
_SOLVE_TOLERANCE = 1e-8


class FloatMessages(Field):
    """What the fields that carry real numbers share: how they read a message."""

    @property
    def _sources(self) -> tuple[np.dtype[Any], ...]:
        return FLOATS

    def _numbers(self, values: object, name: str) -> Array:
        if field := inputs.galois_class(values):
            raise InputError(
                f"{name} must hold real numbers, got elements of {field.name}: "
                "pass that class as the field"
            )
        return inputs.numeric(values, name)

    def _symbols(self, numbers: Array, name: str) -> Array:
        return (numbers if numbers.dtype in FLOATS else inputs.floats(numbers, name)).ravel()

    def _examine(self, numbers: Array, name: str) -> None:
        inputs.require_finite(inputs.floats(numbers, name), name)


class RealField(FloatMessages):
    """Linear algebra by SVD. Short messages are stacked for BLAS; only long ones load a kernel."""

    name = "real"
    order = None
    exact = False
    dtype = np.dtype(np.float64)

    def matrix(self, values: object, name: str) -> Array:
        matrix = inputs.floats(inputs.as_matrix(self._numbers(values, name), name), name)
        inputs.require_finite(matrix, name)
        return matrix.copy()

    def random(self, shape: int | tuple[int, ...], rng: np.random.Generator) -> Array:
        return rng.standard_normal(shape)

    def add(self, a: Array, b: Array) -> Array:
        return np.asarray(a + b)

    def negative(self, a: Array) -> Array:
        return -a

    def multiply(self, a: Array, b: Array) -> Array:
        return np.asarray(a * b)

    def reciprocal(self, a: Array) -> Array:
        return 1 / a

    def matmul(self, a: Array, b: Array) -> Array:
        return np.asarray(a @ b)

    def rank(self, a: Array) -> int:
        return _rank(np.linalg.svd(a, compute_uv=False))

    def row_basis(self, a: Array) -> Array:
        _, values, right = _svd(a)
        return right[: _rank(values)]

    def null_space(self, a: Array) -> Array:
        _, values, right = _svd(a, full=a.shape[0] < a.shape[1])
        return right[_rank(values) :]

    def solve(self, a: Array, b: Array) -> Array | None:
        left, values, right = _svd(a)
        rank = _rank(values)
        x: Array = right[:rank].T @ (left[:, :rank].T @ b / values[:rank, None])
        residual = np.abs(a @ x - b).max(axis=0, initial=0)
        fits = residual <= _SOLVE_TOLERANCE * np.abs(b).max(axis=0, initial=0)
        return x if fits.all() else None

    def inverse(self, a: Array) -> Array | None:
        try:
            inverse = np.linalg.inv(a)
        except np.linalg.LinAlgError:
            return None
        condition = float(np.abs(a).max(initial=0)) * float(np.abs(inverse).max(initial=0)) * len(a)
        return inverse if condition * _RANK_TOLERANCE < 1 else None

    def combine(self, matrix: Array, sources: Sequence[Array], out: Array | None = None) -> Array:
        try:
            if matrix.shape[1] * sources[0].shape[-1] <= SLAB:
                rows = [source if source.ndim == 2 else source[None] for source in sources]
                return _finite_product(matrix, np.concatenate(rows), out)
            blocks = bulk.blocks(matrix, sources, self.dtype)
            out = bulk.output(out, (len(matrix), blocks[0].shape[1]), self.dtype)
            return KERNELS.combine(matrix, blocks, out)
        except RefusedError:
            raise DecodeError(NOT_FINITE.format("float64")) from None

    def _encode(
        self, coefficients: Array, messages: list[Array], width: int, sizes: Array | None
    ) -> Array:
        if coefficients.shape[1] * width > SLAB:
            return KERNELS.encode(coefficients, messages, width, sizes)
        pieces, length = coefficients.shape[1] // len(messages), len(messages[0])
        padded = np.zeros((len(messages), pieces * width))
        padded[:, :length] = messages
        if sizes is not None:
            np.maximum(sizes, np.abs(padded).max(axis=1, initial=0), out=sizes)
        stacked = padded.reshape(len(messages), pieces, width).swapaxes(0, 1)
        return _finite_product(coefficients, stacked.reshape(coefficients.shape[1], width))


@np.errstate(all="ignore")
def _finite_product(a: Array, b: Array, out: Array | None = None) -> Array:
    product: Array = a.dot(b, out)
    # One more product is the quickest test, but its squares overflow long before the entries do.
    flat = product.ravel()
    if not flat.dot(flat) < np.inf and not np.isfinite(product).all():
        raise RefusedError
    return product


def _svd(a: Array, *, full: bool = False) -> tuple[Array, Array, Array]:
    try:
        return np.linalg.svd(a, full_matrices=full)
    except np.linalg.LinAlgError:  # Divide and conquer can fail on many equal singular values.
        from scipy.linalg import svd

        left, values, right = svd(a, full_matrices=full, lapack_driver="gesvd")
        return left, values, right


def _rank(values: Array) -> int:
    return int(np.count_nonzero(values > _RANK_TOLERANCE * values.max(initial=0)))
