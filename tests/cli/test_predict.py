"""`linsep predict`. The files in models/ are of format version 1: never save them again."""

import json
from pathlib import Path

import pytest

from linsep._cli.main import run

MODELS = Path(__file__).parent / "models"
FRUIT = "grams,origin,bin\n160,Chile,007\n1400,Côte d'Azur,12\n"


@pytest.fixture
def predict(tmp_path, capsys):
    def predict(table=FRUIT, kind="logistic", *, flags=(), **changes):
        model = MODELS / f"v1-{kind}.json"
        if changes:
            stored = json.loads(model.read_bytes()) | changes
            (model := tmp_path / "model.json").write_text(json.dumps(stored))
        (tmp_path / "new.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
        status = run(["predict", str(model), str(tmp_path / "new.csv"), *flags])
        return status, *capsys.readouterr()

    return predict


@pytest.mark.parametrize(
    ("kind", "rows"),
    [
        ("softmax", [["apple", 0.593352212], ["melon", 0.800414507]]),
        ("logistic", [["yes", 0.693773491], ["yes", 0.506465814]]),
        ("linear", [[0.489572492], [2.761335649]]),
    ],
)
def test_a_model_of_version_1_predicts_what_it_did_when_it_was_saved(predict, kind, rows):
    status, out, err = predict(kind=kind, flags=["--json"])
    assert (status, err) == (0, "")
    assert [list(row.values()) for row in json.loads(out)] == [pytest.approx(row) for row in rows]


@pytest.mark.parametrize(
    "table",
    [
        "Bin;note;ORIGIN;Grams\n007;;Chile;160,0\n12,0;x;Côte d'Azur;1400,0\n",
        "grams,origin,bin\n160,CHILE,007\n1400,côte d'azur,12\n",
        "grams,origin,bin\n160,Chile,7\n1.4e3,Co\u0302te d'Azur,12.0\n",
    ],
)
def test_columns_and_categories_are_found_however_they_are_written(predict, table):
    assert predict(table) == predict()


def test_an_unseen_category_counts_for_nothing_and_is_said(predict):
    status, out, err = predict("grams,origin,bin\n398.75,Peru,99\n")
    assert status == 0
    # The mean weight and no category leave the intercept: 1 / (1 + exp(-0.5104526)).
    assert out.startswith("prediction,probability\nyes,0.62491")
    assert "column 'origin' is ignored in 1 of 1 rows" in err
    assert "'Peru'" in err


@pytest.mark.parametrize(
    ("name", "cell"),
    [("=1+1", "'=1+1"), ("-1", "-1"), ("a,b", '"a,b"'), ("\x1b[2Jx\r", r"\x1b[2Jx\r"), ("é", "é")],
)
def test_class_names_stay_text(predict, name, cell):
    assert predict(classes=["no", name])[1].splitlines()[1].startswith(f"{cell},0.69")
    assert json.loads(predict(classes=["no", name], flags=["--json"])[1])[0]["prediction"] == name


@pytest.mark.parametrize(
    ("table", "changes", "cause"),
    [
        (FRUIT, {"format_version": 2}, "format version 2, and this linsep reads 1"),
        (FRUIT, {"format": "other"}, "is not a model"),
        (FRUIT, {"weights": [[1.0]]}, "needs 6 × 1 weights"),
        (FRUIT, {"intercept": [float("nan")]}, "is damaged: intercept"),
        (FRUIT, {"classes": ["one"]}, "cannot have 1 classes"),
        ("grams,origin\n1,Chile\n", {}, "no column 'bin'"),
        (FRUIT + ",Chile,12\n", {}, "line 4, column 1"),
        (FRUIT + "1,NA,12\n", {}, "line 4, column 2"),
        (FRUIT + "1e308,Chile,12\n", {"weights": [[1e9]] * 6}, "line 4: its numbers are too large"),
    ],
)
def test_bad_input_is_one_line(predict, table, changes, cause):
    status, out, err = predict(table, **changes)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize("hole", [",Chile,12", "1,NA,12", "?,,", "NA,NA,NA", ",,"])
@pytest.mark.parametrize("at", [0, 1, 2])
def test_an_incomplete_row_keeps_its_line(predict, hole, at):
    header, *rows = FRUIT.splitlines()
    table = "\n".join([header, *rows[:at], hole, *rows[at:]])
    for kind, empty in ("logistic", ","), ("linear", '""'):
        expected = predict(kind=kind)[1].splitlines()
        expected.insert(at + 1, empty)
        status, out, err = predict(table, kind, flags=["--skip-incomplete"])
        assert (status, out.splitlines(), err) == (0, expected, "")
    found = json.loads(predict(table, flags=["--skip-incomplete", "--json"])[1])
    assert found[at] == {"prediction": None, "probability": None}


def test_no_row_need_be_complete(predict):
    out = predict("grams,origin,bin\n,Chile,12\n", flags=["--skip-incomplete"])[1]
    assert out == "prediction,probability\n,\n"


def test_an_empty_row_keeps_its_line_unless_it_pads_the_table(predict):
    header, first, second = predict()[1].splitlines()
    status, out, err = predict(FRUIT.replace("007\n", "007\n,,\n") + ",,\n,,\n")
    assert (status, out.splitlines()) == (0, [header, first, ",", second])
    assert "line 3 is empty, and gets an empty prediction" in err


def test_a_row_that_starts_like_a_comment_keeps_its_line(predict):
    _, out, err = predict("seat,grams,origin,bin\n# 1,160,Chile,007\nfront,1400,Côte d'Azur,12\n")
    assert out == predict()[1]
    assert "is read as a row" in err


def test_a_model_that_learnt_from_quotients_still_predicts_and_says_so(predict):
    _, out, err = predict(FRUIT.replace("160,", "320/2,"))
    assert out == predict()[1]
    assert "'320/2' is read as a quotient" in err


def test_an_unseen_pressure_is_not_matched_by_its_quotient(predict):
    columns = json.loads((MODELS / "v1-logistic.json").read_bytes())["columns"]
    columns[1]["categories"][0] = "90/60"
    assert "such as '180/120'" in predict("grams,origin,bin\n1,180/120,12", columns=columns)[2]


def test_the_encoding_and_the_decimal_mark_can_be_stated(predict):
    table = "grams;origin;bin\n160;Chile;007\n1.400;Côte d'Azur;12\n".encode("mac-roman")
    assert predict(table, flags=["--decimal", "comma", "--encoding", "mac-roman"]) == predict()
    assert "guessed to be" in predict(table, flags=["--decimal", "comma"])[2]
    assert "--decimal comma" in predict(table, flags=["--encoding", "mac-roman"])[2]
    for name in "klingon", "base64":
        status, _, err = predict(flags=["--encoding", name])
        assert (status, "must name a text encoding" in err, name in err) == (2, True, True)
