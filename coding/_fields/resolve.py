"""From what a user writes to a field."""

import operator
import re
import sys
from functools import lru_cache
from typing import TYPE_CHECKING, SupportsIndex

from linsep.coding._errors import InputError
from linsep.coding._fields.base import Field

if TYPE_CHECKING:  # Each field is imported when it is asked for: workers load this module too.
    from linsep.coding._fields.finite import GaloisClass

_MAX_BITS = 1024
_ORDER = re.compile(r"(\d{1,400})(?:(?:\^|\*\*)(\d{1,9})([+-]\d{1,400})?)?")
_CHOICES = "'real', a prime power such as 2147483647 or '2^8', a galois field, or 'fixed:bound=B'"


def resolve_field(field: object) -> Field:
    """Return the field for "real", an order, a galois class, a FixedPoint, or their spellings.

    >>> resolve_field("2**31-1"), resolve_field(256), resolve_field("Fixed:bound=4")
    (GF(2147483647), GF(2^8), fixed:bound=4)
    """
    from linsep.coding._fields.finite import GaloisClass
    from linsep.coding._fields.fixed_point import FixedPoint, FixedPointField

    if isinstance(field, Field):
        return field
    if isinstance(field, FixedPoint):
        return FixedPointField(field.bound)
    if isinstance(field, str):
        return _from_text(field)
    if isinstance(field, type):
        galois = sys.modules.get("galois")
        if galois and issubclass(field, galois.FieldArray) and field is not galois.FieldArray:
            given = GaloisClass.of(field)
            return _finite(given.prime, given.degree, given.modulus, given)
    elif isinstance(field, SupportsIndex) and not isinstance(field, bool):
        try:
            order = operator.index(field)
        except TypeError:  # An array with several values.
            pass
        else:
            return _from_order(order)
    raise InputError(f"field must be {_CHOICES}, got {field!r:.60}")


def _from_text(text: str) -> Field:
    from linsep.coding._fields.fixed_point import FixedPoint
    from linsep.coding._fields.real import RealField

    word = "".join(text.lower().split())
    if word in ("real", "reals", "float64"):
        return RealField()
    if word.startswith("fixed"):
        head, _, value = word.partition("=")
        try:
            bound = float(value if head == "fixed:bound" else "")
        except ValueError:
            raise InputError(
                f"field must give a bound on the messages, as in 'fixed:bound=4', got {text!r}"
            ) from None
        return resolve_field(FixedPoint(bound=bound))
    if word.startswith("gf(") and word.endswith(")"):
        word = word[3:-1]
    match = _ORDER.fullmatch(word.replace("_", ""))
    if not match:
        raise InputError(f"field must be {_CHOICES}, got {text!r:.60}")
    base, power, offset = int(match[1]), int(match[2] or 1), int(match[3] or 0)
    if (base.bit_length() - 1) * power > _MAX_BITS:
        raise InputError(f"field must have at most 2^{_MAX_BITS} elements, got {text!r:.60}")
    return _from_order(base**power + offset)


@lru_cache(maxsize=64)
def _from_order(order: int) -> Field:
    from linsep.coding._fields.prime import MERSENNE

    if order == MERSENNE:
        return _finite(order, 1)
    if order > 2**_MAX_BITS:
        raise InputError(
            f"field must have at most 2^{_MAX_BITS} elements, got about 2^{order.bit_length()}"
        )
    from flint import fmpz

    for degree in range(1, order.bit_length() if order > 1 else 0):
        root = fmpz(order).root(degree)
        if root**degree == order and root.is_probable_prime():
            return _finite(int(root), degree)
    raise InputError(f"field must be a prime or a power of one, such as 257 or 2^8, got {order}")


def _finite(
    prime: int, degree: int, modulus: int | None = None, galois: "GaloisClass | None" = None
) -> Field:
    from linsep.coding._fields.extension import BinaryField, ExtensionField
    from linsep.coding._fields.prime import prime_field

    if degree == 1:
        return prime_field(prime, galois)
    modulus = modulus or _conway(prime, degree)
    if prime == 2:
        return BinaryField(degree, modulus, galois)
    return ExtensionField(prime, degree, modulus, galois)


def _conway(prime: int, degree: int) -> int:
    """Return the polynomial that galois takes by default."""
    import galois

    try:
        return int(galois.conway_poly(prime, degree))
    except (LookupError, OverflowError):
        raise InputError(
            f"field must be one whose Conway polynomial galois knows, got {prime}^{degree}: pass "
            "a galois.GF class with an irreducible polynomial of your choice"
        ) from None
