"""Sizes past which a request is refused before anything is allocated."""

MAX_ANTENNAS = 65_536
MAX_USERS = 256
MAX_USER_ANTENNAS = 32
MAX_TARGETS = 256
MAX_PATHS = 1024
MAX_SUBCARRIERS = 16_384
MAX_ELEMENTS = 65_536
# Their spacing is a bound on every pair.
MAX_MOVABLE_ANTENNAS = 256
# Complex entries of the largest work array: 512 MiB.
MAX_ENTRIES = 2**25
# Subcarriers times the square of the amplifiers' distinct signals: 16384 x 128^2, or 4096 x 256^2.
MAX_BAND_WORK = 2**28


def check_entries(what: str, entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise ValueError(
            f"{what}: too large, with work arrays of {entries:.3g} entries "
            f"where the limit is {MAX_ENTRIES:.3g}"
        )


def check_band_work(subcarriers: int, signals: int) -> None:
    """A subarray has one signal, and any other array one for each antenna."""
    if subcarriers * signals**2 > MAX_BAND_WORK:
        raise ValueError(
            f"{subcarriers} subcarriers are too many for {signals} antennas or subarrays with "
            f"signals of their own: the limit is {MAX_BAND_WORK // signals**2}; use fewer, "
            "or fewer rf_chains with a partial connection"
        )
