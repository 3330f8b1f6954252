"""NumPy's .npy and .npz files. Nothing is unpickled, and sizes are checked before reading."""

import math
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

from numpy.lib import format as npy
from numpy.typing import NDArray

from linsep._files import source
from linsep.coding._errors import InputError


def read_npy(path: Path, file: IO[bytes], size: int) -> NDArray[Any]:
    with source.parsing(path, ".npy file"):
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
        if dtype.kind not in "biufc":
            what = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype}"
            raise InputError(f"{path} holds {what}; save an array of plain numbers, or CSV")
        needed = math.prod(shape) * dtype.itemsize
        source.check_size(path, needed, source.MAX_ARRAY_BYTES, "an array")
        if needed > size - file.tell():
            raise InputError(f"{path} is too short for its shape {shape}; save or copy it again")
        file.seek(0)
        values = npy.read_array(file, allow_pickle=False)
        return values.astype(dtype.newbyteorder("="), copy=False)


def read_npz(path: Path, archive: ZipFile, selector: str | None) -> NDArray[Any]:
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    member = archive.getinfo(source.select(path, "array", names, selector) + ".npy")
    with source.parsing(path, ".npz file"), archive.open(member) as file:
        return read_npy(path, file, member.file_size)
