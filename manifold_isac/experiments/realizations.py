"""The channel, scenario and seeds of each realization, and what is said when one goes wrong."""

import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac.files.readers.channels import ChannelFile
from manifold_isac.model.generated import GENERATOR_DEFAULTS, generated_channel, with_surface_bits
from manifold_isac.model.scenario import SCENARIO_SETTINGS, Scenario
from manifold_isac.model.tunable import TunableChannel

MAX_REALIZATIONS = 10**6
Channel: TypeAlias = np.ndarray | TunableChannel
Channels: TypeAlias = np.ndarray | Sequence[TunableChannel]
GivenChannels: TypeAlias = ArrayLike | ChannelFile | TunableChannel | Sequence[TunableChannel]


class Seeds(NamedTuple):
    channel: np.random.SeedSequence
    design: np.random.SeedSequence


def seeds(seed: int, realization: int) -> Seeds:
    """Independent streams that depend on nothing else. Realizations count from 1."""
    return Seeds(*np.random.SeedSequence(seed, spawn_key=(realization,)).spawn(2))


def checked_channels(channels: GivenChannels | None) -> Channels | None:
    if channels is None:
        return None
    if isinstance(channels, ChannelFile):
        return channels.channels
    listed: Any = channels if isinstance(channels, list | tuple) else [channels]
    if listed and all(isinstance(each, TunableChannel) for each in listed):
        return listed
    array = _arguments.finite_array("channels", channels)
    if array.ndim not in (2, 3, 4) or not array.size:
        raise ValueError(
            "channels must have shape (realizations, users, antennas) or "
            f"(realizations, subcarriers, users, antennas), not {array.shape}"
        )
    return array[None] if array.ndim == 2 else array


def settings_of(channels: GivenChannels | None) -> dict[str, Any]:
    """What a channel file says of the scenario."""
    each = channels.user_antennas if isinstance(channels, ChannelFile) else 1
    return {"user_antennas": each} if each > 1 else {}


def checked_count(realizations: int | None, channels: Channels | None, default: int) -> int:
    """Left out, all the given channels, or `default` generated ones."""
    if realizations is None:
        return default if channels is None else len(channels)
    count = _arguments.integer("realizations", realizations, 1, MAX_REALIZATIONS)
    if channels is not None and count > len(channels):
        raise ValueError(f"realizations={count} is more than the {len(channels)} channels given")
    return count


def error_text(error: Exception) -> str:
    """One line for the record. A lack of memory is no result, so it is raised again."""
    if isinstance(error, MemoryError):
        raise error
    return " ".join(f"{type(error).__name__}: {error}".split())


def digest(messages: Iterable[str], total: int, verb: str) -> list[str]:
    """One line for each kind of message. Those that differ only in numbers are of one kind."""
    kinds: dict[str, tuple[str, int]] = {}
    for message in messages:
        kind = re.sub(r"-?\d[\d.]*", "", message)
        example, count = kinds.get(kind, (message, 0))
        kinds[kind] = example, count + 1
    return [f"{count} of {total} {verb}; the first: {example}" for example, count in kinds.values()]


def joined_versions(versions: Iterable[str]) -> str:
    """The cell that says which versions of this package computed the designs behind a mean."""
    return " ".join(sorted(set(versions)))


def warn_of_mixed_versions(versions: Iterable[str]) -> None:
    """`versions` has one entry for each design."""
    if len(counts := Counter(versions)) > 1:
        shares = ", ".join(f"{count} by {version}" for version, count in sorted(counts.items()))
        warnings.warn(
            f"the means mix designs made by different versions of manifold-isac ({shares}), "
            "which may design differently and record fewer metrics; see the column version",
            stacklevel=3,
        )


CHANNEL_SETTINGS = tuple(GENERATOR_DEFAULTS)
# Some, such as the array, shape both the generated channel and the scenario.
SETUP_SETTINGS = tuple(dict.fromkeys((*CHANNEL_SETTINGS, "surface_bits", *SCENARIO_SETTINGS)))


class Setup(NamedTuple):
    """The arguments of `generated_channel`, those of `Scenario`, and any surface's resolution."""

    of_channel: dict[str, Any]
    of_scenario: dict[str, Any]
    surface_bits: int | None = None

    @classmethod
    def among(cls, settings: Mapping[str, Any]) -> "Setup":
        of_channel = picked(settings, CHANNEL_SETTINGS)
        return cls(of_channel, picked(settings, SCENARIO_SETTINGS), settings.get("surface_bits"))

    def scenario(self, seed: int, realization: int, channel: Channel | None) -> Scenario:
        """The channel is generated unless it is given."""
        if channel is None:
            channel = generated_channel(**self.of_channel, seed=seeds(seed, realization).channel)
        return Scenario(with_surface_bits(channel, self.surface_bits), **self.of_scenario)


def picked(settings: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name in names}


def refuse_generator_settings(names: Collection[str]) -> None:
    """For an experiment on given channels."""
    for name in names:
        if name in CHANNEL_SETTINGS and name not in SCENARIO_SETTINGS:
            raise ValueError(f"{name} is for generated channels, and cannot go with given ones")
