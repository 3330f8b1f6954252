"""Files that gzip, bzip2, xz or zip have packed."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path, PurePosixPath
from tempfile import TemporaryFile
from typing import IO, BinaryIO
from zipfile import ZipFile, ZipInfo

from linsep._files import source
from linsep.coding._errors import InputError

_MODULES = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](1AY|\x17rE)", "lzma": rb"\xfd7zXZ\x00"}
_ARRAYS = b"\x93NUMPY", b"PAR1", b"PK\x03\x04"


@contextmanager
def unpacked(path: Path, file: BinaryIO) -> Iterator[BinaryIO]:
    """Yield what a compressed file holds, as a temporary file. Any other is yielded as it is."""
    with ExitStack() as stack:
        with source.parsing(path, "archive"):
            packed = _opened(path, file, stack)
        if packed:
            file = stack.enter_context(TemporaryFile())
            _copy(path, packed, file)
        file.seek(0)
        yield file


def files_in(archive: ZipFile) -> list[ZipInfo]:
    """Return an archive's files, without the hidden ones that macOS adds."""
    files = (member for member in archive.infolist() if not member.is_dir())
    return [file for file in files if not PurePosixPath(file.filename).name.startswith(".")]


def _opened(path: Path, file: BinaryIO, stack: ExitStack) -> IO[bytes] | None:
    start = file.read(8)
    file.seek(0)
    for module, magic in _MODULES.items():
        if re.match(magic, start):  # Python can be built without some of these modules.
            stream: IO[bytes] = stack.enter_context(import_module(module).open(file))
            return stream
    if not start.startswith(b"PK\x03\x04"):
        return None
    archive = stack.enter_context(ZipFile(file))
    members = files_in(archive)
    if len(members) != 1 or members[0].filename.startswith("xl/"):
        return None
    if members[0].filename.endswith(".npy"):  # An .npz file, which is read in place.
        return None
    if members[0].flag_bits & 1:
        raise InputError(f"{path} is protected by a password; unpack it first")
    return stack.enter_context(archive.open(members[0]))


def _copy(path: Path, packed: IO[bytes], out: BinaryIO) -> None:
    """Unpack, and stop at the limit: the size that a file declares cannot be trusted."""
    limit, kind = source.MAX_TEXT_BYTES, "unpacked text"
    while True:
        with source.parsing(path, "archive"):
            block = packed.read(source.MIB)
        if not block:
            return
        if not out.tell() and block.startswith(_ARRAYS):
            limit, kind = source.MAX_ARRAY_BYTES, "an unpacked array"
        source.check_size(path, out.tell() + len(block), limit, kind)
        out.write(block)
