"""Warnings for results that are computed correctly but may not mean much."""

from collections.abc import Iterator

import numpy as np

from manifold_isac._units import to_db
from manifold_isac.model.scenario import Scenario

_FAINT_SNR_DB = -10
_NOISELESS_SNR_DB = 100
_LOPSIDED_DB = 30


def concerns(scenario: Scenario, drives: np.ndarray) -> tuple[str, ...]:
    return (
        *_about_levels(scenario),
        *_about_precoder(scenario, drives),
        *_about_budget(scenario, drives),
    )


def _about_levels(scenario: Scenario) -> Iterator[str]:
    users, peaks, weights = scenario.users, scenario.peak_snr_db, scenario.weights
    if users > scenario.antennas:
        yield (
            f"the channel has more users ({users}) than antennas ({scenario.antennas}); "
            "its rows should be the users"
        )
    if scenario.fractional_bandwidth and scenario.channel.ndim == 2:
        yield "fractional_bandwidth has no effect, since the channel has no axis of subcarriers"
    if not weights[:users].any():
        return
    user, target = peaks[:users].max(), peaks[users:].max()
    if not _FAINT_SNR_DB <= user <= _NOISELESS_SNR_DB:
        yield (
            f"the strongest user's SNR is at best {user:.0f} dB; normalize the channel, "
            "or set noise_dbm to suit its path loss"
        )
    users_ignored = target - user > _LOPSIDED_DB
    target_ignored = user - target > _LOPSIDED_DB and target < _FAINT_SNR_DB
    if weights[users:].any() and (users_ignored or target_ignored):
        level = "weaker" if users_ignored else "stronger"
        yield (
            f"the users are {abs(target - user):.0f} dB {level} than the target, so the trade-off "
            "between them means little; normalize the channel, or set target_gain to match it"
        )


def _about_precoder(scenario: Scenario, drives: np.ndarray) -> Iterator[str]:
    peak, valid = drives.max(), scenario.amplifier.valid_drive_mw
    if peak > valid * (1 + 1e-9):
        yield (
            f"{np.sum(drives > valid)} of {len(drives)} antennas are driven above "
            f"{to_db(valid):.2f} dBm (up to {to_db(peak):.2f} dBm), where the amplifier model no "
            "longer holds; set max_drive_dbm or lower power_dbm"
        )
    if peak > scenario.max_drive_mw * (1 + 1e-9):
        limit = scenario.max_drive_dbm
        yield f"the drive reaches {to_db(peak):.2f} dBm, above max_drive_dbm={limit:g}"


def _about_budget(scenario: Scenario, drives: np.ndarray) -> Iterator[str]:
    budget = scenario.power_budget
    lowest = 0 if budget.is_ceiling else 1 - 1e-3
    power, side = budget.spent(drives), "input" if budget.kind == "input" else "output"
    if not lowest <= power / budget.power <= 1 + 1e-3:
        yield (
            f"the precoder's {side} power is {to_db(power):.2f} dBm, "
            f"{'above' if budget.is_ceiling else 'not'} the budget of {scenario.power_dbm:g} dBm"
        )
    elif budget.kind == "per-antenna":
        shares = budget.curve(drives) * budget.antennas / budget.power
        if not lowest <= shares.min() <= shares.max() <= 1 + 1e-3:
            yield (
                f"the antennas send from {shares.min():.1%} to {shares.max():.1%} of their equal "
                "shares of the per-antenna budget"
            )
