import pytest

from linsep import InputError
from linsep._files import check_writable, write_atomically


def test_a_file_is_replaced_only_when_the_new_one_is_whole(save, tmp_path):
    path = save("old")
    path.chmod(0o640)
    with write_atomically(path) as file:
        file.write(b"new")
        file.flush()
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert path.stat().st_mode & 0o777 == 0o640
    assert list(tmp_path.iterdir()) == [path]


def test_an_interrupted_write_leaves_nothing(tmp_path):
    def write():
        with write_atomically(tmp_path / "out.npy") as file:
            file.write(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", [".", "absent/out.npy", "x" * 300])
def test_a_place_that_cannot_be_written(tmp_path, name):
    with pytest.raises(InputError, match="cannot write"):
        check_writable(tmp_path / name)
