"""What every field offers: linear algebra for the planner, and bulk arithmetic on messages."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linsep.coding._errors import InputError

Array = NDArray[Any]

SLAB = 2**16
"""About how many symbols may be copied at a time: they stay in the cache."""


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

    def symbols(self, message: object, dataset: int) -> Array:
        """Return a message as a flat, contiguous array, which `encode` takes in its place.

        This refuses what cannot be a message, with an InputError that names the dataset. What
        `encode` does as it reads (finding NaN, reducing, quantising) is left to it.
        """
        name = message_name(dataset)
        return self._symbols(self._numbers(message, name), name)

    def elements(self, message: object, dataset: int) -> Array:
        """Return what `encode` weighs: flat, and in an exact field reduced or quantised.

        There, two copies of a message encode alike if and only if these bytes are equal.
        In fixed point the result is no longer a message.
        """
        return self.symbols(message, dataset)

    def encode(
        self,
        coefficients: Array,
        messages: Mapping[int, object],
        sub_messages: int,
        sizes: Array | None = None,
    ) -> Array:
        """Return a payload of `len(coefficients)` rows and ceil(length / sub_messages) columns.

        `messages` maps datasets to raw messages of one length; there is at least one. Each is cut
        into `sub_messages` consecutive pieces, as if padded with zeros. Column
        `j * len(messages) + i` of `coefficients` weighs piece j of the i-th message.
        Over the reals, `sizes[i]` is raised to the largest magnitude in that message.
        """
        arrays = {k: self._numbers(message, message_name(k)) for k, message in messages.items()}
        (first, model), *others = arrays.items()
        for k, other in others:
            if other.size != model.size:
                raise InputError(
                    f"messages must have one shape, but that of dataset {first} has {model.size} "
                    f"values and that of dataset {k} has {other.size}"
                )
        if coefficients.shape[1] != sub_messages * len(arrays):
            raise ValueError(
                f"{coefficients.shape[1]} coefficients cannot weigh "
                f"{sub_messages} pieces of {len(arrays)} messages"
            )
        width = -(-model.size // sub_messages)
        step = max(SLAB // coefficients.shape[1], 256)
        try:
            if width <= step or self._reads_in_place(list(arrays.values())):
                return self._encode_arrays(coefficients, arrays, width, sizes)
            payload = np.empty((len(coefficients), width), self.dtype)
            for left in range(0, width, step):
                count = min(step, width - left)
                slabs = {k: _slab(a, sub_messages, left, count) for k, a in arrays.items()}
                payload[:, left : left + count] = self._encode_arrays(
                    coefficients, slabs, count, sizes
                )
            return payload
        except (InputError, RefusedError) as error:
            failure = error
        for k, array in arrays.items():  # Only now is it worth finding out where.
            self._examine(array, message_name(k))
        raise InputError(
            f"messages must be small enough to add up in float64; those of datasets "
            f"{', '.join(map(str, arrays)):.60} overflow"
        ) from failure

    @abstractmethod
    def combine(self, matrix: Array, sources: Sequence[Array], out: Array | None = None) -> Array:
        """Return `matrix @ np.vstack(sources)` without stacking, on several threads if it is large.

        Sources are payloads or single rows, all of one width. `out` must be contiguous.
        """

    def export(self, result: Array) -> Array:
        """Return a decoded result, whose first axis is the demand's rows, as the user gets it."""
        return result

    def warm(self, *, decoding: bool = False) -> None:  # noqa: B027
        """Load what encoding needs, or else decoding, so that the first round does not wait."""

    @abstractmethod
    def _numbers(self, values: object, name: str) -> Array:
        """Return a user's values as a plain array. One that is an array already is not read."""

    @abstractmethod
    def _symbols(self, numbers: Array, name: str) -> Array:
        """Return numbers as a flat, contiguous array of one of the `_sources` types."""

    @property
    def _sources(self) -> tuple[np.dtype[Any], ...]:
        """The types that `_encode` reads. It reads the first whatever the values."""
        return (self.dtype,)

    @abstractmethod
    def _encode(
        self, coefficients: Array, messages: list[Array], width: int, sizes: Array | None
    ) -> Array:
        """Encode symbols of one type, cut into pieces of `width`, or raise RefusedError."""

    def _examine(self, numbers: Array, name: str) -> None:
        """Raise an InputError about the first value that `encode` refuses, if there is one."""
        self._symbols(numbers, name)

    def _unify(self, symbols: Array) -> Array:
        """Convert symbols to the first of `_sources`."""
        return symbols.astype(self._sources[0], copy=False)

    def _reads_in_place(self, arrays: list[Array]) -> bool:
        dtype = arrays[0].dtype
        return dtype in self._sources and all(
            array.dtype == dtype and array.flags.c_contiguous for array in arrays
        )

    def _encode_arrays(
        self, coefficients: Array, arrays: Mapping[int, Array], width: int, sizes: Array | None
    ) -> Array:
        flat = [self._symbols(array, message_name(k)) for k, array in arrays.items()]
        if len({symbols.dtype for symbols in flat}) > 1:
            flat = [self._unify(symbols) for symbols in flat]
        return self._encode(coefficients, flat, width, sizes)


class RefusedError(ArithmeticError):
    """A product met a float that is not finite, or past its bound. It does not say which."""


def message_name(dataset: int) -> str:
    return f"the message of dataset {dataset}"


def _slab(message: Array, pieces: int, left: int, count: int) -> Array:
    """Return `count` columns of each piece of a message, as a shorter message."""
    width = -(-message.size // pieces)
    flat = message.reshape(-1) if message.ndim == 1 or message.flags.c_contiguous else message.flat
    slab = np.zeros((pieces, count), message.dtype)
    for j, row in enumerate(slab):
        part = flat[j * width + left : j * width + left + count]
        row[: len(part)] = part
    return slab
