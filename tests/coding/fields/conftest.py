from functools import reduce

import numpy as np
import pytest

from linsep.coding._fields import resolve_field
from linsep.coding._fields.finite import _galois_class

# Every kernel family at each width, with and without spare bits, and the fields that have none.
ORDERS = "2 251 65537 2^31-1 2^32-5 2^64-59 2^127-1 2^4 2^8 2^16 2^64 2^65 3^5 257^2"


class Oracle:
    """A finite field in Python integers, by schoolbook arithmetic on polynomials."""

    def __init__(self, field):
        self.prime, self.degree, self.order = field._prime, field._degree, field.order
        self.modulus = field._modulus

    def add(self, a, b):
        if self.prime == 2:
            return a ^ b
        return self._number(x + y for x, y in zip(self._digits(a), self._digits(b), strict=True))

    def multiply(self, a, b):
        if self.degree == 1:
            return a * b % self.prime
        if self.prime == 2:
            product = reduce(int.__xor__, (a << i for i in range(self.degree) if b >> i & 1), 0)
            while product >= self.order:
                product ^= self.modulus << (product.bit_length() - 1 - self.degree)
            return product
        product, tail = [0] * (2 * self.degree), self._digits(self.modulus)
        for i, x in enumerate(self._digits(a)):
            for j, y in enumerate(self._digits(b)):
                product[i + j] += x * y
        while len(product) > self.degree:
            top = product.pop()
            for i, digit in enumerate(tail):
                product[i - self.degree] -= top * digit
        return self._number(product)

    def matmul(self, a, b):
        a, b = np.asarray(a).astype(object), np.asarray(b).astype(object)
        if self.degree == 1:
            return (a @ b % self.prime).tolist()
        return [[reduce(self.add, map(self.multiply, row, col), 0) for col in b.T] for row in a]

    def _digits(self, a):
        return [a // self.prime**i % self.prime for i in range(self.degree)]

    def _number(self, digits):
        return sum(digit % self.prime * self.prime**i for i, digit in enumerate(digits))


@pytest.fixture(params=ORDERS.split())
def field(request):
    return resolve_field(request.param)


@pytest.fixture
def oracle(field):
    return Oracle(field)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def stack():
    """Return the padded and stacked pieces that `Field.encode` stands for."""

    def stacked(messages, pieces, dtype=object):
        flat = [np.ravel(message).astype(dtype) for message in messages]
        width = -(-len(flat[0]) // pieces)
        padded = np.zeros((len(flat), pieces * width), dtype)
        padded[:, : len(flat[0])] = flat
        return np.vstack(np.split(padded, pieces, axis=1))

    return stacked


@pytest.fixture
def run():
    """Return what a code decodes from the given workers, by default the last ones."""

    def decoded(code, messages, workers=None):
        workers = range(code.workers)[-code.responders :] if workers is None else workers
        return code.decode({n: code.encode(n, dict(enumerate(messages))) for n in workers})

    return decoded


@pytest.fixture
def gf():
    """Return galois classes that compile nothing. They are shared, so their settings go back."""
    import galois

    made = []

    def make(order, **options):
        made.append(galois.GF(order, compile="python-calculate", **options))
        return made[-1]

    yield make
    for array in made:
        array.compile("auto")
        array.repr("int")
    _galois_class.cache_clear()
