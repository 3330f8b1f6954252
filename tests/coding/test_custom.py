"""Codes that users give as matrices."""

import pickle
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from codes import PRIME, counted_cost, every_set, integers, modular, relative_error, replies_of
from pools import stalling

import linsep
from linsep import Code, InputError, PlanError
from linsep.runtime._simulation.timing import Simulator

TANDON = [[1 / 2, 1, 0], [0, 1, -1], [1 / 2, 0, 1]]
# Worker 0 sends the sum, 1 its two halves, 2 and 3 one of these each, and 4 nothing.
UNEQUAL = [[1, 1, 1, 1], [[1, 1, 0, 0], [0, 0, 1, 1]], [2, 2, 0, 0], [0, 0, 3, 3], []]


def test_the_code_of_tandon_et_al():
    code = Code.from_matrices([1, 1, 1], TANDON, responders=2)
    assert code.assignment == ((0, 1), (1, 2), (0, 2))
    assert (code.scheme, code.cost, code.sub_messages, code.m, code.rank) == ("custom", 2, 1, 1, 1)
    assert str(code.check) == "all 3 responder sets"
    assert not any(code.decodable([n]) for n in range(3))
    for workers, weights in {(0, 1): [2, -1], (0, 2): [1, 1], (1, 2): [1, 2]}.items():
        np.testing.assert_allclose(code.decoding_matrix(workers), [weights])
        value = code.decode(replies_of(code, [{"g": 1}, {"g": 10}, {"g": 100}], workers))
        assert value["g"] == pytest.approx([111])


@pytest.mark.parametrize("field", ["real", 7, PRIME, linsep.FixedPoint(bound=9)], ids=str)
def test_unequal_workers_decode_as_soon_as_they_can(field):
    code = pickle.loads(pickle.dumps(Code.from_matrices([1] * 4, UNEQUAL, 3, field=field)))
    assert code.assignment == ((0, 1, 2, 3), (0, 1, 2, 3), (0, 1), (2, 3), ())
    assert code.cost == 4
    assert [code.payload_bytes(n, 1) // code.field.symbol_bytes for n in range(5)] == [
        1,
        2,
        1,
        1,
        0,
    ]
    for workers in (each for size in range(6) for each in combinations(range(5), size)):
        enough = bool({0, 1} & set(workers)) or {2, 3} <= set(workers)
        assert code.decodable(workers) == enough
        replies = replies_of(code, [[0, 1], [1, 1], [2, 1], [3, 1]], workers)
        if enough:
            np.testing.assert_allclose(code.decode(replies), [[6, 4]])
        else:
            with pytest.raises(linsep.DecodeError):
                code.decode(replies)


def test_workers_that_hold_everything_may_still_not_decode():
    """They miss the demand by W₀'s two halves in equal parts, which some test messages hide."""
    for sign in (1, -1):
        rows = [[[2, 1, sign, 0], [0, 0, 1, 1]], [[1, 1, 0, 0]]]
        code = Code.from_matrices([1, 1], rows)
        assert (code.sub_messages, code.cost, code.decodable([0])) == (2, Fraction(3, 2), False)


SCHEMES = ["auto", "aligned", "paper", "intersection", "rowwise", "repetition", "uncoded"]
DEMANDS = {
    "sum": np.ones((1, 6), int),
    "generic": integers((3, 12), below=50) + 1,
    "uneven": integers((2, 7), below=50) + 1,
    "fewer datasets than workers": [[1, 2, 3]],
    "identity": np.eye(6, dtype=int),
    "dependent rows": [[1, 2, 0, 4, 5, 6], [0] * 6, [2, 4, 0, 8, 10, 12], [1, 1, 0, 1, 1, 1]],
    "zero": np.zeros((1, 6), int),
}


def round_trip(code):
    encodings = [code.encoding_matrix(n) for n in range(code.workers)]
    return Code.from_matrices(code.demand, encodings, code.responders, field=code.field)


@pytest.mark.filterwarnings("ignore:scheme .* fell back")
@pytest.mark.parametrize("field", ["real", PRIME, linsep.FixedPoint(bound=8)], ids=str)
@pytest.mark.parametrize("name", DEMANDS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_built_in_code_survives_the_round_trip(scheme, name, field):
    m = 1 if scheme == "intersection" else 2
    built = linsep.plan(DEMANDS[name], 6, 5, m, field=field, scheme=scheme)
    code = round_trip(built)
    assert (code.sub_messages, code.rank) == (built.sub_messages, built.rank)
    assert code.cost <= built.cost
    if name in ("sum", "generic", "uneven"):
        assert (code.assignment, code.cost, code.m) == (built.assignment, built.cost, built.m)
        for n in range(6):
            assert np.array_equal(code.encoding_matrix(n), built.encoding_matrix(n))
    messages = integers((code.datasets, 19), below=8) + 1
    if field == PRIME:
        counted_cost(code)
    for replies in every_set(code, messages):
        solved = code.solve(replies)
        if field == "real":
            assert relative_error(solved.value, code.demand, messages) <= solved.error_estimate
        else:
            assert np.array_equal(solved.value, built.decode(replies_of(built, messages)))


@pytest.mark.parametrize("scheme", ["aligned", "rowwise", "repetition"])
def test_the_round_trip_at_other_scales(scheme):
    rng = np.random.default_rng(0)
    demand = rng.normal(size=(3, 24)) * [[1e-80], [1], [1e60]] * 10.0 ** rng.integers(-9, 9, 24)
    code = round_trip(linsep.plan(demand, 24, 20, 2, scheme=scheme))
    messages = rng.normal(size=(24, 20)) / np.abs(demand[1, :, None])
    solved = code.solve(replies_of(code, messages, range(2, 22)))
    assert relative_error(solved.value, demand, messages) <= solved.error_estimate <= 1e-8


def test_a_rare_ill_conditioned_set_among_countless_is_only_warned_of():
    built = linsep.plan([1] * 24, 24, 18)
    encodings = [built.encoding_matrix(n) for n in range(24)]
    tolerance = 0.9 * round_trip(built).check.error_estimate
    with pytest.warns(linsep.LinsepWarning, match=r"all but .* waits for one more") as caught:
        code = Code.from_matrices(built.demand, encodings, 18, tolerance=tolerance)
    assert caught[0].filename == __file__
    assert code.tolerance < code.check.error_estimate


def test_teams_are_found_again():
    built = linsep.plan([1] * 6, 6, 4, field=PRIME, scheme="repetition")
    code = round_trip(built)
    for workers in (each for size in range(5) for each in combinations(range(6), size)):
        assert code.decodable(workers) == built.decodable(workers)


@pytest.mark.parametrize("field", ["real", PRIME])
def test_a_set_that_fails_is_named(field):
    with pytest.raises(PlanError, match=r"any 2 of the 3 .* workers 1, 2 \(all but 0\) do not"):
        Code.from_matrices([1, 1, 1], [[1, 2, 0], [0, 1, -1], [1, 0, 3]], 2, field=field)
    with pytest.raises(PlanError, match=r"workers 0, 1 \(all of them\) do not determine"):
        Code.from_matrices([1, 1, 1], [[1, 1, 0], [1, 0, 1]], field=field)
    with pytest.raises(PlanError, match="all of them"):
        Code.from_matrices([1, 1], [[], [0, 0]], field=field)


def test_a_dataset_with_too_few_holders_is_found_among_countless_sets():
    encodings = [np.eye(2)[: 1 + (n % 10 == 0)] for n in range(100)]
    with pytest.raises(PlanError, match=r"all but 0, 10, 20, 30, 40, 50, 60, 70, 80, 90\)"):
        Code.from_matrices([1, 1], encodings, responders=90)


def test_coefficients_that_were_rounded_need_a_tolerance_to_match():
    rounded = np.array([[1 / 3, 1, 0], [0, 1, -1 / 2], [2 / 3, 0, 1]]).round(6)
    with pytest.raises(PlanError, match=r"estimated error of \d.\de-0[67], above the tolerance"):
        Code.from_matrices([1, 1, 1], rounded, 2)
    code = Code.from_matrices([1, 1, 1], rounded, 2, tolerance=1e-4)
    for solved in map(code.solve, every_set(code, [1, -2, 3])):
        assert relative_error(solved.value[:, None], [1, 1, 1], [[1], [-2], [3]]) <= (
            solved.error_estimate
        )


@pytest.mark.parametrize(
    ("encodings", "options", "cause"),
    [
        (None, {}, "encodings must be a list .* got NoneType"),
        ({0: [1, 1]}, {}, "encodings must be a list .* got dict"),
        ([], {}, "encodings must hold one matrix"),
        ([1, 1], {}, r"encodings\[0\] must be a matrix or one row"),
        ([[1, 1, 1]], {}, r"encodings\[0\] .* multiple of 2; got 3"),
        ([[1, 1], [1, 1, 0, 0]], {}, r"encodings\[1\] must have 2 columns.* got 4"),
        ([[1, 1], [1, np.nan]], {}, r"encodings\[1\] must hold finite"),
        ([[1, 0.5]], {"field": PRIME}, r"encodings\[0\] must hold integers"),
        ([[1, 1]] * 513, {}, "at most 512 workers"),
        ([np.ones((6000, 2))], {}, "at most 5,792 rows"),
        ([[1, 1]], {"responders": 2}, "responders must be .* from 1 to 1"),
        ([[1, 1]], {"tolerance": 2}, "tolerance must"),
    ],
)
def test_bad_arguments_are_named(encodings, options, cause):
    with pytest.raises(InputError, match=cause):
        Code.from_matrices([1, 1], encodings, **options)


def test_replies_of_other_matrices_are_refused_and_the_users_array_is_not_kept():
    matrices = np.array(TANDON)
    code = Code.from_matrices([1, 1, 1], matrices, 2)
    matrices *= 2
    other = Code.from_matrices([1, 1, 1], matrices, 2)
    with pytest.raises(InputError, match="must come from this code"):
        code.decode(replies_of(other, [1, 2, 3]))
    assert code.encode(1, {1: 5, 2: 3}).payload.tolist() == [[2]]


@pytest.mark.parametrize("length", [5, 40_000])
def test_the_pool_finishes_with_the_replies_at_hand(host, length):
    code, messages = Code.from_matrices([1] * 4, UNEQUAL, 3, field=PRIME), integers((4, length))
    for late, responders in [((0, 1, 4), {2, 3}), ((0, 2, 3, 4), {1})]:
        with linsep.Pool(code, messages, delay=stalling(*late), share=host) as pool:
            result = pool.run()
        assert set(result.responders) == responders
        assert result.value.tolist() == modular(code.demand, messages)


def test_a_worker_that_sends_nothing_can_answer_a_demand_of_zeros():
    code = Code.from_matrices([0], [[0], [1]], 1)
    assert code.decode({0: code.encode(0, {0: [1.0, 2.0]})}).tolist() == [[0, 0]]


def test_so_does_the_simulator():
    code = Code.from_matrices([1] * 4, UNEQUAL, 3)
    delays = [[9, 8, 1, 2, 7], [9, 3, 1, 8, 2]]
    records = Simulator(code, 10, delay=lambda round, n: delays[round][n]).run(range(2))
    assert [record.seconds for record in records] == pytest.approx([2, 3])
    assert records[0].bytes_received == 160
