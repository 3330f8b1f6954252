"""The fields that codes are built over."""

from linsep.coding._fields.base import Array, Binding, Field
from linsep.coding._fields.resolve import resolve_field

__all__ = ["Array", "Binding", "Field", "resolve_field"]
