"""What every field offers: linear algebra for the planner, and bulk arithmetic on messages."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linsep.coding._errors import InputError

Array = NDArray[Any]


class Binding(NamedTuple):
    """A demand and the field that is fitted to it."""

    field: "Field"
    """The field to plan, encode and decode with."""
    demand: Array
    """The demand as the user knows it. Fixed point keeps the floats here."""
    matrix: Array
    """The demand as elements of the field."""


class Field(ABC):
    """Arithmetic on plain arrays of `dtype`. A field is immutable, light and picklable.

    Zero and one are stored as 0 and 1, so elements may be indexed, stacked, compared and masked
    with NumPy. Any dimension of a matrix may be 0. No method changes its arguments.
    """

    name: str
    """A spelling that `resolve_field` reads back, such as "real" or "GF(2^8)"."""
    order: int | None
    """The number of elements; None for the reals."""
    exact: bool
    """Whether the result is the same, bit for bit, from every responder set."""
    dtype: np.dtype[Any]
    """The type of elements and of symbols on the wire; `object` past 64 bits."""
    resolution: float | None = None
    """In fixed point, the worst absolute error of a result. None in other fields."""

    def __repr__(self) -> str:
        return self.name

    @property
    def symbol_bytes(self) -> int:
        """The size of one symbol of a payload."""
        return self.dtype.itemsize

    def bind(self, demand: object) -> Binding:
        """Check a user's demand. Plan with the field and the matrix that come back.

        Fixed point needs this step: it turns the demand into integers, and scales messages so
        that no row of it can wrap round.
        """
        matrix = self.matrix(demand, "demand")
        return Binding(self, matrix, matrix)

    # Small matrices

    @abstractmethod
    def matrix(self, values: object, name: str) -> Array:
        """Return a user's values as a new, non-empty matrix of elements. A flat list is one row."""

    @abstractmethod
    def random(self, shape: int | tuple[int, ...], rng: np.random.Generator) -> Array:
        """Draw uniform elements, or standard Gaussians over the reals."""

    def zeros(self, shape: int | tuple[int, ...]) -> Array:
        return np.zeros(shape, self.dtype)

    def eye(self, size: int) -> Array:
        return np.eye(size, dtype=self.dtype)

    @abstractmethod
    def add(self, a: Array, b: Array) -> Array:
        """Add element by element, with broadcasting."""

    def subtract(self, a: Array, b: Array) -> Array:
        return self.add(a, self.negative(b))

    @abstractmethod
    def negative(self, a: Array) -> Array: ...

    @abstractmethod
    def multiply(self, a: Array, b: Array) -> Array:
        """Multiply element by element, with broadcasting."""

    @abstractmethod
    def reciprocal(self, a: Array) -> Array:
        """Invert each element. None may be zero."""

    @abstractmethod
    def matmul(self, a: Array, b: Array) -> Array:
        """Multiply two matrices."""

    @abstractmethod
    def rank(self, a: Array) -> int: ...

    @abstractmethod
    def row_basis(self, a: Array) -> Array:
        """Return a basis of the rows: orthonormal over the reals, else in reduced echelon form."""

    @abstractmethod
    def null_space(self, a: Array) -> Array:
        """Return, as rows, a basis of the z with a @ z = 0: orthonormal over the reals."""

    @abstractmethod
    def solve(self, a: Array, b: Array) -> Array | None:
        """Return a matrix x with a @ x = b, of least norm over the reals, or None if none fits."""

    @abstractmethod
    def inverse(self, a: Array) -> Array | None:
        """Return the inverse of a square matrix, or None if it is singular."""

    # Messages

    @abstractmethod
    def symbols(self, message: object, dataset: int) -> Array:
        """Return a message as a flat, contiguous array that `encode` takes without a copy.

        This refuses what cannot be a message, with an InputError that names the dataset. Checks
        that would cost a pass over a fit array (NaN, a fixed-point bound) are left to `encode`.
        """

    def encode(
        self, coefficients: Array, messages: Mapping[int, object], sub_messages: int
    ) -> Array:
        """Return a payload of `len(coefficients)` rows and ceil(length / sub_messages) columns.

        `messages` maps datasets to raw messages of one length; there is at least one. Each is cut
        into `sub_messages` consecutive pieces, as if padded with zeros. Column
        `j * len(messages) + i` of `coefficients` weighs piece j of the i-th message.
        """
        flat = {k: self.symbols(message, k) for k, message in messages.items()}
        (first, length), *others = ((k, len(symbols)) for k, symbols in flat.items())
        for k, other in others:
            if other != length:
                raise InputError(
                    f"messages must have one shape, but that of dataset {first} has {length} "
                    f"values and that of dataset {k} has {other}"
                )
        if coefficients.shape[1] != sub_messages * len(flat):
            raise ValueError(
                f"{coefficients.shape[1]} coefficients cannot weigh "
                f"{sub_messages} pieces of {len(flat)} messages"
            )
        return self._encode(coefficients, flat, -(-length // sub_messages))

    @abstractmethod
    def _encode(self, coefficients: Array, messages: Mapping[int, Array], width: int) -> Array:
        """Encode checked symbols, cut into pieces of `width`."""

    @abstractmethod
    def combine(self, matrix: Array, sources: Sequence[Array]) -> Array:
        """Return `matrix @ np.vstack(sources)` without stacking, on several threads if it is large.

        Sources are payloads or single rows, all of one width.
        """

    def export(self, result: Array) -> Array:
        """Return a decoded result, whose first axis is the demand's rows, as the user gets it."""
        return result

    def warm(self) -> None:  # noqa: B027
        """Load whatever `encode` and `combine` need, so that the first round does not wait."""
