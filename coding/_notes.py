"""What a reply says beside its payload, and checking that replies say the same."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from linsep.coding._errors import InputError
from linsep.coding._message import Labels, Packed

Faintest = tuple[int, float, float]
"""The least entry that is not zero in all messages: its place, its size, and its array's size."""


class Notes(NamedTuple):
    """Plain values only, as they pickle fastest. Arrays are bytes of float64."""

    faintest: Faintest | None = None
    uncut: tuple[int, bytes] | None = None
    """For short messages: a hash of the payload, and the same code applied to each entry alone."""
    part_sizes: bytes = b""
    """`Reply.sizes` for each leaf of a nest, or for each entry of a short message."""
    labels: Labels = ()
    outline: bytes = b""
    structure: Any = None


NO_NOTES = Notes()


class MismatchError(InputError):
    """Messages differ in shape, structure or labels. `datasets` has one of each kind."""

    def __init__(self, message: str, datasets: Iterable[int] = ()) -> None:
        super().__init__(message)
        self.datasets = tuple(datasets)


def require_one_shape(groups: Iterable[tuple[Sequence[int], tuple[int, ...] | None]]) -> None:
    """Check the shape of each group of datasets, which is None for an empty group."""
    shapes: dict[tuple[int, ...], set[int]] = {}
    for datasets, shape in groups:
        if shape is not None:
            shapes.setdefault(shape, set()).update(datasets)
    if len(shapes) > 1:
        kinds = sorted((sorted(datasets), shape) for shape, datasets in shapes.items())[:8]
        got = "; ".join(f"{shape} for {_named(datasets)}" for datasets, shape in kinds)
        raise MismatchError(
            f"messages must all have one shape; got {got}", [each[0] for each, _ in kinds]
        )


def agreed(groups: Iterable[tuple[Sequence[int], Notes | Packed]]) -> Labels:
    """Return the labels of these datasets. Refuse labels or structures that differ.

    A message without labels goes with any, as an array does in pandas.
    """
    outlines: dict[bytes, set[int]] = {}
    labels: dict[str, tuple[str, int, str, int]] = {}
    conflict = None
    for datasets, said in groups:
        outlines.setdefault(said.outline, set()).update(datasets)
        for label in said.labels:
            first = labels.setdefault(label[0], label)
            if first[1] != label[1]:
                conflict = conflict or (first, label)
    if len(outlines) > 1:
        _require_one_structure(outlines)
    if conflict:
        (path, _, one, k), (_, _, other, j) = sorted(conflict, key=lambda label: label[3])
        raise MismatchError(
            f"messages must have the same labels in the same order{path and f' at {path}'}; got "
            f"{one} from dataset {k} and {other} from dataset {j}. Give them all the same, as "
            "pandas does with .reindex(labels, fill_value=0), or return arrays to add by position",
            (k, j),
        )
    return tuple(labels.values())


def _require_one_structure(outlines: dict[bytes, set[int]]) -> None:
    from linsep.coding._leaves import difference

    (one, first), *others = sorted(outlines.items(), key=lambda item: min(item[1]))
    for other, second in others:
        if found := difference(one, other):
            raise MismatchError(
                f"messages must have one structure; got {found[0]} from {_named(first)}, "
                f"and {found[1]} from {_named(second)}",
                (min(first), min(second)),
            )


def _named(datasets: Iterable[int]) -> str:
    names = sorted(datasets)
    shown = ", ".join(map(str, names[:8])) + " and more" * (len(names) > 8)
    return f"dataset{'s' * (len(names) > 1)} {shown}"
