"""Text as people save it: the right value, or a refusal whose way out works."""

import codecs
import itertools
import random
from contextlib import nullcontext
from fractions import Fraction

import numpy as np
import pytest

from linsep import InputError, LinsepWarning
from linsep._files import delimited, read_dataset, read_demand, read_text

VALUES = [[1.5, -2, 3], [4, 0.25, 6]]
FORMS = {
    "clean": "1.5,-2,3\n4,0.25,6\n",
    "crlf": "1.5,-2,3\r\n4,0.25,6\r\n",
    "cr": "1.5,-2,3\r4,0.25,6",
    "semicolons": "1.5;-2;3\n4;0.25;6\n",
    "decimal commas": "1,5;-2;3\n4;0,25;6\n",
    "quoted decimal commas": '"1,5",-2,3\n4,"0,25",6\n',
    "tabs": "1.5\t-2\t3\n4\t0.25\t6\n",
    "tabs, decimal commas": "1,5\t-2\t3\n4\t0,25\t6\n",
    "aligned": "  1.5    -2  3\n    4  0.25  6\n",
    "aligned, decimal commas": "  1,5    -2  3\n    4  0,25  6\n",
    "aligned, spaces in names": "first one  second one  third\n1.5  -2  3\n4  0.25  6\n",
    "spaces after commas": "1.5, -2, 3 \n4, 0.25, 6\n",
    "bars": "1.5|-2|3\n4|0.25|6\n",
    "excel's hint": "sep=;\n1,5;-2;3\n4;0,25;6\n",
    "header": "a,b,c\n1.5,-2,3\n4,0.25,6\n",
    "header with a year": "age,size,2020\n1.5,-2,3\n4,0.25,6\n",
    "title": "Results\n1.5,-2,3\n4,0.25,6\n",
    "title and header": "Results, 2024\n\na,b,c\n1.5,-2,3\n4,0.25,6\n",
    "padded title": "Results;;\n;;\na;b;c\n1,5;-2;3\n4;0,25;6\n",
    "title above aligned": "Survey of 2024\na b c\n1.5 -2 3\n4 0.25 6\n",
    "long title above aligned": "Table 1 of the survey\n1.5 -2 3\n4 0.25 6\n",
    "units": "a,b,c\nkg,-,(m)\n1.5,-2,3\n4,0.25,6\n",
    "dashes as units": "a,b,c\n-,-,-\n1.5,-2,3\n4,0.25,6\n",
    "a rule below the header": "a    b     c\n---  ----  -\n1.5  -2    3\n4    0.25  6\n",
    "Markdown fence": "```csv\n1.5,-2,3\n4,0.25,6\n```\n",
    "DOS end mark": "1.5,-2,3\r\n4,0.25,6\r\n\x1a",
    "comments": "# 7,8,9\n1.5,-2,3\n# checked\n4,0.25,6\n",
    "labels": "one,1.5,-2,3\ntwo,4,0.25,6\n",
    "labels and header": "name,a,b,c\nrun 1,1.5,-2,3\nrun 2,4,0.25,6\n",
    "tabs, labels with numbers": "Site 1\t1.5\t-2\t3\nSite 2\t4\t0.25\t6\n",
    "labels with a hash": "# of staff,1.5,-2,3\n# of days,4,0.25,6\n",
    "an instrument's preamble": "Rate,1000\nUnit,mm\n\na,b,c,d\nx,1.5,-2,3\ny,4,0.25,6\n",
    "dates as labels": "day;a;b;c\n01.02.2024;1,5;-2;3\n02.02.2024;4;0,25;6\n",
    "saved index": ",a,b,c\n0,1.5,-2,3\n1,4,0.25,6\n",
    "shuffled index": ",a,b,c\n7,1.5,-2,3\n2,4,0.25,6\n",
    "index saved twice": ",Unnamed: 0,a,b,c\n0,0,1.5,-2,3\n1,1,4,0.25,6\n",
    "named index": "Index,a,b,c\n1,1.5,-2,3\n2,4,0.25,6\n",
    "pandas' numbering": ",0,1,2\n0,1.5,-2,3\n1,4,0.25,6\n",
    "pandas' numbering, shuffled": ",0,1,2\n9,1.5,-2,3\n5,4,0.25,6\n",
    "pandas' numbering and a name": "0,1,y\n1.5,-2,3\n4.0,0.25,6\n",
    "years over labels": ",2020,2021,2022\nx,1.5,-2,3\ny,4,0.25,6\n",
    "printed frame": "     0     1  2\n0  1.5 -2.00  3\n1  4.0  0.25  6\n",
    "R's write.table": '"a" "b" "c"\n"1" 1.5 -2 3\n"2" 4 0.25 6\n',
    "blank rows": "\n1.5,-2,3\n\n  \n,,\n4,0.25,6\n,,\n\n",
    "trailing separators": "a,b,c,\n1.5,-2,3,\n4,0.25,6,,\n",
    "empty margin": ",a,,b,c\n,1.5,,-2,3\n,4,,0.25,6\n",
    "quoted": '"1.5","-2","3"\n"4","0.25","6"\n',
    "exponents": "15e-1,-2E0,+3.\n4,.25,0.6e+1\n",
    "unicode minus": "1.5,−2,3\n4,25e−2,6\n",
    "full width": "１．５,－２,3\n4,0.25,6\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_value(save, form):
    path = save(FORMS[form])
    assert read_dataset(path).tolist() == VALUES
    assert read_demand(path).tolist() == VALUES
    assert read_demand(path, exact=True).tolist() == VALUES


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(save, encoding):
    text = "Größe;Café;€\r\n1,5;–2;3\r\n4;0,25;6\r\n"
    path = save(text.encode(encoding))
    assert read_dataset(path).tolist() == VALUES
    with pytest.warns(LinsepWarning, match="cp1252") if encoding == "cp1252" else nullcontext():
        assert read_text(path) == text.replace("\r", "")


def test_a_byte_order_mark_does_not_turn_the_first_row_into_a_header(save):
    assert read_dataset(save(codecs.BOM_UTF8 + b"1\n2\n")).tolist() == [1, 2]


def test_a_code_page_is_told_from_the_words(save):
    text = 'title = "Результаты первого эксперимента на кластере"\n'
    with pytest.warns(LinsepWarning, match="guessed to be cp1251"):
        assert read_text(save(text.encode("cp1251"))) == text


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1,1,1", [1, 1, 1]),
        ("1,2", [1, 2]),
        ("7", 7),
        ("1\n2\n3", [1, 2, 3]),
        ("0\n3\n4", [0, 3, 4]),
        ("0,1,2", [0, 1, 2]),
        ("1,2,3\n0.5,0.5,0.5", [[1, 2, 3], [0.5, 0.5, 0.5]]),
        ("100,200\n300,400", [[100, 200], [300, 400]]),
        ("a,b\n1,234", [1, 234]),
        ("Site 1,5\nSite 2,7", [5, 7]),
        ("Results, final\nvalue\n1\n2", [1, 2]),
        ("Sales 2024\n1.5\n2.5", [1.5, 2.5]),
        ('"1,5"\n"2,25"', [1.5, 2.25]),
        (",0\n0,1.5\n1,2.5", [1.5, 2.5]),
        ("1.234,2.345", [1.234, 2.345]),
        ("1,234;0,5", [1.234, 0.5]),
        ("1.234,5;1\u00a0234,5", [1234.5, 1234.5]),
        ('"1,234"\n0.5\n"1,000,000"', [1234, 0.5, 1e6]),
        ("nan,inf\n1,-Infinity", [[np.nan, np.inf], [1, -np.inf]]),
    ],
)
def test_values_and_shapes(save, text, value):
    np.testing.assert_array_equal(read_dataset(save(text)), np.array(value, float), strict=True)


@pytest.mark.parametrize(
    ("text", "place", "advice", "mended", "value"),
    [
        ("1,234\n5,678", "1, column 1", "sep=,", "sep=,\n1,234\n5,678", [[1, 234], [5, 678]]),
        ("1,234\n5,678", "1, column 1", "sep=;", "sep=;\n1,2340\n5,678", [1.234, 5.678]),
        ("x\n1,5\n2,25", "2, column 1", "sep=;", "sep=;\nx\n1,5\n2,25", [1.5, 2.25]),
        ("1,5\n2,05", "2, column 1", "sep=;", "sep=;\n1,5\n2,05", [1.5, 2.05]),
        ("1,5\n-0,5", "2, column 1", "sep=;", "sep=;\n1,5\n-0,5", [1.5, -0.5]),
        ("1,5\n2\n3,25", "2, column 2", "sep=;", "sep=;\n1,5\n2\n3,25", [1.5, 2, 3.25]),
        ('2,"1,234"', "1, column 2", "1234 for", '2,"1234"', [2, 1234]),
        ("2;1,234", "1, column 2", "1,2340 for", "2;1,2340", [2, 1.234]),
        ("2;1.234", "1, column 2", "1.2340 for", "2;1.2340", [2, 1.234]),
        ("1.234;0,5", "1, column 1", "1234 for", "1234;0,5", [1234, 0.5]),
        ("0,5;0.5;1,234", "1, column 3", "1,2340", "0,5;0.5;1,2340", [0.5, 0.5, 1.234]),
        ("0,1\n1.5,2.0", "1, column 1", "0.0 for 0", "0.0,1\n1.5,2.0", [[0, 1], [1.5, 2]]),
        ("0\n1.5\n2.0", "1, column 1", "delete the line", "1.5\n2.0", [1.5, 2]),
        ("n,2020,2021\na,1.5,2", "1, column 1", "delete the line", "a,1.5,2", [1.5, 2]),
        ("n     x\nLot 1  5\nLot 2  7", "2, column 1", "quotes", '"Lot 1"  5\n"Lot 2"  7', [5, 7]),
        (",5,10\nx,1,2", "1, column 1", "give it a label", "w,5,10\nx,1,2", [[5, 10], [1, 2]]),
        ("a,b,c\n1,2\n3,4", "1, column 3", "'# '", "# a,b,c\n1,2\n3,4", [[1, 2], [3, 4]]),
    ],
)
def test_an_ambiguity_is_refused_and_its_way_out_works(save, text, place, advice, mended, value):
    with pytest.raises(InputError, match=f"data.csv, line {place}") as refusal:
        read_dataset(save(text))
    assert advice in str(refusal.value)
    assert read_dataset(save(mended)).tolist() == value


@pytest.mark.parametrize(
    ("text", "line", "column"),
    [
        ("1,,3", 1, 2),
        ("1,,3\n4,,6", 1, 2),
        (",2,3\n4,5,6", 1, 1),
        (",1\n4,5", 1, 1),
        ("1,2,3\n\n4,5\n7,8,9", 3, 3),
        ("1,2\n3,4\n5,6,7", 3, 3),
        ("1\t\t3\n4\t5\t6", 1, 2),
        ("1 2 3\n4 6\n7 8 9", 2, 3),
        ("a,b\n1,\n2,", 2, 2),
        ("name,a,b\nx,,\ny,1,2", 2, 2),
        ('x\n1.5\n""\n2.5', 3, 1),
        ("NA,NA\n1,2", 1, 1),
        ("NA,1\nNA,2", 1, 1),
        ("#N/A,1\n2,3", 1, 1),
        ("1,2\n#3,4", 2, 1),
        ("1,2,oops\n3,4,5", 1, 3),
        ("oops,2\n3,4", 1, 1),
        ("oops 2\n3 4", 1, 1),
        ("n a b\nx 1 oops\ny 3 4", 2, 3),
        ("a,1\nb,oops\nc,3", 2, 2),
        ("1O\n2\n3", 1, 1),
        ("x\nabout 1.5\n2", 2, 1),
        ("5%,1\n6%,2", 1, 1),
        ("1.5 metres,1\n2.5 metres,2", 1, 1),
        ("USD 1.50,1\nUSD 2.50,2", 1, 1),
        ("1.0D+03,1", 1, 1),
        ("0x1F,1", 1, 1),
        ("(1.0e+00+2.0e-01j),1", 1, 1),
        ("np.float64(1.5),1", 1, 1),
        ("a,b\n1,2\n-,-", 3, 1),
        ("TRUE,1\nFALSE,2", 1, 1),
        ("1_000,2\n3,4", 1, 1),
        ("1 234\t5\n2 345\t6", 1, 1),
        ("1,2²", 1, 2),
        ("1,1/0", 1, 2),
        ('1,"2\n3"', 1, 2),
        ("1,1e999", 1, 2),
        ("a,kind\n1,cat\n2,dog", 2, 2),
        ("n,a\nx,1\ny,2\nTotal,3", 4, 1),
    ],
)
def test_a_hole_or_a_spoilt_cell_is_named(save, text, line, column):
    with pytest.raises(InputError, match=rf"data.csv, line {line}, column {column}\b") as refusal:
        read_dataset(save(text))
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 1\n1 1 5", "Matrix Market"),
        ("a,b\n", "no rows of numbers"),
        ('1,2\n3,"4\n5,6', "line 2.*quotes"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (codecs.BOM_UTF8 + b"1,\xe9", "not valid"),
        ("ä,ö,ü,é,ß\n1,2,3,4,5\n# ".encode() + b"\xe9", "line 3: not valid utf-8"),
    ],
)
def test_files_without_a_table(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_dataset(save(content))


def test_a_first_row_that_counts_above_integers_is_kept_with_a_warning(save):
    with pytest.warns(LinsepWarning, match="line 1.*read as data"):
        assert read_dataset(save("0,1,2\n3,4,5")).tolist() == [[0, 1, 2], [3, 4, 5]]


@pytest.mark.parametrize(
    ("text", "doubt", "shape"),
    [
        ("sample,400,402,404\nA,0.1,0.2,0.3\nB,0.4,0.5,0.6", "line 1.*column names", (3, 3)),
        ("month,1,2,3\nnorth,7,8,9\nsouth,4,5,6", "line 1.*column names", (3, 3)),
        ("k,a,b\nx,1,2\ny,3,4\nz,1,1\nxyz,5,7", "line 5.*sum of the others", (4, 2)),
        ("0.6,7\n0.1,2\n0.2,4\n0.3,1", "line 1.*sum of the others", (4, 2)),
        ("0,9.5\n1,8.5\n2,7.5\n3,6.5\n4,5.5", "only numbers the rows", (5, 2)),
        ("name,age\nBob,unknown\nAl,3\nCy,4", "line 2 is read as names or units", (2,)),
    ],
)
def test_a_row_or_column_that_may_not_be_data_gets_a_warning(save, text, doubt, shape):
    with pytest.warns(LinsepWarning, match=doubt):
        assert read_dataset(save(text)).shape == shape


def test_two_columns_that_could_be_decimals_are_kept_with_a_warning(save):
    text, pairs = "1,5\n2,25\n3,5", [[1, 5], [2, 25], [3, 5]]
    with pytest.warns(LinsepWarning, match="'1,5' is read as two numbers; add a first line sep="):
        assert read_dataset(save(text)).tolist() == pairs
    assert read_dataset(save(text), exact=True).tolist() == pairs
    assert read_dataset(save("sep=,\n" + text)).tolist() == pairs
    assert read_dataset(save("sep=;\n" + text)).tolist() == [1.5, 2.25, 3.5]


@pytest.mark.parametrize("rows", [1, 300])
@pytest.mark.parametrize(
    "large", [2**31 - 2, 2**53 + 1, 2**64 + 1, 10**400], ids=lambda n: f"{n.bit_length()} bits"
)
def test_large_integers_keep_every_digit(save, large, rows):
    path = save(f"{large},-1\n" * rows)
    assert read_dataset(path, exact=True).reshape(-1, 2).tolist() == [[large, -1]] * rows
    assert read_demand(path, exact=True).tolist() == [[large, -1]] * rows


def test_an_exact_demand_holds_fractions_and_python_integers(save):
    (row,) = read_demand(save("1/3,0.1,2.0,1e20"), exact=True).tolist()
    assert row == [Fraction(1, 3), Fraction(1, 10), 2, 10**20]
    assert [type(value) for value in row] == [Fraction, Fraction, int, int]


@pytest.mark.parametrize("text", ["1.23457E+18,1", f"{2**53 + 1},0.5"])
def test_an_integer_that_would_pass_through_a_float_is_refused(save, text):
    with pytest.raises(InputError, match="digits"):
        read_dataset(save(text), exact=True)


def test_a_long_clean_file_takes_the_fast_path(save, monkeypatch):
    values = np.random.default_rng(0).normal(size=(500, 3))
    lines = [f"{n},{a!r},{b!r},{c!r}" for n, (a, b, c) in enumerate(values.tolist())]
    monkeypatch.delattr(delimited, "gather")
    np.testing.assert_array_equal(read_dataset(save("\n".join([",a,b,c", *lines]))), values)


@pytest.mark.parametrize(("last", "column"), [("1,", 2), ("1,2,3", 3), ("x,2", 1), ("1,1e999", 2)])
def test_a_fault_far_down_a_long_file_is_named(save, last, column):
    with pytest.raises(InputError, match=f"line 1001, column {column}"):
        read_dataset(save("1.5,2\n\n" * 500 + last))


def test_combinations_of_forms_give_the_clean_value(save):
    rng = random.Random(0)
    styles = [(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("   ", ".")]
    choices = styles, ["", "Monthly report"], [False, True], [None, "text", "index"], [1, 3, 250]
    for (separator, mark), title, header, labels, count in itertools.product(*choices):
        if labels == "index" and not header:
            continue
        width = rng.choice([3, 4])
        values = [[rng.randrange(-999, 999) / 4 for _ in range(width)] for _ in range(count)]
        rows = [[str(value).replace(".", mark) for value in row] for row in values]
        if labels:
            rows = [[f"r{n}" if labels == "text" else str(n), *row] for n, row in enumerate(rows)]
        if header:
            rows.insert(0, [""] * bool(labels) + list("abcd"[:width]))
        end = rng.choice(["", separator]) + rng.choice(["\n", "\r\n", "\n\n"])
        text = title + "\n" + "".join(separator.join(row) + end for row in rows)
        path = save(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
        assert read_demand(path).tolist() == values, text[:200]
