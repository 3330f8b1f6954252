"""Tables as people bring them."""

import shlex

import numpy as np
import pytest

from linsep import InputError, LinsepWarning
from linsep._files import read_table
from linsep._training import columns
from linsep._training.problem import prepare

pytestmark = pytest.mark.filterwarnings("error")
ROWS = 40


@pytest.fixture
def read(tmp_path):
    """Prepare a table with the columns y and x, and the given ones, each repeated to fill it."""

    def read(more=None, **options):
        table = {"y": ["no", "yes"], "x": [3, 1, 4, 1, 5], **(more or {})}
        rows = ([str(cells[n % len(cells)]) for cells in table.values()] for n in range(ROWS))
        (tmp_path / "t.csv").write_text("\n".join(map(",".join, [table, *rows])), "utf-8")
        return prepare(read_table(tmp_path / "t.csv", ["y"]), "y", **{"holdout": 0, **options})

    return read


def names(problem):
    return [column.name for column in problem.columns]


@pytest.mark.parametrize(
    ("target", "options", "kind", "classes"),
    [
        (["b", "a"], {}, "logistic", ["a", "b"]),
        ([0.5, 1.5], {}, "logistic", ["0.5", "1.5"]),
        (["TRUE", "FALSE"], {}, "logistic", ["FALSE", "TRUE"]),
        ([10, 2, "2.0", 1], {}, "softmax", ["1", "2", "10"]),
        (["none", "mild", "-"], {}, "softmax", ["-", "mild", "none"]),
        (["007", "1/2", "1e3", "x"], {"categorical": ["y"]}, "softmax", ["007", "1/2", "1e3", "x"]),
        (["NA", "EU"], {"categorical": ["y"]}, "logistic", ["EU", "NA"]),
        (["caf\u00e9", "cafe\u0301", "A+", "A-"], {}, "softmax", ["A+", "A-", "caf\u00e9"]),
        (["a", "b"], {"kind": "softmax"}, "softmax", ["a", "b"]),
        ([1, 2, 3], {"kind": "linear"}, "linear", None),
        ([1, 2, 3.5], {}, "linear", None),
        (range(0, 90, 9), {}, "linear", None),
    ],
)
def test_the_target_decides_the_model(read, target, options, kind, classes):
    problem = read({"y": target}, **options)
    assert (problem.objective.kind, problem.classes) == (kind, classes)


@pytest.mark.parametrize("cells", [["1e-90", "3e-90"], ["1e90", "3e90"], [1e15, 1e15 + 2]])
def test_any_scale_gives_the_same_feature(read, cells):
    rows = read({"z": cells}).training
    np.testing.assert_allclose(rows.features[:, 1], 2 * rows.targets - 1, atol=1e-12)


@pytest.mark.parametrize("constant", [0, 0.1, 1.1e300])
def test_a_constant_is_a_feature_of_zeros(read, constant):
    assert not read({"z": [constant]}).training.features[:, 1].any()


def test_scales_come_from_the_training_rows_alone(read):
    problem = read({"x": np.arange(ROWS) ** 2}, holdout=0.25)
    assert (problem.objective.rows, len(problem.held_out.targets)) == (30, 10)
    feature = problem.training.features[:, 0]
    assert (feature.mean(), feature.std()) == pytest.approx((0, 1))


def test_a_class_of_one_row_is_never_held_out(read):
    for seed in range(10):
        with pytest.warns(LinsepWarning, match="only one row of 'rare'"):
            problem = read({"y": ["rare"] + ["a", "b"] * 20}, holdout=0.9, seed=seed)
        assert set(problem.training.targets) == {0, 1, 2}


def test_identifiers_and_empty_columns_are_left_out_unless_asked_for(read):
    more = {"the id": [f"p{n}" for n in range(ROWS)], "blank": ["NA"]}
    with pytest.warns(LinsepWarning) as caught:
        assert names(read(more)) == ["x"]
    empty, unique = (str(warning.message) for warning in caught)
    assert empty == "left out for being empty: 'blank'"
    assert unique.endswith("use --categorical 'the id'")
    assert read(more, categorical=["The ID"], drop=["blank,x"]).columns[0].width == ROWS


def test_advice_can_be_pasted_into_a_shell(read):
    name = "it's $(x)"
    with pytest.warns(LinsepWarning, match="counts the rows") as caught:
        read({name: range(ROWS)})
    assert shlex.split(str(caught[0].message).partition("use ")[2]) == ["--drop", name]


@pytest.mark.parametrize("twin", ["Yes", "yes.", "ｙｅｓ", "y es"])
@pytest.mark.parametrize("column", ["y", "z"])
def test_labels_that_nearly_match_are_pointed_out(read, column, twin):
    with pytest.warns(LinsepWarning, match=f"column '{column}' has both .*'{twin}'"):
        read({column: ["yes", "no", twin]})


@pytest.mark.parametrize("hole", ["", "NA", "nan", "?", "-", "None", "#DIV/0!"])
def test_a_hole_among_numbers_is_refused_or_skipped(read, hole):
    more = {"z": [1, 2, hole, 4]}
    with pytest.raises(InputError, match=r"line 4, column 3 \('z'\).*9 more.*--skip-incomplete"):
        read(more)
    assert read(more, skip_incomplete=True).objective.rows == 30
    assert read(more, drop=["z"]).objective.rows == ROWS


def test_a_hole_among_text_can_be_a_category(read):
    more = {"region": ["EU", "NA", ""]}
    with pytest.raises(InputError, match="--categorical region to count it as a category"):
        read(more)
    assert read(more, categorical=["region"]).columns[1].categories == ["", "EU", "NA"]


def test_skipping_most_rows_names_the_column_to_blame(read):
    with pytest.warns(LinsepWarning, match="only 8 of 40 rows are complete.*--drop note"):
        read({"note": ["a", "", "", "", ""]}, skip_incomplete=True)


@pytest.mark.parametrize(
    ("more", "options", "message"),
    [
        ({"z": [1, 2, "3+"]}, {}, r"line 4, column 3 .*'3\+' is not a number.*--categorical z"),
        ({"z": [f"${n}" for n in range(ROWS)]}, {}, r"line 2, column 3 .*'\$0' is not a plain"),
        ({"z": [1, "inf"]}, {}, "line 3, column 3 .*infinity"),
        ({"z": [1e200, 1]}, {}, "'z' has numbers too large or too small"),
        ({"z": ["", 1], "w": [1, ""]}, {"skip_incomplete": True}, "only 0 of 40 rows"),
        ({"y": ["a"]}, {}, "needs two classes; every row has 'a'"),
        ({"y": ["NA"]}, {}, "has no values"),
        ({"y": ["a", "b", ""]}, {"categorical": ["y"]}, "line 4, column 1 .*empty"),
        ({"y": [f"p{n}" for n in range(ROWS)]}, {}, "too many for classes"),
        ({"y": [2]}, {"kind": "linear"}, "must vary"),
        ({}, {"kind": "linear"}, "'no' is not a number"),
        ({"y": list("abc")}, {"kind": "logistic"}, "needs 2 classes"),
        ({}, {"drop": ["x"]}, "no column to learn from"),
        ({}, {"drop": ["y"]}, "cannot be dropped"),
        ({}, {"categorical": ["q"]}, "no column 'q'"),
        ({}, {"holdout": 1}, "holdout must be"),
        ({}, {"l2": float("nan")}, "l2 must be"),
    ],
)
def test_refusals(read, more, options, message):
    with pytest.raises(InputError, match=message):
        read(more, **options)


def test_many_numbers_among_more_words_are_not_taken_for_categories(tmp_path):
    rows = (f"{n % 2},{n if n % 3 == 0 else 'unknown'}" for n in range(90))
    (tmp_path / "t.csv").write_text("\n".join(["y,age", *rows]))
    with pytest.raises(InputError, match=r"line 3, column 2 .*'unknown' is not a number"):
        prepare(read_table(tmp_path / "t.csv", ["y"]), "y")


def test_the_limit_on_size(read, monkeypatch):
    monkeypatch.setattr(columns, "MOST_NUMBERS", 100)
    with pytest.raises(InputError, match="rows × features must be at most 100; got 40 × 4"):
        read({"z": list("abc")})
    with pytest.raises(InputError, match="rows × classes"):
        read({"y": list("abc")})
