"""The fields that codes are built over.

Long messages go through a kernel over the reals, in fixed point, for primes below 2⁶⁴ and in GF(2ⁿ)
up to n = 64. It reads them where they lie, and checks, converts and pads them as it goes. Strided
or unusual ones are converted a part at a time by `encode`, and one at a time by a pool's worker.
A large decode uses up to 8 threads. Workers import galois only if the user's job does.
"""

from linsep.coding._fields.base import Array, Binding, Field
from linsep.coding._fields.resolve import resolve_field

__all__ = ["Array", "Binding", "Field", "resolve_field"]
