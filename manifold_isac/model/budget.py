"""How much power a precoder may or must spend, and the manifold on which that holds."""

import contextlib
import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.manifolds import OutputPower, PerAntennaPower, PowerCurve
from manifold_isac.manifolds.embedded import EmbeddedManifold
from manifold_isac.manifolds.power_curve import PolynomialPowerCurve, UnreachablePowerError
from manifold_isac.manifolds.space import ComplexSpace

BUDGETS = ("output", "input", "per-antenna")

_IDENTITY = PolynomialPowerCurve([1.0])
# Under a ceiling that the amplifiers cannot reach, starts take this share of what they can.
_NEAR_SATURATION = 0.9
_EVENING_STEPS = 8
# A limit on drive this near the even drive leaves no room worth a search.
_NO_ROOM = 1e-3


@dataclass(frozen=True, eq=False)
class Budget:
    """A total power and a limit on each drive.

    A precoder with fewer rows than there are antennas feeds subarrays of equal size.

    Attributes:
        kind: "output" counts the power after the amplifiers, and "input" that before them.
            "per-antenna" counts it after them, in equal shares.
        is_ceiling: Whether less will do.
    """

    kind: str
    power: float
    is_ceiling: bool
    antennas: int
    amplifier: Amplifier
    max_drive: float = math.inf

    @property
    def curve(self) -> PowerCurve:
        """From a drive to the power that counts."""
        return _IDENTITY if self.kind == "input" else self.amplifier.power_curve

    @functools.cached_property
    def has_equal_shares(self) -> bool:
        """Whether every amplifier must have the same drive."""
        return not self.is_ceiling and self.drive_limit <= (1 + _NO_ROOM) * self.even_drive

    def within(self, drive: float) -> "Budget":
        """Keeps the drives under this one too, or as near to it as the power allows."""
        limit = drive if self.is_ceiling or drive == math.inf else max(drive, self.even_drive)
        return dataclasses.replace(self, max_drive=limit) if limit < self.drive_limit else self

    @functools.cached_property
    def most(self) -> float:
        """The power that the amplifiers cannot exceed, in saturation or at the limit on drive."""
        if self.max_drive < math.inf:
            # Past third order the output can peak below the limit.
            return self.antennas * float(self.curve(np.linspace(0, self.max_drive, 65)).max())
        return self.antennas * (math.inf if self.kind == "input" else self.amplifier.saturation_mw)

    @functools.cached_property
    def in_full(self) -> "Budget":
        """The budget that spends all that this one allows."""
        if not self.is_ceiling:
            return self
        power = self.power if self.is_reachable else _NEAR_SATURATION * self.most
        return dataclasses.replace(self, power=power, is_ceiling=False)

    @property
    def is_reachable(self) -> bool:
        return self.power <= self.most * (1 + 1e-12 if self.max_drive < math.inf else 1 - 1e-3)

    @functools.cached_property
    def even_drive(self) -> float:
        """The drive at which all antennas share the whole budget equally."""
        return self.curve.scale_to(np.ones(1), self.in_full.power / self.antennas)

    @functools.cached_property
    def drive_limit(self) -> float:
        shared = self.kind == "per-antenna" and self.is_reachable
        return min(self.even_drive, self.max_drive) if shared else self.max_drive

    def spent(self, drives: np.ndarray) -> float:
        return float(self.curve(drives).sum()) * (self.antennas / len(drives))

    def share(self, rows: int) -> float:
        """The whole budget as a sum over this many rows, each counted once."""
        return self.in_full.power * (rows / self.antennas)

    def scale(self, precoder: np.ndarray) -> float:
        """The factor at which a precoder spends the whole budget."""
        drives = row_powers(precoder)
        try:
            return math.sqrt(self.curve.scale_to(drives, self.share(len(drives))))
        except UnreachablePowerError as error:
            raise UnreachablePowerError(
                f"power_dbm is more than the amplifiers deliver with a precoder that drives "
                f"{np.count_nonzero(drives)} of the {len(drives)} antennas"
            ) from error

    def scaled(self, precoder: np.ndarray) -> np.ndarray:
        """A start at the whole budget. If no factor reaches that, its drives are evened out first.

        That happens near saturation, with an amplifier whose output falls again.
        """
        for _ in range(_EVENING_STEPS):
            with contextlib.suppress(UnreachablePowerError):
                return self.scale(precoder) * precoder
            precoder = precoder / (row_powers(precoder)[:, None] + 1e-300) ** 0.25
        return self.scale(precoder) * precoder

    def manifold(self, shape: tuple[int, int]) -> EmbeddedManifold:
        """The precoders that spend the budget. A ceiling is a bound instead, and leaves all."""
        if self.is_ceiling:
            return ComplexSpace(shape, math.sqrt(shape[0] * self.even_drive), seed=0)
        if self.has_equal_shares:
            return PerAntennaPower(shape, math.sqrt(self.even_drive), seed=0)
        return OutputPower(shape, self.share(shape[0]), self.curve, seed=0)
