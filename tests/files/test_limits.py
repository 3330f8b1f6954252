"""Files that are too large, or that unpack to too much, are refused in little memory."""

import io
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from linsep import InputError
from linsep._files import read_dataset, read_text, source

CAPPED = """
import resource, sys
import openpyxl, psutil, pyarrow.compute, pyarrow.parquet
from linsep import InputError
from linsep._files import read_dataset

cap = psutil.Process().memory_info().data + 400 * 2**20
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
for path in sys.argv[1:]:
    try:
        print(read_dataset(path, exact=True).shape)
    except InputError as error:
        print(error)
"""


def npy_header(shape):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


def sparse(path, start, size):
    with path.open("wb") as file:
        file.write(start)
        file.truncate(len(start) + size)


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_huge_files_are_refused_under_a_memory_cap(tmp_path):
    sparse(tmp_path / "long.csv", b"1,2\n", 2**31)
    sparse(tmp_path / "long.npy", npy_header((2**30,)), 2**33)
    with zipfile.ZipFile(tmp_path / "packed.npz", "w") as archive:
        archive.writestr("a.npy", npy_header((2**20, 2**20)))
    with (
        zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as z,
        z.open("xl/sharedStrings.xml", "w") as member,
    ):
        for _ in range(257):
            member.write(bytes(2**20))
    book = openpyxl.Workbook()
    for row in range(1, 1300):
        book.active.cell(row, 1, 1)
        book.active.cell(row, 16384).number_format = "0.0"
    book.save(tmp_path / "wide.xlsx")
    repeated = pa.DictionaryArray.from_arrays(np.zeros(10**5, np.int32), ["x" * 10**5])
    pq.write_table(pa.table({"a": repeated}), tmp_path / "words.parquet", store_schema=False)
    nothing = pa.nulls(10**6, pa.string())
    pq.write_table(pa.table({f"c{n}": nothing for n in range(70)}), tmp_path / "rows.parquet")
    (tmp_path / "line.csv").write_text("1," * (2**25 + 1))
    paths = list(tmp_path.iterdir())
    # Within the limits, but too large to read, or else to turn into integers.
    sparse(tmp_path / "2 GiB.npy", npy_header((2**28,)), 2**31)
    sparse(tmp_path / "256 MiB.npy", npy_header((2**25,)), 2**28)

    command = [sys.executable, "-c", CAPPED, *paths, *tmp_path.glob("*B.npy")]
    *refusals, one, other = subprocess.check_output(command, text=True).splitlines()
    for path, refusal in zip(paths, refusals, strict=True):
        assert refusal.startswith(str(path))
        assert "the limit of" in refusal
    assert "does not fit in the memory" in one
    assert "does not fit in the memory" in other


def test_one_string_that_fills_a_sheet_counts_each_time(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    for _ in range(100):
        book.active.append(["x" * 30_000, 1])
    book.save(tmp_path / "a.xlsx")
    monkeypatch.setattr(source, "MAX_WORKBOOK_BYTES", 2**20)
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_dataset(tmp_path / "a.xlsx")


def test_settings_have_a_limit(tmp_path):
    sparse(tmp_path / "a.toml", b"a = 1\n", 2**25)
    with pytest.raises(InputError, match="limit of 16 MiB"):
        read_text(tmp_path / "a.toml")


@pytest.mark.parametrize("line", ["1.5,2.25,3\n", "x;1,5;2,25\n"])
def test_memory_grows_no_faster_than_the_file(save, line):
    def peak(rows):
        path = save(line * rows)
        tracemalloc.start()
        try:
            assert len(read_dataset(path)) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(20_000) < 11 * peak(2_000)
