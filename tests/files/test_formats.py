"""Compressed files, and text that is no table."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest

from linsep import InputError
from linsep._files import find_datasets, read_dataset, read_demand, source


def zipped(data, names=("folder/part.csv", "__MACOSX/folder/._part.csv")):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.mkdir("folder")
        for name in names:
            archive.writestr(name, data)
    return packed.getvalue()


PACK = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress, "zip": zipped}


@pytest.mark.parametrize("suffix", PACK)
def test_a_compressed_file_is_read_like_a_plain_one(save, suffix):
    text = "Größe;b\r\n1,5;2\r\n3;4\r\n".encode("utf-16")
    assert read_dataset(save(PACK[suffix](text), f"a.csv.{suffix}")).tolist() == [[1.5, 2], [3, 4]]
    array = io.BytesIO()
    np.save(array, [5, 6])
    assert read_dataset(save(PACK[suffix](array.getvalue()), f"a.npy.{suffix}")).tolist() == [5, 6]


def test_compressed_files_are_datasets_and_a_demand_names_them(save, tmp_path):
    paths = [save(gzip.compress(b"1"), "a.csv.gz"), save(b"2", "b.csv"), save(zipped("3"), "c.zip")]
    assert find_datasets(tmp_path) == paths
    for header in "c,b,a", "c.zip,b.csv,a.csv.gz", "c,b.csv,a.csv":
        assert read_demand(save(header + "\n3,2,1"), paths).tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("suffix", PACK)
def test_the_limit_holds_after_unpacking(save, monkeypatch, suffix):
    monkeypatch.setattr(source, "MAX_TEXT_BYTES", source.MIB)
    with pytest.raises(InputError, match="limit of 1 MiB for unpacked text"):
        read_dataset(save(PACK[suffix](bytes(source.MIB + 1))))


@pytest.mark.parametrize("suffix", PACK)
def test_a_cut_archive_gives_no_rows(save, suffix):
    text = "\n".join(map(str, range(5000))).encode()
    with pytest.raises(InputError, match="not a readable archive"):
        read_dataset(save(PACK[suffix](text)[:-30]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped("1", ["a.csv", "b.csv"]), "archive of 2 files"),
        (gzip.compress(gzip.compress(b"1")), "compressed twice"),
        ("% Iris\n" * 300 + "@RELATION iris\n@ATTRIBUTE a REAL\n@DATA\n1,2\n3,4", "ARFF"),
        ("@relation w\n@attribute a numeric\n@data\n1,2\n3,4", "ARFF"),
        ("+1 1:0.5 3:1\n-1 2:0.25\n", "LIBSVM"),
        ("3 qid:1 1:1 2:1e-3 # a\n2 qid:1 2:7 # b\n", "LIBSVM"),
        ("1 " + " ".join(f"{n}:1e-3" for n in range(1, 999)), "LIBSVM"),
        ("1 12:30\n2 13:45\n", "'12:30' is not a number"),
        ("1,2\n3," + "x" * 140_000, "line 2: a cell is past the limit of 131,072 characters"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "packed",
)
def test_what_is_not_read_is_named(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_dataset(save(content))


def test_a_very_wide_line_must_be_plain_numbers(save, monkeypatch):
    monkeypatch.setattr(source, "MAX_COLUMNS", 10)
    assert read_dataset(save(("1.5," * 11 + "2\n") * 2)).tolist() == [[1.5] * 11 + [2]] * 2
    assert read_dataset(save("7 " * 11), exact=True).tolist() == [7] * 11
    for line in "1," * 11 + "x", "1," * 11 + ",1", "a,b," * 6:
        with pytest.raises(InputError, match="line 1 is past the limit of 10 cells"):
            read_dataset(save(line))
