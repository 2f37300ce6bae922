"""NumPy archives, without ever unpickling."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from numpy.lib import format as npy

from wavelearn._errors import InputError
from wavelearn._formats.channel_files import tree
from wavelearn._formats.channel_files.cleaning import Numbers


@contextmanager
def open_npz(path: Path) -> Iterator[tree.Struct]:
    with tree.decoding("an .npz archive"), zipfile.ZipFile(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        if not names and archive.namelist():
            raise InputError(
                "is a zip archive without NumPy arrays; unpack it, or save a spreadsheet as CSV"
            )
        yield tree.Struct(names, lambda name: _member(archive, f"{name}.npy"))


def _member(archive: zipfile.ZipFile, name: str) -> tree.Node:
    with archive.open(name) as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return tree.PICKLED
    if dtype.kind not in "iufc":
        return tree.NOT_NUMBERS

    def load() -> Numbers:
        with archive.open(name) as file:
            return npy.read_array(file, allow_pickle=False)

    return tree.Array(shape, dtype.kind == "c", load)
