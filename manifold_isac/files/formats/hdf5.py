"""HDF5 files, MATLAB's version 7.3 and Octave's among them. Nothing outside the file is opened."""

import math
from typing import IO

import h5py
import numpy as np

from manifold_isac.files.formats.contents import MATLAB_OBJECT, SPARSE_MATRIX, Contents
from manifold_isac.files.formats.matlab import octave_range

_NUMERIC_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_PLAIN_CLASSES = _NUMERIC_CLASSES | {"", "char", "cell", "struct", "canonical empty"}


def read_hdf5(stream: IO[bytes], contents: Contents) -> None:
    stream.seek(0)
    contents.from_matlab = stream.read(6) == b"MATLAB"
    with h5py.File(stream, "r") as file:
        _Reader(file, contents, contents.from_matlab).group("", file, depth=0)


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
        elif _is_octave_variable(node):
            self.octave(name, node, depth)
        elif isinstance(node, h5py.Group):
            self.group(name, node, depth)
        elif _holds_references(node):
            self.references(f"{name}{{", "}", node, depth)
        elif isinstance(node, h5py.Dataset):
            self.dataset(name, node)

    def octave(self, name: str, variable: h5py.Group, depth: int) -> None:
        """Octave makes a group of each variable, with its `type` and its `value`."""
        self.contents.reserve(0, depth=depth)
        self.contents.from_matlab = True
        kind = self.load(name, variable["type"]).tobytes().partition(b"\0")[0].decode()
        value = variable["value"]
        if "OCTAVE_EMPTY_MATRIX" in variable.attrs:
            self.contents.add(name, np.zeros((0, 0)))
        elif kind == "cell":
            for number, cell in enumerate(_octave_cells(value), start=1):
                self.octave(f"{name}{{{number}}}", cell, depth + 1)
        elif kind == "scalar struct":
            for key, field in _octave_members(value).items():
                self.octave(f"{name}.{key}", field, depth + 1)
        elif kind == "struct":  # Each field is a cell array, with one cell for each element.
            for key, field in _octave_members(value).items():
                cells = _octave_cells(field["value"])
                for number, cell in enumerate(cells, start=1):
                    element = name if len(cells) == 1 else f"{name}({number})"
                    self.octave(f"{element}.{key}", cell, depth + 1)
        elif not isinstance(value, h5py.Dataset) or value.dtype.hasobject:
            self.contents.skipped[name] = SPARSE_MATRIX if "sparse" in kind else f"an Octave {kind}"
        elif kind.endswith("string"):
            self.contents.add(name, np.array(self.load(name, value).T.tobytes()))
        elif kind.endswith("range"):
            base, limit, step = self.load(name, value).item()
            limit = limit if step else value.attrs.get("OCTAVE_RANGE_NELEM", limit)
            self.contents.add(name, octave_range(base, limit, step, self.contents))
        else:
            array = self.load(name, value)
            if name not in self.contents.skipped:
                self.contents.add(name, array.T)
            if name in self.contents.arrays:  # Under the name that other HDF5 tools show, too.
                self.contents.alternatives[value.name.lstrip("/")] = self.contents.arrays[name]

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
        if isinstance(unit := dataset.attrs.get("units", dataset.attrs.get("unit")), str | bytes):
            self.contents.add(f"{name}.unit", np.array(unit))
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


def _is_octave_variable(node: h5py.HLObject) -> bool:
    return (
        isinstance(node, h5py.Group)
        and "OCTAVE_NEW_FORMAT" in node.attrs
        and all(_is_own(node, key) for key in ("type", "value"))
    )


def _octave_members(group: h5py.Group) -> dict[str, h5py.Group]:
    own = {key: group[key] for key in group if _is_own(group, key)}
    return {key: node for key, node in own.items() if _is_octave_variable(node)}


def _octave_cells(group: h5py.Group) -> list[h5py.Group]:
    """The cells `_0`, `_1`, ..., which are in the order of the linear index."""
    members = _octave_members(group) if isinstance(group, h5py.Group) else {}
    return [members[key] for key in sorted(members, key=lambda key: int(key[1:]))]


def _is_own(group: h5py.Group, key: str) -> bool:
    return isinstance(group.get(key, getlink=True), h5py.HardLink)


def _holds_references(node: h5py.HLObject) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is h5py.Reference
