"""Tables as people bring them."""

import shlex
from contextlib import nullcontext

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
    with pytest.warns(LinsepWarning, match=r"only 8 of 40 rows are complete.*--drop note"):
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


@pytest.mark.parametrize("cells", [["90/60", "180/120"], ["1/2", "2/4"], ["01/2024", "02/2024"]])
@pytest.mark.parametrize("column", ["y", "z"])
def test_cells_with_a_slash_are_categories(read, column, cells):
    problem = read({column: cells})
    found = problem.classes if column == "y" else problem.columns[1].categories
    assert found == sorted(cells)
    assert len(np.unique(problem.training.features, axis=0)) == (4 if column == "y" else 8)


@pytest.mark.parametrize(("column", "options"), [("z", {}), ("y", {}), ("y", {"kind": "linear"})])
def test_a_slash_among_numbers_is_refused(read, column, options):
    with pytest.raises(InputError, match=r"line 4.*'3/4' may be no quotient"):
        read({column: [1.5, 2.5, "3/4"]}, **options)


@pytest.mark.parametrize("options", [{"drop": ["sites"]}, {"categorical": ["sites"]}])
def test_a_column_that_is_not_read_as_numbers_shows_no_decimal_mark(read, options):
    more = {"x": ["1.250", "2.125"], "sites": ['"1,2"', '"1,3"', '"2,3"', '"3,4"']}
    assert read(more, **options).columns[0].mean == 1.6875


def test_columns_of_numbers_support_a_decimal_comma(tmp_path):
    (tmp_path / "t.csv").write_text("x;z;y\n1,250;0,5;a\n2,125;1,5;b\n")
    table = read_table(tmp_path / "t.csv", ["y"])
    assert prepare(table, "y", holdout=0).columns[0].mean == 1.6875
    with pytest.raises(InputError, match=r"may be 1250 or 1.250.*--decimal"):
        prepare(table, "y", drop=["z"])


@pytest.mark.parametrize(
    ("text", "matters"),
    [
        ("x,y,note\n1.5,да,a\n2.5,нет,a", True),
        ("вес,y,note\n1.5,a,a\n2.5,b,a", True),
        ("x,z,y,note\n1.5,да,a,a\n2.5,да,b,a", True),
        ("x,y,note\n1.5,a,да\n2.5,b,нет", False),
    ],
)
def test_a_guessed_encoding_is_named_if_the_model_keeps_its_text(tmp_path, text, matters):
    (tmp_path / "t.csv").write_bytes(text.encode("cp1251"))
    with pytest.warns(match=r"guessed to be.*--encoding") if matters else nullcontext():
        prepare(read_table(tmp_path / "t.csv", ["y"]), "y", drop=["note"])


@pytest.mark.parametrize("label", ["All", "N"])
def test_a_row_of_sums_is_said_whatever_its_label(tmp_path, label):
    text = f"id,a,region,y\n7,10,N,1.5\n3,20,S,2.5\n9,30,N,3.5\n2,15,S,2\n0,75,{label},9.5"
    (tmp_path / "t.csv").write_text(text)
    with pytest.warns(LinsepWarning, match=r"line 6.*sum of the others"):
        prepare(read_table(tmp_path / "t.csv", ["y"]), "y", drop=["id"])
