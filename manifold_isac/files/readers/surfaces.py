"""A surface's matrices from one file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from manifold_isac._warnings import issue
from manifold_isac.files.formats.contents import shape_text
from manifold_isac.files.readers.matrices import matrix_contents
from manifold_isac.files.readers.variables import candidates, choose_array, holds
from manifold_isac.files.writing import FilePath
from manifold_isac.model.surface import Surface

MATRICES = ("direct", "incident", "reflected", "to_targets")


def read_surfaces(
    path: FilePath, variables: Mapping[str, str], wideband: bool = False
) -> tuple[list[Surface], str]:
    """One surface for each realization, and a line on how they were read.

    Nothing is transposed or conjugated. Matrices are stacked along the last axis in MATLAB's files,
    and along the first in others. A single matrix serves the whole stack.

    Args:
        path: A file of named arrays.
        variables: The name of each of `MATRICES` that is called otherwise in the file.
        wideband: Whether a stack is a band, and not separate realizations.
    """
    contents = matrix_contents(path)
    names = {role: role for role in MATRICES if holds(contents, role)} | dict(variables)
    if missing := [role for role in ("incident", "reflected") if role not in names]:
        held = ", ".join(f"{name} {shape_text(it.shape)}" for name, it in contents.arrays.items())
        raise ValueError(
            f"{path} has no array named {missing[0]}, but {held}. Name yours as in "
            f"--surface {path}:direct=Hd,incident=G,reflected=Hr"
        )
    stacks, shapes = {}, []
    for role, name in names.items():
        array = choose_array(path, contents, name, flag=f"{role}=")[1]
        shapes.append(f"{role} {f'= {name} ' * (name != role)}{shape_text(array.shape)}")
        is_stack = array.ndim == 3
        stacks[role] = np.moveaxis(array, -1, 0) if is_stack and contents.from_matlab else array
    issue(f"{path}: {doubt}" for doubt in contents.warnings)
    counts = {len(each) for each in stacks.values() if each.ndim == 3}
    end = "last" if contents.from_matlab else "first"
    description = f"{path}: {', '.join(shapes)}"
    if counts:
        description += f"; the {end} axis is the {'subcarriers' if wideband else 'realizations'}"
    if "direct" not in names:
        description += "; no direct channel"
        if len(candidates(contents)) > len(names):
            issue([f"{path} has no array named direct, so there is none; direct=NAME names one"])
    if len(counts) > 1 or any(each.ndim > 3 for each in stacks.values()):
        raise ValueError(
            f"{description}: each must be one matrix, or a stack as long as the others"
        )

    def surface(page: int | slice) -> Surface:
        matrices: dict[str, Any] = {
            role: it[page] if it.ndim == 3 else it for role, it in stacks.items()
        }
        try:
            return Surface(matrices.pop("direct", None), **matrices)
        except ValueError as error:
            raise ValueError(f"{description}: {error}") from error

    pages = [slice(None)] if wideband or not counts else range(max(counts))
    return [surface(page) for page in pages], description
