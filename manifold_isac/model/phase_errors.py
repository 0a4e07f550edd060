"""What arrives on average when each phase shifter has an independent Gaussian error."""

import copy
import math
from typing import NamedTuple

import numpy as np

from manifold_isac.model.emission import flat_shares
from manifold_isac.model.limits import check_entries
from manifold_isac.model.reception import (
    RECEIVERS,
    Gradients,
    Link,
    Reception,
    Rows,
    Sensitivity,
    by_subarray,
)


class PhaseErrors(NamedTuple):
    """The errors of one hybrid beamformer.

    Attributes:
        degrees: Their standard deviation.
        weights: The digital weights as users see them, if the array is fully connected.
    """

    degrees: float
    weights: np.ndarray | None

    def expected(self, nominal: Reception) -> "ExpectedReception":
        weights = None if self.weights is None else nominal.band.matrix(self.weights)
        return ExpectedReception(nominal.raw, math.radians(self.degrees) ** 2, weights)


class ExpectedReception(Reception):
    """The mean powers over the errors. Drives and emission stay those of the nominal precoder.

    With the variance v, the share k = exp(-v) of each power stays coherent. The rest is scattered
    by each antenna n on its own, so that no null keeps it from a receiver with the channel g:

        stream j:    (1 - k) sum_n |g_n|^2 |b_0|^2 L_nj
        distortion:  (1 - k) sum_n |g_n|^2 sum_(q >= 1) |b_q|^2 (p_n / C + m_q (L_n - p_n / C))

    Here p are the drives and b_q(p) the amplifier's series. An antenna has C phase shifters, which
    together carry the load L_nj of stream j, and L_n of all streams. For C = 1 an error only turns
    the output, and on one carrier both lines are exact. For C > 1 the second is an estimate. The
    errors then also move the precoder's row of K entries in its other 2K - 1 real directions. Term
    q magnifies the power of a move by (2q + 1)^2 along the row and by 2q + 1 across it, and m_q is
    the mean of these. In a wide band the scattered distortion is taken to be flat.

    Chains that cancel each other have L > p, and their errors add power beyond the budget. The
    signal is divided by that excess, or a design would seek it out.

    Args:
        nominal: The reception without errors.
        variance: v, in rad^2.
        weights: The digital weights of a fully connected array. Left out, C = 1.
    """

    def __init__(
        self,
        nominal: Reception,
        variance: float,
        weights: np.ndarray | None = None,
    ) -> None:
        vars(self).update(vars(nominal))
        link, drives = nominal.input_link, nominal.input_drives
        self._nominal, self._errors = nominal, (variance, weights)
        self._kept, self._lost = math.exp(-variance), -math.expm1(-variance)
        self._is_shared = weights is not None
        self._chains = nominal._streams if weights is None else link.band.streams(weights)
        self._loads = self._over_chains(np.square(np.abs(self._chains)))
        self._totals = link.band.mean(self._loads.sum(axis=-2))

        gains, changes = link.amplifier.series(drives, link.terms)
        factors = self._lost * _scatter_factors(link, 1 if weights is None else len(weights))
        self._factors = factors @ np.square(np.abs(gains))
        self._slopes = factors @ (2 * (gains.conj() * changes).real) / (drives + 1e-300)
        linear, by_load, by_drive = self._factors
        self._spill = linear * self._loads
        self._reach = self._over_subarrays(np.square(np.abs(self.antenna_rows[RECEIVERS])))
        scattered = self._reach @ self._spill.mT

        total_load = self._totals.mean() / (drives.mean() + 1e-300)
        self._excess = max(1.0, self._kept + self._lost * total_load)
        signal = self._kept * nominal.signal + np.vecdot(scattered, link.wanted)
        self.signal = signal / self._excess
        self.interference = self._kept * nominal.interference + np.vecdot(scattered, link.unwanted)
        self.distortion = self._kept * nominal.distortion
        self.distortion += self._reach @ (by_load * self._totals + by_drive * drives)
        self.impairment = 1 + self.interference + self.distortion
        self.sindr = self.signal / self.impairment
        self.probed = {name: self._probe(name, self.antenna_rows[name]) for name in nominal.probed}

    @property
    def nominal(self) -> Reception:
        return self._nominal

    def like(self, link: Link, rows: Rows) -> "ExpectedReception":
        return ExpectedReception(self._nominal.like(link, rows), *self._errors)

    def user_covariances(self) -> tuple[np.ndarray, np.ndarray]:
        link, (_, by_load, by_drive) = self.input_link, self._factors
        rows, wanted = link.by_user(self.antenna_rows[RECEIVERS]), link.by_user(link.wanted)[:, :1]
        spill, distortion = (
            self._spill[..., None, :, :],
            by_load * self._totals + by_drive * self.input_drives,
        )
        scattered = wanted @ spill, (1 - wanted) @ spill + distortion
        own, others = (
            self._kept * coherent + (rows * powers.repeat(link.copies, -1)) @ rows.conj().mT
            for coherent, powers in zip(self._nominal.user_covariances(), scattered, strict=True)
        )
        return own / self._excess, others

    def with_probes(self, probes: Rows) -> "ExpectedReception":
        twin = copy.copy(self)
        twin._nominal = self._nominal.with_probes(probes)
        twin.probed = {name: twin._probe(name, rows) for name, rows in probes.items()}
        return twin

    def _probe(self, name: str, rows: np.ndarray) -> np.ndarray:
        """Probes add up their streams, so what each antenna scatters can be one more stream."""
        entries = self.band.subcarriers * math.prod(rows.shape[-2:])
        check_entries(f"{name} under phase errors", entries)
        coherent = math.sqrt(self._kept / self._excess) * self._nominal.probed[name]
        return np.concatenate([coherent, rows * self._probe_factors()], axis=-1)

    def _probe_factors(self) -> np.ndarray:
        spill = self._spill.sum(axis=-2, keepdims=True).repeat(self.input_link.copies, -1)
        return np.sqrt(spill / self._excess)

    def _over_chains(self, values: np.ndarray) -> np.ndarray:
        return values.sum(axis=-1, keepdims=True) if self._is_shared else values

    def _over_subarrays(self, values: np.ndarray) -> np.ndarray:
        return by_subarray(values, (self.input_link.inputs, -1)).sum(axis=-1)

    def gradients(self, by: Sensitivity, by_rows: bool = False) -> Gradients:
        back, by_chains, by_reach = self.pull_back(by)
        gradients = self._nominal.gradients(back, by_rows)
        if by_rows:
            reached = by_reach.repeat(self.input_link.copies, -1) * self.antenna_rows[RECEIVERS]
            gradients.rows[RECEIVERS] += 2 * reached
            for name, adjoint in by.probed.items():
                spilt = 2 * adjoint[..., self.input_link.streams :] * self._probe_factors()
                gradients.rows[name] += spilt.reshape(-1, *gradients.rows[name].shape).sum(axis=0)
        if self._is_shared:
            return gradients._replace(chain_weights=by_chains)
        return gradients._replace(weights=gradients.weights + by_chains)

    def pull_back(self, by: Sensitivity) -> tuple[Sensitivity, np.ndarray, np.ndarray]:
        """Derivatives by the nominal reception, by the digital weights (twice), and by |g_rn|^2.

        With Z (receivers, streams) the derivative by the scattered powers, that by what input n
        spills of stream j is sum_r |g_rn|^2 Z_rj. It divides between the load, and the drive inside
        b_0. The distortion and the excess add to both. The gradient by a weight is twice that
        weight times the derivative by its load.
        """
        link, drives, spill = self.input_link, self.input_drives, self._spill
        by_signal, back = by.signal / self._excess, by.nominal.copy()
        back.signal += self._kept * by_signal
        back.interference += self._kept * by.interference
        back.distortion += self._kept * by.distortion
        if by.emitted is not None:
            back.add_emitted(by.emitted)
        if by.precoder is not None:
            back.add_precoder(by.precoder)

        by_scattered = np.where(link.wanted, by_signal[..., None], by.interference[..., None])
        by_spill = by_scattered.mT @ self._reach
        by_log_excess = -np.vdot(by.signal, self.signal)
        for name, adjoint in by.probed.items():
            back.add_probed(name, adjoint[..., : link.streams] * (self._kept / self._excess) ** 0.5)
            shares = (adjoint.conj() * self.probed[name]).real.sum(axis=-2, keepdims=True)
            by_log_spill = self._over_subarrays(shares[..., link.streams :])
            by_spill += by_log_spill / (spill.sum(axis=-2, keepdims=True) + 1e-300)
            by_log_excess -= shares.sum()

        by_own = _sum_to_inputs(by.distortion[..., None] * self._reach)
        linear, by_load, by_drive = self._factors
        by_factors = [
            _sum_to_inputs(by_spill * self._loads),
            by_own * self._totals,
            by_own * drives,
        ]
        by_drives = np.sum(by_factors * self._slopes, axis=0) + by_own * by_drive
        by_totals = by_own * by_load
        if self._excess > 1:
            by_ratio = by_log_excess * self._lost / (self._excess * drives.sum())
            by_totals += by_ratio
            by_drives -= by_ratio * self._totals.mean() / drives.mean()
        back.drives += by_drives[link.feeds] / link.copies + by.drives
        by_loads = self._over_chains(by_spill * linear + by_totals / link.band.subcarriers)
        own = by_load * self._totals + by_drive * drives
        by_reach = by_scattered @ spill + by.distortion[..., None] * own
        return back, 2 * link.band.gather(by_loads * self._chains), by_reach


def _scatter_factors(link: Link, shifters: int) -> np.ndarray:
    """Each term's factor (column) in the spill, and in the distortion by load and by drive."""
    degrees = 2 * np.arange(link.terms) + 1
    magnified = degrees + degrees * (degrees - 1) / (2 * link.shape[1] - 1)
    in_band = (degrees > 1) * (flat_shares(link.terms)[0] if link.band.is_wide else 1)
    return np.array([degrees == 1, magnified * in_band, (1 - magnified) * in_band / shifters])


def _sum_to_inputs(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, values.shape[-1]).sum(axis=0)
