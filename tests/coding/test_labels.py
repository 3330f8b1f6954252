"""Labels and masks are never dropped unseen."""

from collections import deque, namedtuple

import numpy as np
import pytest
from codes import PRIME, replies_of

import linsep

pd, pa, xr = map(pytest.importorskip, ("pandas", "pyarrow", "xarray"))

AB, BA = pd.Series([1, 2], ["a", "b"]), pd.Series([2, 1], ["b", "a"])
FRAME = pd.DataFrame([[1, 2], [3, 4]], columns=["x", "y"])
GRID = xr.DataArray([[1, 2], [3, 4]], dims=["lat", "lon"], coords={"lat": [10, 20]})
DAYS = pd.date_range("2020-01-01", periods=2)
PAIRS = pd.MultiIndex.from_product([["a"], [1, 2]])
LONG = pd.Series(1, range(1000))
Score, Swapped = namedtuple("Score", "hits misses"), namedtuple("Score", "misses hits")


def total(messages, workers, field="real"):
    code = linsep.plan([1] * len(messages), workers, field=field)
    return code.decode(replies_of(code, messages))


DIFFERENT = {
    "order": (AB, BA),
    "other labels": (AB, pd.Series([1, 2], ["a", "c"])),
    "fewer labels": (AB, AB[:1]),
    "text and numbers": (pd.Series([1, 2], [1, 2]), pd.Series([1, 2], ["1", "2"])),
    "late in a long index": (LONG, LONG.rename({998: 999, 999: 998})),
    "huge integers": (pd.Series([1], [2**60]), pd.Series([1], [2**60 + 1])),
    "dates": (pd.Series(1, DAYS), pd.Series(1, DAYS + pd.Timedelta(1, "ns"))),
    "several levels": (pd.Series(1, PAIRS), pd.Series(1, PAIRS[::-1])),
    "columns": (FRAME, FRAME[["y", "x"]]),
    "rows": (FRAME, FRAME[::-1]),
    "dimensions": (GRID, GRID.T),
    "coordinates": (GRID, GRID[::-1]),
    "in a list": ([AB, AB], [AB, BA]),
    "in a nest": ({"n": 1, "counts": AB}, {"n": 1, "counts": BA}),
    "in a dataset": (xr.Dataset({"t": GRID}), xr.Dataset({"t": GRID.T})),
    "fields in another order": (Score(1, 2), Swapped(2, 1)),
    "other fields": (Score(1, 2), namedtuple("Score", "hits tries")(1, 2)),
    "fields of arrays": (Score(np.ones(2), np.zeros(2)), Swapped(np.zeros(2), np.ones(2))),
    "fields in a list": ([Score(1, 2), Score(1, 2)], [Score(1, 2), Swapped(2, 1)]),
    "arrow": (pa.table({"x": [1], "y": [2]}), pa.table({"y": [2], "x": [1]})),
}


@pytest.mark.parametrize("field", ["real", PRIME])
@pytest.mark.parametrize("workers", [1, 3], ids=["on one worker", "across workers"])
@pytest.mark.parametrize(("usual", "odd"), DIFFERENT.values(), ids=DIFFERENT)
def test_labels_that_differ_are_refused(usual, odd, workers, field):
    with pytest.raises(linsep.InputError, match=r"same labels.*dataset 0 and .*dataset 2.*reindex"):
        total([usual, usual, odd], workers, field)


def test_the_refusal_shows_the_labels_and_its_remedy_gives_the_sum():
    counts = [pd.Series(list(s)).value_counts() for s in ("aaaabbc", "bbbbcca", "ccccccccaab")]
    shown = r"at \['n'\]; got index \['a', 'b', 'c'\] from dataset 0 and index \['b', 'c', 'a'\]"
    with pytest.raises(linsep.InputError, match=shown):
        total([{"n": each} for each in counts], 3)
    value = total([each.reindex(list("abc"), fill_value=0) for each in counts], 3)
    assert value.tolist() == [[7, 7, 11]]


SAME = {
    "names": (AB.rename("one").rename_axis("k"), AB.rename("two")),
    "types of index": (pd.Series([1, 2]), pd.Series([1, 2], [-0.0, 1.0])),
    "categories": (AB, AB.set_axis(pd.CategoricalIndex(["a", "b"], ["b", "a"]))),
    "units of time": (pd.Series(1, DAYS.as_unit("s")), pd.Series(1, DAYS.as_unit("ns"))),
    "a missing label": (pd.Series([1, 2], [1, np.nan]), pd.Series([1, 2], [1, -np.nan])),
    "fields": (Score(1, 2), namedtuple("Other", "hits misses")(np.array(3), np.float32(4))),
    "no fields": (Score(1, 2), (3, 4)),
    "no labels": (np.zeros((2, 2)), FRAME),
    "a scalar coordinate": (GRID.assign_coords(shard=0), GRID.assign_coords(shard=1)),
}


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(("one", "other"), SAME.values(), ids=SAME)
def test_labels_that_agree_give_a_plain_array(one, other, workers):
    value = total([one, other], workers)
    assert type(value) is np.ndarray
    assert value[0].tolist() == (np.asarray(one) + np.asarray(other)).tolist()


def test_a_message_without_labels_does_not_hide_two_that_differ():
    with pytest.raises(linsep.InputError, match=r"dataset 2 and .*dataset 3"):
        total([np.zeros(2), np.zeros(2), AB, BA], 2)


class Variable:
    """Gives a masked array when asked for an array, as netCDF's variables do."""

    def __array__(self, dtype=None, copy=None):
        return MASKED


MASKED = np.ma.masked_equal([1, 2], 2)
BOXED = np.array([1, None], object)
BOXED[1] = np.ma.masked
HIDDEN = {
    "two lists deep": [[MASKED]],
    "the constant": [[1, np.ma.masked]],
    "in a deque": deque([(MASKED,)]),
    "in an array of objects": BOXED,
    "in a nest": {"a": [1.0, {"b": MASKED}]},
    "behind __array__": Variable(),
    "in a list behind __array__": [Variable()],
}


@pytest.mark.parametrize("field", ["real", PRIME])
@pytest.mark.parametrize("message", HIDDEN.values(), ids=HIDDEN)
def test_masked_values_are_refused_at_any_depth(message, field):
    with pytest.raises(linsep.InputError, match="dataset 0 must have no masked values"):
        total([message], 1, field)


def test_masks_in_a_demand_are_refused_and_an_empty_mask_is_none():
    with pytest.raises(linsep.InputError, match="demand must have no masked values"):
        linsep.plan([[1, np.ma.masked]], 1)
    assert total([[[np.ma.masked_equal([1, 2], 3)]]], 1).tolist() == [[[[1, 2]]]]
