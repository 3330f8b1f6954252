"""The reals, as float64."""

from collections.abc import Mapping, Sequence

import numpy as np

from linsep.coding._errors import InputError
from linsep.coding._fields import bulk, inputs
from linsep.coding._fields.base import Array, Field

# A singular value below this share of the largest is rounding noise.
_RANK_TOLERANCE = 1e-13
# A system is solved if each column's residual is below this share of its right side.
_SOLVE_TOLERANCE = 1e-8


class RealField(Field):
    """Linear algebra by SVD, and bulk products by BLAS on blocks that stay in the cache."""

    name = "real"
    order = None
    exact = False
    dtype = np.dtype(np.float64)

    def matrix(self, values: object, name: str) -> Array:
        matrix = inputs.floats(inputs.as_matrix(real_numbers(values, name), name), name)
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

    def symbols(self, message: object, dataset: int) -> Array:
        name = inputs.message_name(dataset)
        array = real_numbers(message, name)
        if array.itemsize > 8 or not inputs.is_float_exact(array):
            array = inputs.floats(array, name)
        return array.ravel()

    def _encode(self, coefficients: Array, messages: Mapping[int, Array], width: int) -> Array:
        rows = bulk.pieces(messages.values(), coefficients.shape[1], width)
        return coefficients @ np.array([np.pad(row, (0, width - len(row))) for row in rows])

    def combine(self, matrix: Array, sources: Sequence[Array]) -> Array:
        return matrix @ np.vstack(sources)


def real_numbers(values: object, name: str) -> Array:
    """Read numbers, refusing elements of a finite field."""
    if field := inputs.galois_class(values):
        raise InputError(
            f"{name} must hold real numbers, got elements of {field.name}: "
            "pass that class as the field"
        )
    return inputs.numeric(values, name)


def _svd(a: Array, *, full: bool = False) -> tuple[Array, Array, Array]:
    try:
        return np.linalg.svd(a, full_matrices=full)
    except np.linalg.LinAlgError:  # Divide and conquer can fail on many equal singular values.
        from scipy.linalg import svd

        left, values, right = svd(a, full_matrices=full, lapack_driver="gesvd")
        return left, values, right


def _rank(values: Array) -> int:
    return int(np.count_nonzero(values > _RANK_TOLERANCE * values.max(initial=0)))
