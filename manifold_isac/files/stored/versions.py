"""The format version that every stored file carries."""

from manifold_isac.files.atomic import FilePath


def check_format_version(path: FilePath, version: object, newest: int) -> int:
    """The format version found in `path`, if this release can read it.

    Args:
        path: The file or folder, for the message.
        version: What it gives as its format version, as a Python number.
        newest: The highest version that this release reads.

    Raises:
        ValueError: If the version is newer than `newest`, or is no version at all.
    """
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise ValueError(f"{path} is damaged: its format_version is {version!r}")
    if version > newest:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to "
            f"{newest}: upgrade manifold-isac"
        )
    return int(version)
