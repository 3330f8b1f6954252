"""Kernels on disk, and what a worker has to import."""

import os
import pickle
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

import linsep
from linsep.coding._fields.kernels.cache import cached


@pytest.fixture
def home(tmp_path, monkeypatch):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    return tmp_path


def stored(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_a_kernel_is_built_once(home):
    assert cached("k", lambda: b"first") == cached("k", lambda: b"second") == b"first"
    assert len(stored(home / "cache")) == 1


@pytest.mark.parametrize("keep", [0, 10, -1])
def test_a_damaged_file_is_replaced(home, keep):
    cached("k", lambda: b"first")
    (file,) = stored(home)
    file.write_bytes(file.read_bytes()[:keep])
    assert cached("k", lambda: b"second") == cached("k", lambda: b"third") == b"second"


def test_without_a_home_the_temporary_folder_serves(home):
    (home / "cache").touch()  # No folder can be made here, even by root.
    assert cached("k", lambda: b"first") == cached("k", lambda: b"second") == b"first"
    assert len(stored(home / "tmp")) == 1


def test_with_no_folder_at_all_nothing_is_kept(home):
    (home / "tmp").rmdir()
    for name in ("cache", "tmp"):
        (home / name).touch()
    assert [cached("k", lambda: b"first"), cached("k", lambda: b"second")] == [b"first", b"second"]


def test_a_folder_that_others_can_write_to_is_not_read(home):
    cached("k", lambda: b"first")
    stored(home)[0].parent.chmod(0o777)
    assert cached("k", lambda: b"second") == b"second"


def test_builders_that_miss_at_once_leave_one_whole_file(home):
    everyone, content = Barrier(8), bytes(range(256)) * 999

    def build():
        everyone.wait(60)
        return content

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda _: cached("k", build), range(8))) == {content}
    assert len(stored(home)) == 1
    assert cached("k", lambda: b"other") == content


WORKER = """
import pickle, sys
for encoder in pickle.load(sys.stdin.buffer):
    encoder.field.warm()
    encoder.encode({0: [1, 2, 3]})
loaded = {name.rpartition("linsep.coding._fields.kernels.")[2] for name in sys.modules}
print(*loaded & {"galois", "numba", "flint", "scipy", "llvmlite", "programs"})
"""


def imports(*fields, **variables):
    encoders = [linsep.plan([1], 1, field=field)._encoder(0) for field in fields]
    done = subprocess.run(
        [sys.executable, "-c", WORKER],
        input=pickle.dumps(encoders),
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        check=True,
    )
    return set(done.stdout.decode().split())


def test_a_worker_over_the_reals_imports_no_compiler():
    assert imports("real") == set()


def test_only_the_first_worker_compiles_and_none_imports_galois(gf, tmp_path):
    fields, cache = (
        (2**31 - 1, gf(2**8)),
        {"XDG_CACHE_HOME": str(tmp_path)},
    )
    assert imports(*fields, **cache) == {"llvmlite", "programs"}
    assert imports(*fields, **cache) == {"llvmlite"}
