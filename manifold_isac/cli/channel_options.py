"""The flags that say which channel file to read, and how."""

import argparse
from typing import Any

from manifold_isac._arguments import integer
from manifold_isac.cli.array_options import listed_settings, source_and_settings
from manifold_isac.files.readers.channels import (
    NORMALIZATIONS,
    PART_LAYOUTS,
    ChannelFile,
    read_channel,
)
from manifold_isac.files.readers.surfaces import MATRICES, read_surfaces
from manifold_isac.model.surface import Surface

_READER_OPTIONS = (
    "variable",
    "cell",
    "axes",
    "parts",
    "conjugate",
    "realization",
    "select_users",
    "normalize",
    "wideband",
    "columns",
    "where",
)


def add_table_arguments(group: Any, example: str) -> None:
    """`example` lists some roles that suit the command."""
    group.add_argument(
        "--columns",
        metavar="ROLES",
        help=f"what a table's columns are, from the left as in {example}, "
        "or by name or number as in NAME=ROLE:UNIT,3=ignore (default: told by their names)",
    )
    group.add_argument(
        "--where",
        action="extend",
        type=lambda text: text.split(","),
        metavar="COLUMN=VALUE",
        help="keep the table's rows with this value, as in frequency=2.4GHz",
    )


def add_channel_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "channel file", "Cells, realizations and users count from 1, as in MATLAB."
    )
    group.add_argument(
        "--channel", metavar="FILE", help="a .mat, .h5, .npy, .npz, .xlsx, JSON or text file"
    )
    group.add_argument(
        "--surface",
        metavar="FILE",
        help="in place of --channel, a surface's arrays direct, incident, reflected and "
        "to_targets; for other names write FILE:direct=Hd,incident=G,reflected=Hr",
    )
    group.add_argument(
        "--variable",
        metavar="NAME",
        help="the array to read: H, setup.H, REAL,IMAG for two parts, 'H{:}' to stack cells, "
        "or 'H(:,:,1:12)' for a part",
    )
    group.add_argument("--cell", type=int, metavar="N", help="the cell to read; 3 is the third")
    group.add_argument(
        "--axes",
        metavar="NAMES",
        help="the array's axes in order, such as antennas,users,realizations; also "
        "user_antennas, subcarriers, snapshots, paths (summed), parts (real, imaginary) and "
        "polar_parts (magnitude, phase); "
        "subcarriers=5 keeps the fifth (default: the shorter axis of a matrix is the users)",
    )
    group.add_argument(
        "--parts",
        choices=PART_LAYOUTS,
        help="a real array's columns are re,im,re,im (interleaved) or re,re,im,im (halves)",
    )
    add_table_arguments(group, "user,antenna,magnitude:dB,phase:deg")
    group.add_argument(
        "--conjugate",
        action="store_true",
        default=None,
        help="the file holds vectors h with y = h^H x (default: y = h^T x, no conjugation)",
    )
    group.add_argument(
        "--realization", type=int, metavar="N", help="the realization to use; 1 is the first"
    )
    group.add_argument(
        "--select-users", metavar="LIST", help="the users to keep, such as 1,3,5-8; 1 is the first"
    )
    group.add_argument(
        "--normalize",
        choices=NORMALIZATIONS,
        help="remove path loss: scale the mean gain to 0 dB, by one factor or one for each user",
    )
    group.add_argument(
        "--wideband",
        action="store_true",
        default=None,
        help="take the file's axis of subcarriers as one band (default: as separate channels)",
    )


def given_channels(arguments: argparse.Namespace) -> tuple[ChannelFile | list[Surface] | None, str]:
    """What `--channel` or `--surface` names, if either is there, and a line on how it was read."""
    options = {
        name: value for name in _READER_OPTIONS if (value := getattr(arguments, name)) is not None
    }
    if arguments.channel is not None:
        if arguments.surface is not None:
            raise ValueError("give --channel or --surface, whose file holds the direct channel too")
        file = read_channel(arguments.channel, **options)
        return file, file.description
    of_surface = () if arguments.surface is None else ("realization", "wideband")
    options = {name: value for name, value in options.items() if name not in of_surface}
    if options:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in options)
        hint = "; positions take --array FILE:columns=...,where=..."
        hint *= bool(options.keys() & {"columns", "where"})
        raise ValueError(f"{flags} can only be used with --channel FILE{hint}")
    return (None, "") if arguments.surface is None else _surfaces(arguments)


def _surfaces(arguments: argparse.Namespace) -> tuple[list[Surface], str]:
    path, listed = source_and_settings(arguments.surface)
    variables = listed_settings("--surface", listed, **dict.fromkeys(MATRICES, str))
    surfaces, description = read_surfaces(path, variables, bool(arguments.wideband))
    if arguments.realization is None:
        return surfaces, description
    number = integer("--realization", arguments.realization, 1, len(surfaces))
    return surfaces[number - 1 : number], f"{description}; realization {number}"
