"""Named arrays as an .npz or .mat file."""

from pathlib import Path
from typing import Any

import numpy as np

from manifold_isac.files.atomic import FilePath, atomic_write

SUFFIXES = (".npz", ".mat")


def save_variables(path: FilePath, variables: dict[str, Any]) -> None:
    with atomic_write(path) as stream:
        if Path(path).suffix.lower() == ".npz":
            np.savez_compressed(stream, **variables)
        else:
            from scipy.io import savemat  # Slow to import.

            savemat(stream, variables, oned_as="column", do_compression=True)
