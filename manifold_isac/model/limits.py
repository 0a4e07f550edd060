"""Sizes past which a request is refused before anything is allocated."""

MAX_ANTENNAS = 65_536
MAX_USERS = 256
MAX_TARGETS = 256
MAX_PATHS = 1024
MAX_SUBCARRIERS = 16_384
# Complex entries of the largest work array: 512 MiB.
MAX_ENTRIES = 2**25


def check_entries(what: str, entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise ValueError(
            f"{what}: too large, with work arrays of {entries:.3g} entries "
            f"where the limit is {MAX_ENTRIES:.3g}"
        )
