"""NumPy files, workbooks and Parquet."""

import datetime
import json
import os
import pickle
import sys
import threading
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from linsep import InputError
from linsep._files import find_datasets, read_dataset, read_demand, read_table


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


@pytest.mark.parametrize("dtype", ["f4", ">f8", "i2", "u8", "?"])
@pytest.mark.parametrize("shape", [(), (1, 3), (2, 1, 2)])
def test_an_array_keeps_its_shape_and_type(tmp_path, dtype, shape):
    np.save(tmp_path / "a.npy", np.ones(shape, dtype))
    np.savez_compressed(tmp_path / "a.npz", only=np.ones(shape, dtype))
    for name in ("a.npy", "a.npz"):
        expected = np.ones(shape, dtype.lstrip(">"))
        np.testing.assert_array_equal(read_dataset(tmp_path / name), expected, strict=True)


def test_one_of_several_arrays_is_named_after_a_colon(tmp_path):
    np.savez(tmp_path / "a.npz", x=[1, 2], y=[3, 4])
    with pytest.raises(InputError, match=r"several arrays.*a\.npz:x"):
        read_dataset(tmp_path / "a.npz")
    with pytest.raises(InputError, match="no array 'z'"):
        read_dataset(tmp_path / "a.npz:z")
    found = find_datasets([tmp_path / "a.npz:x", tmp_path / "a.npz:Y"])
    assert [read_dataset(path).tolist() for path in found] == [[1, 2], [3, 4]]


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    tripwire = np.array([Tripwire(str(tmp_path / "unpickled"))])
    np.save(tmp_path / "a.npy", tripwire)
    np.savez(tmp_path / "b.npz", tripwire)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(tripwire))
    for name in ("a.npy", "b.npz", "c.npy"):
        with pytest.raises(InputError, match="never loaded"):
            read_dataset(tmp_path / name)
    assert not (tmp_path / "unpickled").exists()


def test_a_cut_file_is_refused_in_one_line(tmp_path, workbook):
    np.save(tmp_path / "a.npy", np.ones(99))
    np.savez(tmp_path / "a.npz", np.ones(99))
    pq.write_table(pa.table({"a": [1, 2]}), tmp_path / "a.parquet")
    workbook(Data=[[1, 2]])
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-40])
        with pytest.raises(InputError, match=f"^[^\n]*{path.name}[^\n]*again$"):
            read_dataset(path)


def test_floats_for_a_finite_field(tmp_path):
    np.save(tmp_path / "a.npy", [1.0, 2.0])
    assert read_dataset(tmp_path / "a.npy", exact=True).dtype == np.int64
    assert read_demand(tmp_path / "a.npy", exact=True).tolist() == [[1, 2]]
    np.save(tmp_path / "a.npy", np.float32([2**24 + 1]))
    for read in (read_dataset, read_demand):
        with pytest.raises(InputError, match="save integers"):
            read(tmp_path / "a.npy", exact=True)


def test_a_sheet_with_a_title_a_margin_labels_and_numbers_as_text(workbook):
    rows = [[], [None, "Report"], [None, "name", "a", "b"], [None, "x", 1.234, "2,5"], []]
    path = workbook(Notes=[["Read me"]], Data=[*rows, [None, "y", "−3", 4]])
    assert read_dataset(path).tolist() == [[1.234, 2.5], [-3, 4]]


def test_one_of_several_sheets_is_named_after_a_colon(workbook):
    path = workbook(May=[[1, 2]], June=[[3, 4]])
    with pytest.raises(InputError, match=r"several sheets.*book\.xlsx:May"):
        read_dataset(path)
    assert read_dataset(f"{path}:june").tolist() == [3, 4]


@pytest.mark.parametrize("cell", [None, "#DIV/0!", "=A2*2", "1,234"])
def test_a_bad_cell_of_a_sheet_is_named(workbook, cell):
    with pytest.raises(InputError, match="row 2, column 2"):
        read_dataset(workbook(Data=[[1.5, 2], [3, cell]]))


def test_a_formula_gives_its_saved_result(workbook, tmp_path):
    path = workbook(Data=[[1, 2], [3, "=A2*2"]])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v />", b"<v>6</v>"))
    assert read_dataset(tmp_path / "new.xlsx").tolist() == [[1, 2], [3, 6]]


def test_a_large_integer_in_a_sheet_must_be_text(workbook):
    with pytest.raises(InputError, match="as text"):
        read_demand(workbook(Data=[[2**61 - 2, 1]]), exact=True)
    assert read_demand(workbook(Data=[[str(2**61 - 2), 1]]), exact=True)[0, 0] == 2**61 - 2


def test_a_sheet_with_dates_and_a_last_column_that_is_mostly_empty(workbook):
    rows = [[datetime.date(2024, 1, day), day] for day in (1, 2, 3)]
    table = read_table(workbook(Data=[["day", "y", "remark"], *rows, [None, 4, "hm"]]), ["y"])
    assert table.cells[2:].tolist() == [["2024-01-03", "3", ""], ["", "4", "hm"]]


@pytest.mark.parametrize("style", ["yyyy-mm-dd", "mmm-yy", "h:mm", "[h]:mm:ss"])
def test_a_serial_number_that_is_shown_as_a_date_or_a_time_is_no_number(tmp_path, style):
    book = openpyxl.Workbook()
    for row in [1, 2], [3, 45_292.5], [5, 6]:
        book.active.append(row)
    book.active["B2"].number_format = style
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"row 2, column 2: .* is not a number"):
        read_dataset(tmp_path / "a.xlsx")


def test_a_sheet_of_text_alone_is_a_table(workbook):
    table = read_table(workbook(Data=[["odor", "y"], ["foul", "p"]]), ["y"])
    assert table.cells.tolist() == [["foul", "p"]]


@pytest.mark.parametrize("index", ["__index_level_0__", "customer"])
def test_parquet_without_its_saved_index(tmp_path, index):
    table = pa.table({"a": np.float32([0.5, 2]), "b": [3, 4], index: [7, 9]})
    pandas = {"pandas": json.dumps({"index_columns": [index]})}
    pq.write_table(table.replace_schema_metadata(pandas), tmp_path / "a.parquet")
    assert read_dataset(tmp_path / "a.parquet").tolist() == [[0.5, 3], [2, 4]]


def test_parquet_with_text_large_integers_and_a_hole(tmp_path):
    path = tmp_path / "a.parquet"
    pq.write_table(pa.table({"a": [2**62 + 1, 1], "b": [2.0, 3.0]}), path)
    assert read_dataset(path, exact=True).tolist() == [[2**62 + 1, 2], [1, 3]]
    pq.write_table(pa.table({"kind": ["x", "y"], "a": [0.1, 2], "b": [1, None]}), path)
    table = read_table(path)
    assert table.cells[:, table.find("kind")].tolist() == ["x", "y"]
    assert table.numbers("a").tolist() == [0.1, 2]
    with pytest.raises(InputError, match=r"row 2, column 3 \('b'\): the cell is empty"):
        table.numbers("b")


def test_a_missing_extra_is_named(workbook, monkeypatch):
    path = workbook(Data=[[1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="pip install openpyxl"):
        read_dataset(path)


def test_a_pipe_is_read_like_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_text, args=["1,2,3"]).start()
    assert read_demand(tmp_path / "pipe").tolist() == [[1, 2, 3]]
