"""Encoders that the master makes up as it goes, and their form in an order."""

import pickle
from collections.abc import Mapping
from dataclasses import fields
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from linsep.coding._encoder import Encoder

if TYPE_CHECKING:
    from linsep.coding._fields import Field

_CACHED = 256
_SENT = [each.name for each in fields(Encoder) if each.name != "field"]


def recipe_of(encoder: Encoder) -> bytes:
    """Return all of an encoder but its field, which the worker has."""
    return pickle.dumps({name: getattr(encoder, name) for name in _SENT})


class Recipes:
    """Gives the encoder for the result of `recipe_of`, or for the number of a `stored` one."""

    def __init__(self, field: "Field", stored: Mapping[int, Encoder]) -> None:
        self._field = field
        self._stored = stored
        self._open = lru_cache(_CACHED)(self._read)

    def __getitem__(self, recipe: Any) -> Encoder:
        return self._open(recipe) if type(recipe) is bytes else self._stored[recipe]

    def __reduce__(self) -> tuple[Any, ...]:
        return Recipes, (self._field, self._stored)

    def _read(self, recipe: bytes) -> Encoder:
        return Encoder(field=self._field, **pickle.loads(recipe))
