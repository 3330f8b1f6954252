"""The model and the loss on their way to the workers, which get them anew in every step.

Sending the objects themselves, and not only the weights, is what makes any change in the driver
count: a frozen layer, `eval()`, a new dropout rate, a new head.
"""

import copyreg
import random
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn.parameter import is_lazy
from torch.nn.utils.parametrize import is_parametrized

from linsep._torch import buffers
from linsep.coding._errors import InputError, LinsepWarning
from linsep.runtime._shipping import tensors
from linsep.runtime._shipping.definitions import home, is_users
from linsep.runtime._shipping.sealed import Sealed, Sealer, seal

Loss = Callable[[Any, Any], Any]

BULK_BYTES = 2**20
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random, torch.Generator)


class Step(NamedTuple):
    """Driver to worker: a round's x."""

    sealed: Sealed
    """The model, the loss, and every tensor and module in them."""
    code: tuple[Any, ...]
    """The user's importable classes and functions in them, for the pool to send if it must."""
    buffers: tuple[str, ...]
    """The buffers whose changes the driver wants."""
    sparse: dict[int, int]
    """The `sparse.depth` of the gradients that have been sparse, by their place among all."""
    autocast: torch.dtype | None

    def open(self, bulk: Sequence[Any]) -> tuple[Any, Loss, list[Any], list[Any]]:
        """Return a new model and loss. Their large tensors share memory with the node's workers."""
        memory = [bytearray(b) if isinstance(b, bytes) else b for b in self.sealed.buffers]
        refs = [_alias(bulk[ref]) if isinstance(ref, int) else ref for ref in self.sealed.refs]
        return Sealed(self.sealed.header, (*memory,), (), (*refs,)).open()  # type: ignore[no-any-return,arg-type]


class Steps:
    """Makes steps. Large data outside the parameters and buffers is sent once, while unchanged."""

    def __init__(self, model: Any, loss: Loss) -> None:
        self._model, self._loss = model, loss
        self._sent: dict[int, tuple[int, object]] = {}
        sealer = self._seal()[0]
        own = {id(tensor) for tensor in (*model.parameters(), *model.buffers())}
        self.bulk = [value for value in sealer.bulk if id(value) not in own]
        self._sent = {id(value): (n, mark_of(value)) for n, value in enumerate(self.bulk)}
        if sealer.generator:
            warnings.warn(
                f"the model or the loss holds a {sealer.generator}, which would give the same "
                "numbers in every step; draw from linsep.rng() or from torch's own generator",
                LinsepWarning,
                stacklevel=3,
            )

    def make(
        self, changing: set[str], sparse: dict[int, int]
    ) -> tuple[Step, list[Any], dict[str, Any]]:
        """Return a step, the tensors that it will give gradients for, and all buffers."""
        sealer, sealed = self._seal()
        named = [found for found in sealer.definitions if hasattr(found, "__qualname__")]
        code = tuple(found for found in named if is_users(found) and home(found))
        kind = next((tensor.device.type for tensor in sealer.tensors), "cpu")
        autocast = torch.get_autocast_dtype(kind) if torch.is_autocast_enabled(kind) else None
        held, leaves = buffers.named(sealer.modules), trained(sealer.tensors)
        sparse = {n: depth for n, depth in sparse.items() if n < len(leaves)}
        return Step(sealed, code, buffers.wanted(held, changing), sparse, autocast), leaves, held

    def _seal(self) -> tuple["_Sealer", Sealed]:
        sealer = _Sealer(self._sent)
        try:  # The lists are full by the time that pickle comes to them.
            return sealer, sealer.seal((self._model, self._loss, sealer.tensors, sealer.modules))
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"model and loss must be picklable to reach the workers: {error}"
            ) from error


def trained(found: list[Any]) -> list[Any]:
    return [tensor for tensor in found if tensor.requires_grad]


def _alias(value: Any) -> Any:
    """Return a new object on the same memory, so that a call can give it other memory."""
    if not isinstance(value, torch.Tensor):
        return value
    alias = value.data.as_subclass(type(value))
    vars(alias).update(vars(value))
    return alias


def mark_of(value: Any) -> object:
    """Return what differs once torch has written to `value`, or anything to most of it."""
    sealed = seal(value)
    counted = isinstance(value, torch.Tensor) and not value.is_inference()
    return value._version if counted else 0, sealed.header, sealed.checksums


class _Sealer(Sealer):
    def __init__(self, sent: dict[int, tuple[int, object]]) -> None:
        super().__init__()
        self.tensors: list[Any] = []
        self.modules: list[Any] = []
        self.bulk: list[Any] = []
        self.generator: str | None = None
        self._sent = sent

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, torch.nn.Module):
            self.modules.append(value)
            if is_parametrized(value):
                return copyreg.__newobj__, (type(value),), vars(value)  # type: ignore[attr-defined]
        if isinstance(value, _GENERATORS):
            self.generator = f"{type(value).__module__}.{type(value).__name__}"
        plain = tensors.is_plain(value, anywhere=True)
        if isinstance(value, torch.Tensor):
            if is_lazy(value):
                raise InputError("model must have no lazy parameters; run it once on a batch first")
            self.tensors.append(value)
        is_data = value.is_cpu and not value.requires_grad if plain else type(value) is np.ndarray
        if is_data and value.nbytes >= BULK_BYTES:
            self.bulk.append(value)
            number, mark = self._sent.get(id(value), (0, None))
            if mark and mark == mark_of(value):
                return self.beside(number)
        return tensors.reduce(value) if plain else super().reducer_override(value)
