"""HDF5 files, MATLAB's version 7.3 among them. Nothing outside the file is opened."""

import math
from typing import IO

import h5py
import numpy as np

from manifold_isac.files.formats.contents import MATLAB_OBJECT, SPARSE_MATRIX, Contents

_NUMERIC_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_PLAIN_CLASSES = _NUMERIC_CLASSES | {"", "char", "cell", "struct", "canonical empty"}


def read_hdf5(stream: IO[bytes], contents: Contents) -> None:
    stream.seek(0)
    from_matlab = stream.read(6) == b"MATLAB"
    with h5py.File(stream, "r") as file:
        _Reader(file, contents, from_matlab).group("", file, depth=0)


class _Reader:
    def __init__(self, file: h5py.File, contents: Contents, from_matlab: bool) -> None:
        self.file = file
        self.contents = contents
        self.from_matlab = from_matlab

    def group(self, name: str, group: h5py.Group, depth: int) -> None:
        is_struct = _matlab_class(group) == "struct"
        for key in group:
            member = f"{name}{'.' if is_struct else '/'}{key}" if name else key
            link = group.get(key, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                self.contents.skipped[member] = "an external link, which is not followed"
            # A soft link is a second name at best, and leads out of the file at worst.
            elif isinstance(link, h5py.HardLink) and key not in ("#refs#", "#subsystem#"):
                node = group[key]
                # A struct array keeps each field as references, which a cell would label.
                if is_struct and _holds_references(node) and not _matlab_class(node):
                    self.references(f"{name}(", f").{key}", node, depth)
                else:
                    self.node(member, node, depth + 1)

    def node(self, name: str, node: h5py.HLObject, depth: int) -> None:
        self.contents.reserve(0, depth=depth)
        if _matlab_class(node) not in _PLAIN_CLASSES:
            self.contents.skipped[name] = MATLAB_OBJECT
        elif "MATLAB_sparse" in node.attrs:
            self.contents.skipped[name] = SPARSE_MATRIX
        elif isinstance(node, h5py.Group):
            self.group(name, node, depth)
        elif _holds_references(node):
            self.references(f"{name}{{", "}", node, depth)
        elif isinstance(node, h5py.Dataset):
            self.dataset(name, node)

    def references(self, before: str, after: str, dataset: h5py.Dataset, depth: int) -> None:
        # The axes are stored in reverse, so this order is that of MATLAB's linear index.
        for number, reference in enumerate(self.load(before[:-1], dataset).flat, start=1):
            if reference:
                self.node(f"{before}{number}{after}", self.file[reference], depth + 1)

    def dataset(self, name: str, dataset: h5py.Dataset) -> None:
        kind = _matlab_class(dataset)
        if dataset.attrs.get("MATLAB_empty"):
            array = np.array("") if kind == "char" else np.zeros((0, 0))
        elif not dataset.dtype.hasobject:
            array = self.load(name, dataset)
        elif h5py.check_string_dtype(dataset.dtype) and dataset.size == 1:
            array = self.load(name, dataset).astype(bytes)
        else:
            self.contents.skipped[name] = "data of variable length"
            return
        if kind == "char" and array.dtype.kind == "u":
            array = np.array(array.T.astype("<u2").tobytes().decode("utf-16-le", "replace"))
        if name not in self.contents.skipped:
            self.contents.add(name, array.T if self.from_matlab or kind else array)

    def load(self, name: str, dataset: h5py.Dataset) -> np.ndarray:
        if dataset.external or dataset.is_virtual:
            self.contents.skipped[name] = "external storage, which is not followed"
            return np.zeros(0)
        if dataset.shape is None:
            return np.zeros(0)
        # A chunk is inflated whole, and may be larger than its dataset.
        count = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
        self.contents.reserve(count, dataset.dtype.itemsize)
        return np.asarray(dataset[...])


def _matlab_class(node: h5py.HLObject) -> str:
    label = node.attrs.get("MATLAB_class", "")
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def _holds_references(node: h5py.HLObject) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is h5py.Reference
