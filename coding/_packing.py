"""Reading messages that are more than a plain array: nests, tensors, complex numbers, labels.

Neither torch nor pandas is imported here: a message can hold theirs only once they are loaded.
"""

import sys
from collections import deque
from collections.abc import Mapping, Sequence
from functools import lru_cache
from numbers import Number
from typing import TYPE_CHECKING, Any

import numpy as np

from linsep.coding import _labels, _leaves
from linsep.coding._fields import Array, Field, inputs
from linsep.coding._fields.base import message_name
from linsep.coding._fields.real import FLOATS
from linsep.coding._message import EPSILON, PRECISIONS, Approximate, Message, Packed, leaf_name

if TYPE_CHECKING:
    from optree import PyTreeSpec

_NUMBERS = (Number, np.bool_)
_PLAIN_NUMBERS = frozenset({bool, int, float, np.float64})
_SEQUENCES = (list, tuple, deque)
_UNLABELLED = (np.ndarray, np.generic, *_NUMBERS)
_HUGE_PAGES = 2**22  # From this many bytes on, NumPy gets its memory quicker than Python does.


def pack(field: Field, value: Any, dataset: int) -> Message:
    """Return a message. What NumPy takes for one array, such as a list of numbers, stays one."""
    approximate = isinstance(value, Approximate)
    if approximate:
        value = value.message
    if _shape(value) is None and not _is_ragged_list(value):
        return _pack_nest(field, value, dataset)._replace(approximate=approximate)
    leaf = _Leaf(field, value, message_name(dataset))
    labels = leaf.labels("", dataset)
    if leaf.complex or approximate:
        outline = _leaves.outline([("", "", leaf.shape, leaf.complex)])
        return Packed(leaf.values.ravel(), leaf.precision, labels, outline, None, approximate)
    if labels or leaf.precision != PRECISIONS.get(leaf.values.dtype, EPSILON):
        return Packed(leaf.values, leaf.precision, labels)
    return leaf.values


class _Leaf:
    """One array, from anything that stands for one. Complex numbers gain a last axis of two."""

    def __init__(self, field: Field, value: Any, name: str) -> None:
        self.precision = EPSILON
        self.complex = False
        self._labels: dict[tuple[int, ...], _labels.Found] = {}
        plain = self._plain(value)
        if self.complex and (not field.exact or field.resolution is not None):
            numbers = inputs.rectangular(plain, name)
            plain = np.stack([numbers.real, numbers.imag], axis=-1)
        self.values = field._numbers(plain, name)
        self.shape = self.values.shape[:-1] if self.complex else self.values.shape
        self.precision = max(self.precision, PRECISIONS.get(self.values.dtype, EPSILON))

    def labels(self, path: str, dataset: int) -> tuple[tuple[str, int, str, int], ...]:
        return ((path, *_labels.joined(self._labels), dataset),) if self._labels else ()

    def _plain(self, value: Any, at: tuple[int, ...] = ()) -> Any:
        """Return `value` with arrays of NumPy's own types in place of tensors and tables."""
        if isinstance(value, _SEQUENCES):
            if type(value) not in _SEQUENCES and (found := _labels.fields(type(value))):
                self._labels[at] = found
            if _PLAIN_NUMBERS.issuperset(map(type, value)):
                return list(value)
            return [self._plain(part, (*at, n)) for n, part in enumerate(value)]
        if not isinstance(value, _UNLABELLED):
            if found := _labels.find(value):
                self._labels[at] = found
            torch = sys.modules.get("torch")
            if torch and isinstance(value, torch.Tensor):
                value = self._from_tensor(torch, value)
            elif hasattr(value, "toarray"):
                value = value.toarray()
            elif hasattr(value, "__array__"):
                value = np.asanyarray(value)
        dtype = getattr(value, "dtype", None)
        if isinstance(dtype, np.dtype) and dtype.type.__module__ == "ml_dtypes":
            if "float" in dtype.name:
                self._round_to(sys.modules["ml_dtypes"].finfo(dtype).eps)
            return value.astype(np.complex64 if "complex" in dtype.name else np.float32)
        self.complex |= isinstance(value, complex) or getattr(dtype, "kind", "") == "c"
        return value

    def _from_tensor(self, torch: Any, tensor: Any) -> Any:
        if tensor.layout is not torch.strided:
            tensor = tensor.to_dense()
        if tensor.is_floating_point() and tensor.itemsize < 4:
            self._round_to(torch.finfo(tensor.dtype).eps)
            tensor = tensor.detach().float()
        return tensor.numpy(force=True)

    def _round_to(self, precision: float) -> None:
        self.precision = max(self.precision, float(precision))


def _shape(value: Any) -> tuple[int, ...] | None:
    """Return the shape of the one array that `value` stands for, or None if it is a nest."""
    if isinstance(shape := getattr(value, "shape", None), tuple):
        return tuple(shape)
    if isinstance(value, Mapping):
        return None
    if not isinstance(value, _SEQUENCES):
        return (len(value),) if isinstance(value, range) else ()
    if _PLAIN_NUMBERS.issuperset(map(type, value)):
        return (len(value),)
    first = _shape(value[0])
    if first is None or any(part is None or _shape(part) != first for part in value):
        return None
    return len(value), *first


def _is_ragged_list(value: Any) -> bool:
    """Return whether lists hold only bare numbers and gaps: a faulty array rather than a nest."""
    return type(value) is list and all(
        part is None or isinstance(part, _NUMBERS) or _is_ragged_list(part) for part in value
    )


def _is_array_of_numbers(value: Any) -> bool:
    """Inside a nest, only bare numbers make an array: layers of equal shape stay apart."""
    if type(value) not in (list, tuple) or not value:
        return False
    if _PLAIN_NUMBERS.issuperset(map(type, value)):
        return True
    if all(isinstance(part, _NUMBERS) for part in value):
        return True
    return all(map(_is_array_of_numbers, value)) and _shape(value) is not None


def _flatten(nest: Any) -> tuple[list[Any], "PyTreeSpec", set[type]]:
    """Return the leaves, the structure, and the types of the leaves."""
    import optree

    leaves, structure = optree.tree_flatten(nest, none_is_leaf=True)
    kinds = set(map(type, leaves))
    if any(issubclass(kind, _NUMBERS) for kind in kinds):
        leaves, structure = optree.tree_flatten(nest, _is_array_of_numbers, none_is_leaf=True)
        kinds = set(map(type, leaves))
    if any(issubclass(kind, (Mapping, *_SEQUENCES)) for kind in kinds):
        # optree does not open other mappings and sequences, such as a Counter.
        opened = [_opened(leaf) for leaf in leaves]
        if any(new is not old for new, old in zip(opened, leaves, strict=True)):
            return _flatten(structure.unflatten(opened))
    return leaves, structure, kinds


def _opened(leaf: Any) -> Any:
    if _shape(leaf) is not None:
        return leaf
    return dict(leaf) if isinstance(leaf, Mapping) else list(leaf)


def _pack_nest(field: Field, nest: Any, dataset: int) -> Packed:
    leaves, structure, kinds = _flatten(nest)
    if kinds == {np.ndarray} and len({leaf.dtype for leaf in leaves}) == 1:
        dtype = leaves[0].dtype
        if dtype.kind in "biuf":  # The common case, with no Python call for each leaf.
            outline = _outline(structure, tuple([leaf.shape for leaf in leaves]), ())
            values = _join(leaves, outline)
            return Packed(values, PRECISIONS.get(dtype, EPSILON), (), outline, structure)

    arrays, precisions, complexes = [], [], []
    shapes: list[tuple[int, ...] | None] = []
    labels: list[tuple[str, int, str, int]] = []
    floats = not field.exact or field.resolution is not None
    for index, (value, (path, _)) in enumerate(zip(leaves, _places(structure), strict=True)):
        if value is None:
            shapes.append(None)
            continue
        array = _as_floats(value) if floats else None
        if array is None:
            name = leaf_name(message_name(dataset), path)
            leaf = _Leaf(field, value, name)
            array, shape, precision = field._symbols(leaf.values, name), leaf.shape, leaf.precision
            if not floats:  # Joining integers of several types could take them through floats.
                array = field.elements(array, dataset)
            labels += leaf.labels(path, dataset)
            complexes += [index] * leaf.complex
        else:
            shape, precision = array.shape, PRECISIONS.get(array.dtype, EPSILON)
        shapes.append(shape)
        if array.size:
            arrays.append(array)
            precisions.append(precision)
    outline = _outline(structure, tuple(shapes), tuple(complexes))
    if len({array.dtype for array in arrays}) == 1:
        values = _join(arrays, outline)
    else:
        values = np.concatenate([field.zeros(0), *arrays], axis=None)
    rounding = np.array(precisions) if len(set(precisions)) > 1 else max(precisions, default=0.0)
    return Packed(values, rounding, tuple(labels), outline, structure)


def _as_floats(value: Any) -> Array | None:
    """Return a leaf that needs no checks as an array, quickly."""
    kind, torch = type(value), sys.modules.get("torch")
    if kind is float or kind is np.float64:
        return np.array(value)
    if torch and kind is torch.Tensor and value.layout is torch.strided:
        is_float = value.dtype is torch.float32 or value.dtype is torch.float64
        return value.numpy(force=True) if is_float else None
    return value if kind is np.ndarray and value.dtype in FLOATS else None


def _join(arrays: Sequence[Any], outline: bytes) -> Array:
    """Return arrays of one type end to end. Joining bytes is quicker than NumPy for small ones."""
    dtype = arrays[0].dtype
    if not dtype.hasobject and _leaves.leaves_of(outline).size * dtype.itemsize < _HUGE_PAGES:
        try:
            return np.frombuffer(b"".join(arrays), dtype)
        except TypeError:  # Some are strided.
            pass
    return np.concatenate(arrays, axis=None)


@lru_cache(maxsize=16)
def _places(structure: "PyTreeSpec") -> list[tuple[str, str]]:
    """Return each leaf's path as Python would write it, and the containers on the way."""
    return [
        (
            "".join(map(_step, accessor)),
            " in a ".join(_container(entry.type) for entry in reversed(accessor)),
        )
        for accessor in structure.accessors()
    ]


def _step(entry: Any) -> str:
    if isinstance(entry.entry, np.generic):  # As a key it equals the Python value.
        return f"[{entry.entry.item()!r}]"
    return str(entry.codify(""))


def _container(kind: type) -> str:
    return "dict" if issubclass(kind, dict) else kind.__name__


@lru_cache(maxsize=16)
def _outline(
    structure: "PyTreeSpec", shapes: tuple[tuple[int, ...] | None, ...], complexes: tuple[int, ...]
) -> bytes:
    is_complex = set(complexes)
    return _leaves.outline(
        [
            (*place, shape, index in is_complex)
            for index, (place, shape) in enumerate(zip(_places(structure), shapes, strict=True))
        ]
    )
