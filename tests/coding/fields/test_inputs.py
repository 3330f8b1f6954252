"""What users may write for a field, a demand and a message."""

import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import linsep
from linsep import InputError
from linsep.coding._fields import resolve_field
from linsep.coding._fields.finite import _galois_class

P = 2**31 - 1


@pytest.mark.parametrize(
    ("given", "name", "symbol_bytes"),
    [
        ("Real", "real", 8),
        (P, "GF(2147483647)", 4),
        ("2**31 - 1", "GF(2147483647)", 4),
        (np.int16(256), "GF(2^8)", 1),
        ("GF(2^16)", "GF(2^16)", 2),
        (257, "GF(257)", 2),
        (9, "GF(3^2)", 1),
        (2**127 - 1, f"GF({2**127 - 1})", 16),
        (linsep.FixedPoint(np.float32(4)), "fixed:bound=4", 4),
        ("fixed:bound=1e-7", "fixed:bound=1e-07", 4),
    ],
)
def test_spellings(given, name, symbol_bytes):
    field = resolve_field(given)
    assert (field.name, field.symbol_bytes) == (name, symbol_bytes)
    assert resolve_field(name).name == name


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        *((order, "a prime or a power of one") for order in (-7, 0, 1, 6, 100, 2**32 - 1)),
        *((other, "must be 'real'") for other in ("reel", "", 2.5, None, True, float, [7])),
        ("2^99999999", "at most"),
        (2**2000, "at most"),
        ("2^1000", "Conway"),
        ((2**127 - 1) ** 2, "Conway"),
        ("fixed", "fixed:bound=4"),
        ("fixed:bound=-1", "positive"),
        (linsep.FixedPoint, "must be 'real'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_no_field(given, cause):
    with pytest.raises(InputError, match=cause):
        resolve_field(given)


def test_a_field_that_is_too_small_says_so():
    with pytest.raises(linsep.PlanError, match=r"GF\(2\) is too small"):
        linsep.plan([1] * 7, 7, 5, 2, field=2, scheme="rowwise")


@pytest.mark.parametrize(
    ("field", "message", "elements"),
    [
        (P, [-1, P, 2**200, 2**63], [P - 1, 0, 2**200 % P, 2**63 % P]),
        (P, [2**63 + 1, -1], [(2**63 + 1) % P, P - 1]),
        (7, [True, 8.0, Fraction(18, 2), Decimal(-1)], [1, 1, 2, 6]),
        (9, np.array([-1, -3, 8], np.int8), [2, 6, 8]),
        (256, np.array([-128, -1], np.int8), [128, 1]),
        (256, np.array(200), [200]),
        ("real", [Fraction(1, 4), 2**60], [0.25, 2.0**60]),
    ],
)
def test_numbers_keep_their_value(field, message, elements):
    assert resolve_field(field).elements(message, 0).tolist() == elements


@pytest.mark.parametrize(
    ("field", "message", "cause"),
    [
        (P, [1, 2.5], "integers .* got 2.5 at index 1"),
        (P, np.r_[np.zeros(70_000), 0.5], "got 0.5 at index 70000"),
        (P, [np.nan], "got nan"),
        (P, np.float32([2**24]), "may have been rounded"),
        (256, [[1, 256]], r"0 to 255.* got 256 at index \(0, 1\)"),
        (16, np.uint8([16]), "0 to 15"),
        ("real", np.array([2**53 + 1]), "would round"),
        (P, [1j], "complex"),
        ("real", ["1"], "text"),
        ("real", [None], "NoneType"),
        ("real", [[1], [1, 2]], "unequal length"),
        ("real", np.ma.masked_equal([1, 2], 2), "masked"),
    ],
)
def test_numbers_that_would_change_are_refused(field, message, cause):
    code = linsep.plan([1], 1, field=field)
    with pytest.raises(InputError, match=f"dataset 0 must .*{cause}"):
        code.encode(0, {0: message})


@pytest.mark.parametrize(
    ("order", "options"),
    [
        (2, {}),
        (9, {}),
        (P, {}),
        (2**8, {}),
        (2**8, {"irreducible_poly": 0x11B, "primitive_element": 3}),
        (2**16, {}),
    ],
)
@pytest.mark.parametrize("by_class", [True, False])
def test_galois_arrays_go_in_and_come_out(gf, run, order, options, by_class):
    array = gf(order, **options, verify=False)
    demand, messages = array.Random((2, 4), seed=1), array.Random((4, 5), seed=2)
    if options and not by_class:
        with pytest.raises(InputError, match="pass the array's class"):
            linsep.plan(demand, 4, 3, 2, field=order)
        return
    value = run(linsep.plan(demand, 4, 3, 2, field=array if by_class else order), messages)
    assert type(value) is array
    assert np.array_equal(value, (demand[:, :, None] * messages).sum(axis=1))


@pytest.mark.parametrize("field", ["real", "fixed:bound=300", P, 2**16])
def test_elements_of_another_field_are_refused(gf, field):
    with pytest.raises(InputError, match=r"GF\(2\^8\)"):
        linsep.plan([1], 1, field=field).encode(0, {0: gf(2**8)([1, 2])})


def test_a_result_from_another_process_keeps_the_settings_of_the_class(gf):
    """galois gives a class the settings that any of its unpickled arrays had."""
    array = gf(13, repr="power")
    field = pickle.loads(pickle.dumps(resolve_field(array)))
    _galois_class.cache_clear()
    array.repr("int")  # As a new process has it.
    assert type(field.export(field.eye(1))).element_repr == "power"
