"""The reader gives the right value, or says what it guessed, or refuses."""

import itertools
import pickle
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from linsep import InputError, LinsepWarning
from linsep._files import read_dataset, read_datasets, read_demand, read_table
from linsep._files.conventions import Conventions, stating

SALES = [Path(f"sales/sales_{name}.csv") for name in ("east", "north", "south")]


def total(save, *texts):
    paths = [save(text, f"{k}.txt") for k, text in enumerate(texts)]
    return sum(dataset.read() for dataset in read_datasets(paths, summed=True)).tolist()


# Decimal marks


@pytest.mark.parametrize("separator", ",;\t| ")
@pytest.mark.parametrize("own", ["1.250 2.125", "1,250 950", "1.250 0,5", "1,250 1.250", "1,5 2"])
def test_no_column_changes_how_another_is_read(save, separator, own):
    warnings.simplefilter("ignore", LinsepWarning)
    alone, together = set(), set()
    for other in ["1 2", "1,2 1,3", "0.5 1.5", "1.234,5 7", "1,234.5 7"]:
        rows = [("a", "b"), *zip(own.split(), other.split(), strict=True)]
        text = "\n".join(separator.join(f'"{cell}"' for cell in row) for row in rows)
        table = read_table(save(text), ["a"])
        for found, columns in (alone, [0]), (together, [0, 1]):
            try:
                found.add(tuple(table.matrix(columns)[:, 0]))
            except InputError:
                found.add("refused")
    assert len(alone) == 1
    assert len((alone | together) - {"refused"}) <= 1


@pytest.mark.parametrize(
    ("text", "said", "read", "mark", "meant"),
    [
        ("x\tprice\n0,5\t950\n1,5\t1.200", "'1.200' is read as 1.2;", 1.2, ",", 1200),
        ('x,price\n0.5,950\n1.5,"1,200"', "'1,200' is read as 1200;", 1200, ",", 1.2),
        ('x,price\n0.5,950\n1.5,"1,200"', "'1,200' is read as 1200;", 1200, ".", 1200),
        ("x\tprice\tv\n0,5\t950\t1.5\n1,5\t1.200\t2", "'1.200' is read as 1.2;", 1.2, ",", 1200),
        ('x,price\n1,"2,5"\n2,1.200', "'1.200' is read as 1200;", 1200, ".", 1.2),
    ],
)
def test_a_doubtful_mark_is_said_and_can_be_stated(save, text, said, read, mark, meant):
    with pytest.warns(LinsepWarning, match=f"line 3, column 2.*{said}.*--decimal"):
        assert read_dataset(save(text))[1, 1] == read
    with stating(Conventions(decimal=mark)):
        assert read_dataset(save(text))[1, 1] == meant


def test_a_stated_mark_holds_for_long_files_but_not_for_typed_numbers(save, tmp_path):
    pq.write_table(pa.table({"a": [1.234], "b": ["1.234"]}), tmp_path / "a.parquet")
    with stating(Conventions(decimal=",")):
        assert read_dataset(save("1.200\t5\n" * 300)).tolist() == [[1200, 5]] * 300
        assert read_dataset(tmp_path / "a.parquet").tolist() == [1.234, 1234]


def test_an_exponent_shows_the_mark(save):
    assert read_dataset(save("1,234E+05;1\n2,345;1")).tolist() == [[123400, 1], [2.345, 1]]


def test_a_worker_reads_a_file_by_what_the_driver_was_told(save):
    path = save("größe;b\n1.200;2".encode("cp500"))
    with stating(Conventions("cp500", ",")):
        (dataset,) = read_datasets([path], keep=False)
    assert pickle.loads(pickle.dumps(dataset)).read().tolist() == [1200, 2]


# Slashes


@pytest.mark.parametrize("cell", ["3/2", "3 / 2", "3⁄2", "３／２"])
def test_a_quotient_is_silent_only_in_a_demand(save, cell):
    path = save(f"4,5\n6,{cell}")
    assert read_demand(path).tolist() == [[4, 5], [6, 1.5]]
    with pytest.warns(LinsepWarning, match=r"line 2, column 2.*read as a quotient"):
        assert read_dataset(path).tolist() == [[4, 5], [6, 1.5]]


# Headers


@pytest.mark.parametrize(
    "text",
    [
        "country,2022,2021,2020\nx,1.5,2.5,3.5\ny,2.5,3.5,4.5",
        "country,2010,2020,2015\nx,1,2,3",
        "2022,2020,2021\n1,2,3\n4,5,6",
        "country,1990\nx,7\ny,8",
        "400,405,420\n1,2,3\n4,5,6",
        "400.5,401.2,403.9\n0.1,0.2,0.3\n0.4,0.5,0.6",
        "site,202403,202402,202401\nx,10,20,30\ny,40,50,60",
        "17,3,12\n0.1,0.2,0.3\n0.4,0.5,0.6",
    ],
)
def test_numbers_that_may_be_a_header_are_said_to_be_data(save, text):
    with pytest.warns(LinsepWarning, match=r"line 1.*read as data, but may be column names"):
        assert len(read_dataset(save(text))) == text.count("\n") + 1


@pytest.mark.parametrize(
    "text", ["2022,2020\n2019,2021", "9,5,7\n1,2,3\n4,5,6", "900,950,990\n100,200,300\n1,2,3"]
)
def test_a_first_row_like_the_others_is_data(save, text):
    assert len(read_dataset(save(text))) == text.count("\n") + 1


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("Bob,unknown,refused,3\nAl,1,2,3\nCy,4,5,6", "line 1 is read as column names"),
        ("red,unknown\nred,3\nblue,4", "line 1 is read as column names"),
        ("a,b\nfailed,skipped\n1,2\n3,4", "line 2 is read as names or units"),
        ("a,b\nfailed,failed\n1,2\n3,4", "line 2 is read as names or units"),
        ("x\nfailed\n1\n2", "line 2 is read as names or units"),
    ],
)
def test_data_that_are_taken_for_names_are_said_to_be(save, text, doubt):
    with pytest.warns(LinsepWarning, match=doubt):
        assert len(read_dataset(save(text))) == 2


@pytest.mark.parametrize("gaps", [*itertools.product([" ", "  ", " \t "], repeat=2)])
@pytest.mark.parametrize("row", ["{}   {}   {}\n", "{}  {} {}\n"])
def test_uneven_gaps_in_a_header(save, gaps, row):
    a = "age{}weight{}height\n".format(*gaps) + row.format(30, 70.5, 1.75) + row.format(41, 80.5, 2)
    b = "age{}height{}weight\n".format(*gaps) + row.format(30, 1.75, 70.5) + row.format(41, 2, 80.5)
    assert total(save, a, b) == [[60, 141, 3.5], [82, 161, 4]]


def test_a_phrase_in_both_header_and_rows_is_not_split(save):
    with pytest.raises(InputError, match="a space may part two columns"):
        read_dataset(save("lot name  size\nLot 1  5\nLot 2  7"))


def test_a_header_that_was_taken_for_a_title_is_said_where_it_matters(save):
    with pytest.warns(LinsepWarning, match=r"same words .* in another order, but go by position"):
        total(save, "body mass age\n70 30", "age body mass\n30 70")


def test_units_are_not_taken_for_the_names(save):
    assert total(save, "a,b\nkg,m\n1,2", "b,a\nkg,m\n20,10") == [11, 22]


@pytest.mark.parametrize(
    "text",
    [
        '"a" "b"\n"7" 1.5 2\n"3" 4 5',
        '"a","b"\n"7",1.5,2\n"3",4,5',
        '"a"\t"b"\n"x"\t1.5\t2\n"y"\t4\t5',
        '"","a","b"\n"7",1.5,2\n"3",4,5',
        "a\tb\n1\t1.5\t2\n2\t4\t5",
        "    a b\n7 1.5 2\n3 4.0 5",
    ],
)
def test_row_names_as_r_writes_them(save, text):
    assert read_dataset(save(text)).tolist() == [[1.5, 2], [4, 5]]
    assert read_table(save(text), ["b"]).names == ("a", "b")


def test_row_names_beside_one_column(save):
    assert read_dataset(save('"x"\n"1",1.5\n"2",4')).tolist() == [1.5, 4]


@pytest.mark.parametrize("text", ["a b\n1 1.5 2\n2 4 5", "a b\n7 1.5 2\n3 4 5", "a\n1,1.5\n2,4"])
def test_row_names_without_quotes_are_said_to_be_data(save, text):
    with pytest.warns(LinsepWarning, match=r"line 1 is read as a title.*'index'"):
        assert read_dataset(save(text))[0, 1] == 1.5


@pytest.mark.parametrize("separator", ",;\t| ")
def test_text_alone_needs_no_header(save, separator):
    rows = [list(row) for row in ("exs", "pbs", "exy", "pby")]
    table = read_table(save("\n".join(map(separator.join, rows))), ["0"])
    assert (table.header, table.cells.tolist()) == (None, rows)
    named = "\n".join(map(separator.join, [["kind", "cap", "skin"], *rows]))
    assert read_table(save(named), ["kind"]).cells.tolist() == rows
    with pytest.warns(LinsepWarning, match="line 1 is read as data, but may be column names"):
        read_table(save(named), ["0"])


def test_rows_of_text_above_the_name_that_was_asked_for_are_said(save):
    with pytest.warns(LinsepWarning, match="line 1 is read as a title"):
        assert len(read_table(save("e,x\ny,b\np,x"), ["y"])) == 1


def test_a_second_header_among_text_is_refused(save):
    with pytest.raises(InputError, match=r"line 3.*the header stands here again"):
        read_table(save("y,cap\ne,x\ny,cap\np,b"), ["y"])


# Demands


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("south,nroth,east\n3,2,1", "'nroth' names no dataset, though it is near 'sales_north"),
        ("east,nroth,south\n1,2,3", "'nroth'"),
        ("south,west,east\n3,2,1", "'west'"),
        ("south,up,down\n3,2,1", "'up'"),
        ("sou,nor,eas\n3,2,1", "'sou'"),
        ("S,N,E\n3,2,1", "'S'"),
        ("SalesSouth,SalesNorth,SalesEast\n3,2,1", "'SalesSouth'"),
        ("Southern,Northern,Eastern\n3,2,1", "'Southern'"),
        ("south sales north sales east sales\n3 2 1", "seems to name datasets"),
        ("south,3,0,0\nnroth,2,0,0\neast,1,0,0", "line 2: 'nroth'"),
        (",a,b,c\nsouth,3,0,0\nnorth,2,0,0\neast,1,0,0", "give each row the name"),
        ("sales_south,3,0,0\nsales_nroth,2,0,0\nsales_east,1,0,0", "line 2: 'sales_nroth'"),
    ],
)
def test_names_that_nearly_match_never_go_by_position(save, text, word):
    with pytest.raises(InputError, match=word):
        read_demand(save(text), SALES)


@pytest.mark.parametrize(
    ("header", "files"),
    [
        ("w2,w1,w4", "part1 part2 part3"),
        ("prat1,prat2,prat3", "part0 part1 part2"),
        (",2020,2021,2022", "y2019 y2020 y2021"),
        ("zurich,bern,geneve", "bern genève zürich"),
        ("june,mai,july", "july/a june/a may/a"),
    ],
)
def test_other_names_that_nearly_match(save, header, files):
    text = header + "\n" + "all," * header.startswith(",") + "1,2,3"
    with pytest.raises(InputError, match=r"names no dataset|none for"):
        read_demand(save(text), [f"{name}.csv" for name in files.split()])


@pytest.mark.parametrize(
    "text",
    [
        "a,b,c\n1,2,3\n4,5,6",
        "w0,w1,w2\n1,2,3\n4,5,6",
        "south,north,east,note\n3,2,1,checked\n6,5,4,",
        "total sales,1,2,3\nmean sales,4,5,6",
        ",south,north,east\nnorth,3,2,1\nsouth,6,5,4",
    ],
)
def test_names_that_are_nothing_like_the_files_or_just_like_them(save, text):
    assert read_demand(save(text), SALES).tolist() == [[1, 2, 3], [4, 5, 6]]


def test_years_above_weights_are_said_to_be_weights(save):
    with pytest.warns(LinsepWarning, match="may be column names"):
        read_demand(save("2021,2020\n1,2"), ["a.csv", "b.csv"])


# Encodings


def test_a_guessed_encoding_is_named_where_names_fail_to_match(save):
    first, second = save("да,нет\n1,2", "a.csv"), save("нет,да\n2,1".encode("mac-cyrillic"))
    with pytest.warns(LinsepWarning) as caught:
        read_datasets([first, second])
    assert "guessed to be" in str(caught[0].message)
    save(b"\xef\xbb\xbf" + first.read_bytes(), "a.csv")
    with stating(Conventions("mac-cyrillic")):
        assert read_datasets([first, second])[1].read().tolist() == [1, 2]


def test_a_stated_encoding_that_seems_wrong_is_said(save):
    with stating(Conventions("cp1252")), pytest.warns(LinsepWarning, match="looks like UTF-8"):
        read_dataset(save("größe\n1"))
    with stating(Conventions("utf-8")), pytest.raises(InputError, match="line 2: not valid utf-8"):
        read_dataset(save("a,b\nü,1".encode("cp1252")))


# Rows that are left out, and rows that should be


@pytest.mark.parametrize("rows", [1, 300])
@pytest.mark.parametrize("separator", ",;\t")
def test_a_row_that_starts_like_a_comment_is_kept(save, separator, rows):
    text = "seat,x,y\n# 1,1.5,no\n" + "front,2.5,yes\n" * rows + "# checked\n# 2,3.5,no\n"
    with pytest.warns(LinsepWarning, match=r"line 2 starts with '# 1' and is read as a row \(like"):
        table = read_table(save(text.replace(",", separator)), ["y"])
    assert table.numbers("x").tolist() == [1.5, *[2.5] * rows, 3.5]
    assert table.cells[-1].tolist() == ["# 2", "3.5", "no"]
    assert table.lines[-1] == rows + 4


def test_a_sheet_s_row_that_starts_like_a_comment_is_kept(tmp_path):
    book = openpyxl.Workbook()
    for row in ["seat", "x"], ["# 1", 1.5], ["# checked"], ["front", 2.5]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(LinsepWarning, match="row 2 starts with '# 1'"):
        assert read_table(tmp_path / "a.xlsx", ["x"]).numbers("x").tolist() == [1.5, 2.5]


def test_a_table_whose_rows_all_start_like_comments_says_so(save):
    with pytest.raises(InputError, match=r"only comments \(2\).*quotes"):
        read_table(save("seat,y\n# 1,5\n# 2,6"), ["y"])


@pytest.mark.parametrize("rows", [2, 300])
@pytest.mark.parametrize("line", ["1,2.5\n", "1 2.5\n", "a;1,5\n", "1\n"])
def test_a_row_that_was_commented_out_is_said(save, line, rows):
    with pytest.warns(LinsepWarning, match=f"line {rows + 1} .* is passed over as a comment"):
        assert len(read_dataset(save(line * rows + "# " + line))) == rows


def test_a_blank_line_in_one_column_is_said_unless_all_are_double_spaced(save):
    with pytest.warns(LinsepWarning, match="line 3 is empty"):
        assert read_dataset(save("1\n2\n\n4\n\n")).tolist() == [1, 2, 4]
    assert read_dataset(save("1\r\r\n2\r\r\n4\r\r\n")).tolist() == [1, 2, 4]


@pytest.mark.parametrize("units", ["kg,unit,m/s", "(a),,[b]", "%,-,°C", "1/s,Einheit,m²"])
def test_a_row_of_units_is_passed_over_whichever_column_has_its_label(save, units):
    table = read_table(save(f"a,region,y\n{units}\n1,N,2\n3,S,4"), ["y"])
    assert table.numbers("y").tolist() == [2, 4]


@pytest.mark.parametrize("row", ["Stück,Einheit,Tonnen", "unknown,W,refused", "-,-,-"])
def test_a_row_that_may_be_units_or_data_is_said(save, row):
    with pytest.warns(LinsepWarning, match=r"line 2 is read as .*units, and passed over"):
        assert len(read_table(save(f"a,region,y\n{row}\n1,N,2\n3,S,4"), ["y"])) == 2


@pytest.mark.parametrize(
    ("last", "column"),
    [("75,Total,9.5,x", 2), ("75,,9.5,GRAND TOTAL:", 4), ("18.75,Average,2.375,", 2)],
)
def test_a_last_row_of_totals_is_refused_whichever_column_has_its_label(save, last, column):
    text = "a,region,y,note\n10,N,1.5,x\n20,S,2.5,x\n30,N,3.5,x\n15,S,2,x\n" + last
    with pytest.raises(InputError, match=f"line 6, column {column}.*row of totals"):
        read_table(save(text), ["y"])


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ("30,Total\n10,N\n20,S", 2),
        ("10,N\n20,N\n30,Subtotal\n5,S", 4),
        ("10,N\n20,N\n30,North total", 4),
        ("10,N\n20,S\n7,Total", 4),
    ],
)
def test_any_other_row_that_is_labelled_as_a_total_is_said(save, rows, line):
    with pytest.warns(LinsepWarning, match=f"line {line}, column 2.*if it holds totals"):
        assert len(read_table(save("y,region\n" + rows), ["y"])) == rows.count("\n") + 1


@pytest.mark.parametrize("ending", ["All,3", "Mean,1.5\nStd,0.5"])
def test_a_margin_or_a_mean_among_the_last_rows_is_said(save, ending):
    with pytest.warns(LinsepWarning, match="line 4, column 1.*if it holds totals"):
        read_dataset(save("region,y\nN,1\nS,2\n" + ending))


def test_a_category_may_be_called_sum(save):
    table = read_table(save("y,op\n1,sum\n2,max\n3,sum"), ["y"])
    np.testing.assert_array_equal(table.numbers("y"), [1, 2, 3])
