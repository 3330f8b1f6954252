"""Folders, and the names in demands, datasets, tables and traces."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest

from linsep import InputError, LinsepWarning
from linsep._files import (
    find_datasets,
    read_dataset,
    read_datasets,
    read_demand,
    read_table,
)

FILES = [Path("shards/part1.csv"), Path("shards/part2.npy"), Path("shards/part10.csv")]


def test_datasets_come_in_natural_order_without_strays(save, tmp_path):
    names = ["part1.npy", "Part2.CSV", "part10.xlsx"]
    strays = [".DS_Store", "._part1.npy", "~$part10.xlsx", "Thumbs.db", "README.txt", "f.py"]
    paths = [save("", name) for name in names + strays]
    (tmp_path / "old.csv").mkdir()
    assert find_datasets([tmp_path]) == find_datasets(paths[2::-1]) == paths[:3]


@pytest.mark.parametrize(
    "name", ["part2.xls", "all.tar.gz", "part2.arff", "part1.csv.gz", "part1.npy"]
)
def test_a_file_that_may_be_lost_or_counted_twice_gets_a_warning(save, tmp_path, name):
    save("1", "part1.csv"), save("", name)
    with pytest.warns(LinsepWarning, match=name):
        find_datasets(tmp_path)


def test_paths_that_give_no_datasets(save, tmp_path):
    with pytest.raises(InputError, match="no dataset files"):
        find_datasets([tmp_path])
    with pytest.raises(InputError, match="no such file"):
        find_datasets([tmp_path / "absent.csv"])
    with pytest.raises(InputError, match="given twice"):
        find_datasets([save("1"), tmp_path])


@pytest.mark.parametrize(
    "text",
    [
        "1,2,3",
        "a,b,c\n1,2,3",
        ",0,1,2\n0,1,2,3",
        "part10,part1,part2\n3,1,2",
        " PART10.csv ,shards\\part1.csv,Part 02\n3,1,2",
        "part 10  part 1  part 2\n3  1  2",
        "# part10 part1 part2\n3 1 2",
        "part10,part1,part2\nkg,m,s\n3,1,2",
        "id,part10,part1,part2,remark\n7,3,1,2,checked",
        "w10,w1,w2\n3,1,2",
        "w1,w2,w3\n1,2,3",
        "dataset,weight\npart10,3\npart1,1\npart2,2",
        "dataset,weight,remark\npart10,3,checked\npart1,1,\npart2,2,new",
    ],
)
def test_a_demand_goes_by_name_or_else_by_position(save, text):
    assert read_demand(save(text), FILES).tolist() == [[1, 2, 3]]


def test_a_demand_s_header_may_have_only_what_tells_the_files_apart(save):
    files = ["sales_north_2024.csv", "sales_south_2024.csv"]
    assert read_demand(save("South share,North share\n2,1"), files).tolist() == [[1, 2]]


def test_names_tell_a_demand_s_code_page(save):
    path = save("юг;ад\n2;1".encode("cp1251"))
    assert read_demand(path, ["ад.csv", "юг.csv"]).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2", "each of the 3 datasets.*got 2"),
        ("1\n2\n3", "in one row"),
        (",10,1,2\nsum,3,1,2", "column names or data"),
        ("1,nan,3", "line 1, column 2: NaN"),
        ("part1,part2,prat10\n1,2,3", "none for 'part10.csv'"),
        ("a.csv,b.csv,c.csv\n1,2,3", "none for 'part1.csv'"),
        ("part1,part2,part10,part11\n1,2,3,4", "column 4.*names no dataset"),
        ("part1,part1.csv,part2\n1,2,3", "twice"),
        ("part1,1,2,3\npart2,4,5,6\npart10,7,8,9", "a row or a column"),
        (",a,b,c\npart1,1,2,3\npart2,4,5,6\npart10,7,8,9\nTotal,12,15,18", "line 5: 'Total' names"),
        (",a,b,c\npart1,1,2,3\npart2,4,5,6\nprat10,7,8,9", "line 4: 'prat10' names no dataset"),
        ("file,weight\npart1,1\npart2,2\npart10,3\nTotal,6", "line 5: 'Total' names"),
        ("file,weight\npart1,1\npart2,2", "not 'part10.csv'; give every dataset a row"),
    ],
)
@pytest.mark.parametrize("exact", [False, True])
def test_a_demand_that_does_not_fit(save, text, cause, exact):
    with pytest.raises(InputError, match=cause):
        read_demand(save(text), FILES, exact)


def test_results_named_after_datasets_are_refused_unless_a_header_settles_it(save):
    text, rows = "part1,1,0,0\npart2,0,1,0\nboth,1,1,0", [[1, 0, 0], [0, 1, 0], [1, 1, 0]]
    with pytest.raises(InputError, match=r"line 3: 'both' names no dataset.*in a header"):
        read_demand(save(text), FILES)
    for header in ",part1,part2,part10\n", ",w1,w2,w10\n":
        assert read_demand(save(header + text), FILES).tolist() == rows


@pytest.mark.parametrize(
    "text",
    [
        "south,1,2\nN,3,4",
        ",a,b\nsales_south,1,2\nN,3,4",
        "so,1,2\nno,3,4",
        "sales_S.,1,2\nsales_N.,3,4",
        "suoth,1,2\nup,3,4",
        "south,1,2\nN,3,4\nTotal,4,6",
    ],
)
def test_one_row_that_comes_near_a_dataset_s_name_is_enough_to_refuse(save, text):
    with pytest.raises(InputError, match=r"names no dataset.*give each row the name"):
        read_demand(save(text), ["sales_north.csv", "sales_south.csv"])


def test_a_result_may_be_named_after_several_datasets(save):
    path = save("both,1,1\nnorth minus south,1,-1")
    assert read_demand(path, ["north.csv", "south.csv"]).tolist() == [[1, 1], [1, -1]]


def test_a_header_that_names_no_file_is_matched_by_position_aloud(save):
    with pytest.warns(LinsepWarning, match=r"'Feb', 'Jan' are taken for '01\.csv', '02\.csv'"):
        assert read_demand(save("Feb,Jan\n1,2"), ["01.csv", "02.csv"]).tolist() == [[1, 2]]


@pytest.mark.parametrize("header", ["202402,202401", "2024/02,2024/01", "2024.02,2024.01"])
def test_the_months_in_the_files_names_are_not_taken_for_weights(save, header):
    with pytest.raises(InputError, match="line 1 has the numbers in the datasets' names"):
        read_demand(save(header + "\n1,2"), ["2024-01.csv", "2024-02.csv"])


@pytest.mark.parametrize("exact", [False, True])
def test_the_numbers_in_the_files_names_are_not_taken_for_weights_unseen(save, exact):
    files = ["sales21.csv", "sales22.csv"]
    for text in "22,21\n1,2", "year,21,22\nmix,1,2", "y22,1,2\ny21,3,4", "22,1\n21,2":
        with pytest.raises(InputError, match=r"sales21\.csv"):
            read_demand(save(text), files, exact)
    with pytest.warns(LinsepWarning, match="line 1 .* read as weights"):
        assert read_demand(save("22,12\n1,2"), files, exact).tolist() == [[22, 12], [1, 2]]
    with pytest.warns(LinsepWarning, match="line 1 .* read as weights"):
        assert read_demand(save("10,1,2\n3,1,2"), FILES, exact).tolist() == [[10, 1, 2], [3, 1, 2]]
    assert read_demand(save("22,21"), files, exact).tolist() == [[22, 21]]
    settled = save("sales22,sales21\n22,21\n1,2")
    assert read_demand(settled, files, exact).tolist() == [[21, 22], [2, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "north,1,1,0\nsouth,0,0,1\nTotal,1,1,1",
        "part1,part2,part10,note\n1,1,0,north\n0,0,1,south\n1,1,1,Total",
        "file,north,south,Total\npart1,1,0,1\npart2,1,0,1\npart10,0,1,1",
    ],
)
def test_a_demand_s_totals_are_one_more_result_and_are_named(save, text):
    with pytest.warns(LinsepWarning, match="'Total' is read as weights, and gives result 3 of 3"):
        assert read_demand(save(text), FILES).tolist() == [[1, 1, 0], [0, 0, 1], [1, 1, 1]]


def test_a_demand_s_first_result_may_be_called_total(save):
    assert read_demand(save("total,1,1,1\nlast,0,0,1"), FILES).tolist() == [[1, 1, 1], [0, 0, 1]]


def test_files_of_one_name_are_told_apart_by_their_folders(save):
    files = ["/data/may/a.csv", "/data/june/a.csv"]
    with pytest.raises(InputError, match="write it in full"):
        read_demand(save("a.csv,a.csv\n2,1"), files)
    assert read_demand(save("june/a.csv,may/a.csv\n2,1"), files).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    "text", [",B ,a\nx,2,1\ny,4,3", ",a,b\ny,3,4\nx,1,2", "# b,a\n2,1\n4,3", "1,2\n3,4"]
)
def test_a_dataset_takes_the_order_of_another(save, text):
    paths = [save(",a,b\nx,0,0\ny,0,0", "first.csv"), save(text)]
    assert read_datasets(paths, summed=True)[1].read().tolist() == [[1, 2], [3, 4]]


def test_rows_go_by_every_level_of_an_index(save):
    paths = [save(",,a\nn,x,0\ns,x,0", "first.csv"), save(",,a\ns,x,2\nn,x,1")]
    assert read_datasets(paths, summed=True)[1].read().tolist() == [1, 2]


def test_a_function_gets_rows_as_they_stand(save):
    paths = [save(",a,b\nx,0,0\ny,0,0", "first.csv"), save(",b,a\ny,4,3\nx,2,1")]
    assert read_datasets(paths)[1].read().tolist() == [[3, 4], [1, 2]]


def test_datasets_with_other_columns(save):
    first = save("a,b\n0,0", "first.csv")
    with pytest.raises(InputError, match=r"'b', 'c', but .*first\.csv has 'a', 'b'"):
        read_datasets([first, save("b,c\n1,2")])
    with pytest.warns(LinsepWarning, match="by position"):
        assert read_datasets([first, save("c,d\n1,2")])[1].read().tolist() == [1, 2]


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1,2,3", "1,2,3\n4,5,6"], [[[1, 2, 3]], [[1, 2, 3], [4, 5, 6]]]),
        (["1,2,3", "4\n5\n6"], [[1, 2, 3], [4, 5, 6]]),
        (["1\n2", "3"], [[1, 2], [3]]),
        (["1", "2"], [1, 2]),
    ],
)
def test_a_shard_of_one_row_has_the_dimensions_of_the_others(save, texts, values, keep):
    paths = [save(text, f"{k}.csv") for k, text in enumerate(texts)]
    assert [dataset.read().tolist() for dataset in read_datasets(paths, keep=keep)] == values


def test_a_file_that_changed_since_it_was_checked(save):
    (dataset,) = read_datasets([save("1,2,3\n4,5,6")], keep=False)
    save("1 2\n3 4\n5 6")
    with pytest.raises(InputError, match=r"\(2, 3\) when it was checked"):
        dataset.read()


def test_a_column_that_may_only_number_the_rows_gets_a_warning(save):
    with pytest.warns(LinsepWarning, match="'ID' is read as data; name it 'index'"):
        assert read_dataset(save("ID,a\n1,5\n2,7")).tolist() == [[1, 5], [2, 7]]
    assert read_dataset(save("index,a\n1,5\n2,7")).tolist() == [5, 7]


def test_an_accent_is_the_same_however_it_was_stored(save):
    table = read_table(save("x,kind\n1,caf\u00e9\n2,cafe\u0301"))
    assert table.cells[:, 1].tolist() == ["café", "café"]


def test_a_table_s_columns(save):
    table = read_table(save("Pets\n;Mass kg ;kind;age\n0;1,5;cat;1\n1;2,125;dog;NA\n"))
    assert table.names == ("Mass kg", "kind", "age")
    assert table.numbers(" masskg").tolist() == table.numbers("mass_kg").tolist() == [1.5, 2.125]
    assert table.cells[:, table.find("KIND")].tolist() == ["cat", "dog"]
    with pytest.raises(InputError, match=r"line 4, column 4 \('age'\): 'NA' marks a missing"):
        table.numbers("age")
    with pytest.raises(InputError, match="line 3, column 3"):
        table.numbers("kind")
    with pytest.raises(InputError, match="no column 'size'; its columns are 'Mass kg'"):
        table.find("size")
    with pytest.raises(InputError, match="did you mean 'Mass kg'"):
        table.find("mas kg")


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("title", [[], [["Survey of 2024"]], [["Rate", "1000"], ["By", "Al"]]])
@pytest.mark.parametrize(
    "rows",
    [
        ["cap|odor|y", "x|none|e", "b|foul|p"],
        ["y|400|402", "a|0.5|0.25", "b|1.5|2.5"],
        ["2019|2020|y", "1.5|2|3", "4.5|5|6"],
        ["0|1|y", "0.5|1.5|a", "2.5|3.5|b"],
        ["buy|doors|y", "high|5more|a", "low|5more|b", "high|2|a", "low|3|b"],
        ["name|age|y", "Bob|unknown|a", "Al|3|b"],
        ["street|day|y", "12 Main St|5 Jan 2024|1", "7 High St|6 Jan 2024|2"],
        ["rating|# of rooms|y", "Average|1|2", "Good|3|4", "Average|5|6"],
        ["x|note|y", "1|a\n\n# b|2", "3|a\n# b|4"],
    ],
    ids=lambda rows: rows[0],
)
def test_a_table_is_read_as_the_csv_module_wrote_it(save, rows, title, separator):
    header, *data = [row.split("|") for row in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([*title, header, *data])
    table = read_table(save(text.getvalue()), ["Y"])
    assert table.names == tuple(header)
    assert table.cells.tolist() == np.array(data).astype(table.cells.dtype).tolist()


@pytest.mark.parametrize(("header", "wanted"), [("0,1,kind", "01"), ("400,402,kind", ["400"])])
def test_a_model_s_numbered_columns_are_found_in_its_training_table(save, header, wanted):
    table = read_table(save(header + "\n0.5,1.5,a\n2.5,3.5,b"), list(wanted))
    assert (table.names, len(table)) == (tuple(header.split(",")), 2)


def test_a_target_s_position_does_not_make_a_header_of_the_first_row(save):
    assert read_table(save("5,2,7\n1,3,4\n8,9,6"), ["2"]).numbers("2").tolist() == [7, 4, 6]
