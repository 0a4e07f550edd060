"""NumPy's .npy and .npz files, never unpickled."""

import math
import zipfile
from typing import IO

from numpy.lib import format as npy

from manifold_isac.files.formats.contents import Contents, Unreadable


def read_npy(stream: IO[bytes], contents: Contents, name: str = "array") -> None:
    # Version 3 differs from 2 only in how field names are encoded.
    first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        contents.skipped[name] = "pickled Python objects, which could run code"
        return
    contents.reserve(abs(math.prod(shape)), dtype.itemsize)
    stream.seek(0)
    contents.add(name, npy.read_array(stream, allow_pickle=False))


def read_npz(stream: IO[bytes], contents: Contents) -> None:
    with zipfile.ZipFile(stream) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if any(name.endswith(".pkl") for name in archive.namelist()):
            raise Unreadable("is pickled, which could run code; save the array with numpy.save")
        if not members:
            raise Unreadable(
                "is a zip archive with no NumPy array; save a spreadsheet as .xlsx or CSV"
            )
        for member in members:
            with archive.open(member) as member_stream:
                read_npy(member_stream, contents, member.removesuffix(".npy"))
