"""A worker's share of a code, and the reply that it makes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from linsep.coding._errors import InputError
from linsep.coding._fields import Array, Field


class Reply(NamedTuple):
    """What one worker sends in one round."""

    payload: Array
    """Its combinations of sub-messages, one a row."""
    shape: tuple[int, ...] | None
    """The shape of a message; None from a worker that holds no dataset."""
    worker: int
    fingerprint: int
    """Names the code, so that `decode` can refuse the reply of another."""
    sizes: tuple[float, ...] = ()
    """The largest magnitude in each message, where the error estimate needs it."""


@dataclass(frozen=True, eq=False)
class Encoder:
    """All that one worker needs. One with no datasets encodes `{}` to an empty payload."""

    worker: int
    datasets: tuple[int, ...]
    field: Field
    coefficients: Array
    sub_messages: int
    fingerprint: int
    measures: bool

    def encode(self, messages: Mapping[int, Any]) -> Reply:
        """Combine this worker's messages. Those of other datasets are ignored."""
        if not isinstance(messages, Mapping):
            raise InputError(
                f"messages must map dataset numbers to arrays; got {type(messages).__name__}"
            )
        if missing := [k for k in self.datasets if k not in messages]:
            raise InputError(
                f"messages must cover the datasets of worker {self.worker}, "
                f"{listed(self.datasets)}; got none for {listed(missing)}"
            )
        if not self.datasets:
            return Reply(self.field.zeros((0, 0)), None, self.worker, self.fingerprint)
        own = {k: messages[k] for k in self.datasets}
        shape = self._shape(own)
        sizes = np.zeros(len(own)) if self.measures else None
        payload = self.field.encode(self.coefficients, own, self.sub_messages, sizes)
        measured = () if sizes is None else tuple(sizes.tolist())
        return Reply(payload, shape, self.worker, self.fingerprint, measured)

    def _shape(self, messages: Mapping[int, Any]) -> tuple[int, ...]:
        shapes: dict[tuple[int, ...], int] = {}
        for k, message in messages.items():
            if not isinstance(message, np.ndarray):
                self.field.symbols(message, k)  # Explains a ragged list better than NumPy does.
            shapes.setdefault(np.shape(message), k)
        if len(shapes) > 1:
            (one, first), (other, second), *_ = shapes.items()
            raise InputError(
                f"messages must have one shape; got {one} from dataset {first} "
                f"and {other} from dataset {second}"
            )
        return next(iter(shapes))


def listed(numbers: list[int] | tuple[int, ...]) -> str:
    """Return a short list for an error message."""
    shown = ", ".join(map(str, numbers[:12]))
    return f"{shown} and {len(numbers) - 12} more" if len(numbers) > 12 else shown or "none"
