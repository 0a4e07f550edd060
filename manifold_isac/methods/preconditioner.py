"""Gauss-Newton preconditioners for the direct method.

A good precoder keeps leakage and distortion in deep nulls, so the cost is stiff in the directions
that fill them, and soft in all others. `StiffRows` inverts that exactly while the nulls are few.
`Blocks` does it stream by stream, for a wide band or many users.

Each stage gives the Jacobians by its own variables. A variable that comes with none is scaled to
its length in `Variables`, so a new stage needs no change here.
"""

import abc
from typing import Any, Protocol

import numpy as np
from scipy.linalg import lapack

from manifold_isac._numerics import damped, row_powers
from manifold_isac._problems import Point, Variables
from manifold_isac.methods.transmitter import Amplitudes, Block, Transmitter
from manifold_isac.metrics.families.power import Drive
from manifold_isac.metrics.goal import Reading
from manifold_isac.model.leading_terms import LeadingTerms, real_jacobian
from manifold_isac.model.reception import RECEIVERS, Link, Reception, Sensitivity
from manifold_isac.solvers.lagrangian import Penalty

_MAX_ROWS = 200
_MAX_JACOBIAN_ENTRIES = 2**24
# Each of these costs a backward pass.
_MAX_CONSTRAINT_ROWS = 16
_NORMAL_STIFFNESS = 1e3
# Relative to a typical row: no row is taken to be softer than this, nor softer along than across.
_SOFTEST = 0.02
_SOFTEST_ALONG = 0.3
_MAX_ENTRIES = 2**23
_MAX_COUPLED_PHASES = 2048
# Coupling the phases pays while it takes at most this many products for each pair of inputs.
_MAX_COUPLING_WORK = 2**13


class Differentiable(Protocol):
    """What a preconditioner asks of a `Problem`."""

    @property
    def link(self) -> Link: ...
    @property
    def transmitter(self) -> Transmitter: ...
    @property
    def variables(self) -> Variables: ...
    @property
    def reading(self) -> Any: ...
    def gradients(self, named: Point, reception: Reception, by: Sensitivity) -> Point: ...
    def jacobians(
        self, named: Point, reception: Reception, amplitudes: Amplitudes
    ) -> dict[str, Block]: ...


def gauss_newton(problem: Differentiable, penalty: Penalty | None) -> "Preconditioner | None":
    """The preconditioner with as many stiff directions as pay for themselves, if any do."""
    link = problem.link.behind_combiners
    if not link.band.is_wide:
        receivers, streams = link.wanted.shape
        leakage = 2 * int(link.unwanted.sum())
        distortion = receivers * streams**2 * (streams + 1) * (link.terms > 1)
        for rows, with_distortion in (leakage + distortion, True), (leakage, False):
            if (
                0 < rows <= _MAX_ROWS
                and rows * problem.variables.manifold.dim <= _MAX_JACOBIAN_ENTRIES
            ):
                return StiffRows(
                    problem, penalty, LeadingTerms(link, distortion=with_distortion), rows
                )
        # With nothing stiff, only variables of different stages need scaling to each other.
        if not leakage and len(problem.variables.manifolds) == len(problem.transmitter.variables):
            return None
    entries = link.band.subcarriers * link.streams * link.user_rows * problem.transmitter.chains
    return Blocks(problem, penalty) if entries <= _MAX_ENTRIES else None


class Preconditioner(abc.ABC):
    """The curvature changes slowly, so it is factored anew only at every `period`-th point."""

    period: int

    def __init__(self, problem: Differentiable, penalty: Penalty | None) -> None:
        self._problem, self._variables, self._penalty = problem, problem.variables, penalty
        self._points_seen, self._key = 0, b""

    def __call__(self, point: Any, tangent_vector: Any) -> Any:
        named, gradients = self._visit(point), self._variables.named(tangent_vector)
        steps = self._solve(named, gradients)
        for name, manifold in self._variables.manifolds.items():
            if name in steps:
                steps[name] = manifold.projection(named[name], steps[name])
            else:
                steps[name] = (
                    np.float64(self._variables.lengths[name] ** 2 / self._curvature)
                    * gradients[name]
                )
        return self._variables.point(steps)

    @abc.abstractmethod
    def _rebuild(
        self, named: Point, reading: Reading, reception: Reception, by: Sensitivity
    ) -> None:
        """`reception` has an SINDR for each row, and `by` the cost's derivatives by that."""

    @abc.abstractmethod
    def _solve(self, named: Point, gradients: Point) -> Point:
        """The steps of the variables that it models."""

    def _visit(self, point: Any) -> Point:
        named = self._variables.named(point)
        if (key := named["weights"].tobytes()) != self._key:
            if self._points_seen % self.period == 0:
                reading, penalty = self._problem.reading(point), self._penalty
                weights = np.ones(1) if penalty is None else penalty.weights(reading.values)
                reception, by = reading.reception.by_row(reading.sensitivity(weights))
                # Away from the nulls, and over the length that a variable's sizes give.
                self._curvature = 4 * by.leverage() or 1.0
                self._rebuild(named, reading, reception, by)
            self._key = key
            self._points_seen += 1
        return named


class StiffRows(Preconditioner):
    """For a few stiff directions: the leakage and distortion amplitudes, and bounds that bind.

    An amplitude's weight is the cost's derivative by its power. With J their weighted real
    Jacobian, the Hessian is close to the `SoftCurvature` plus J^T J, which Woodbury's identity
    inverts in time linear in the antennas.
    """

    # What it leaves of the curvature changes so fast that older pairs mislead L-BFGS.
    suggested_memory = 4

    def __init__(
        self, problem: Differentiable, penalty: Penalty | None, terms: LeadingTerms, rows: int
    ) -> None:
        super().__init__(problem, penalty)
        self._terms, self.period = terms, 9 + rows // 25
        self._rows, self._columns = np.nonzero(terms.unwanted)

    def on_coordinates(self, point: Any, gradient: np.ndarray) -> np.ndarray:
        """For `LBFGS`, which projects its direction only once."""
        self._visit(point)
        if self._modelled is self._variables:
            return self._inverse(gradient)
        manifold = self._variables.manifold
        return manifold.flatten(self(point, manifold.unflatten(gradient)))

    def _solve(self, named: Point, gradients: Point) -> Point:
        variables, manifold = self._modelled, self._modelled.manifold
        step = self._inverse(manifold.flatten(variables.point(gradients)))
        return variables.named(manifold.unflatten(step))

    def _inverse(self, gradient: np.ndarray) -> np.ndarray:
        stiff = lapack.dpotrs(self._factor, self._softened.dot(gradient))[0].dot(self._softened)
        return self._soft.solve(gradient) - stiff

    def _rebuild(
        self, named: Point, reading: Reading, reception: Reception, by: Sensitivity
    ) -> None:
        transmitter = self._problem.transmitter
        blocks = self._problem.jacobians(named, reading.reception, self._amplitudes(reception, by))
        manifolds = {name: it for name, it in self._variables.manifolds.items() if name in blocks}
        is_whole = len(manifolds) == len(named)
        self._modelled = self._variables if is_whole else Variables(manifolds)
        sizes = {
            name: np.broadcast_to(blocks[name].sizes, blocks[name].jacobian.shape[1])
            for name in manifolds
        }
        self._soft = SoftCurvature(sizes, self._curvature)
        rows = [np.hstack([blocks[name].jacobian for name in manifolds])]
        if transmitter.weights_are_drives:
            # A cubic responds about alike at all drives.
            if reception.input_link.terms > 2:
                self._soft.adapt_to_amplifiers(reception, by, self._terms.count)
            self._soft.stiffen_drives(reception, self._drive_curvatures(reading))
            if self._soft.is_uneven and not transmitter.budget.is_ceiling:
                rows.append(self._off_budget(reception))
        jacobian = np.vstack([*rows, *self._binding(named, reading)])
        self._softened = self._soft.solve(jacobian)
        self._factor = lapack.dpotrf(damped(self._softened.dot(jacobian.T), 1.0), clean=False)[0]

    def _amplitudes(self, reception: Reception, by: Sensitivity) -> Amplitudes:
        is_leakage = self._columns < reception.input_link.streams
        by_powers = np.where(is_leakage, by.interference[self._rows], by.distortion[self._rows])
        weights = np.sqrt(2 * np.maximum(by_powers, 0))[:, None]
        components, derivatives = self._terms.linearize(reception.weights)
        receivers = weights * reception.input_rows[RECEIVERS][self._rows]
        jacobian = real_jacobian(receivers[:, :, None] * derivatives[self._columns])
        return Amplitudes(reception, self._rows, weights * components[self._columns], jacobian)

    def _off_budget(self, reception: Reception) -> np.ndarray:
        """The budget's normal as a stiff direction, or projecting a step would spoil its shape."""
        slopes = self._problem.transmitter.budget.curve(reception.input_drives, 1)
        row = self._soft.of_weights(slopes[:, None] * reception.weights)
        return row * (_NORMAL_STIFFNESS / row.dot(self._soft.solve(row))) ** 0.5

    def _is_on_rows(self, term: Any) -> bool:
        """A limit on the drives curves each row of the weights alone, which costs no stiff row."""
        is_limit = isinstance(term.metric, Drive) and getattr(term, "is_uniform", False)
        return is_limit and self._problem.transmitter.weights_are_drives

    def _drive_curvatures(self, reading: Reading) -> np.ndarray | None:
        """The penalty's second derivative by the logarithm of each antenna's drive."""
        terms = zip(reading.aim.terms, reading.aim.spans, strict=True)
        if self._penalty is None or not (spans := [at for it, at in terms if self._is_on_rows(it)]):
            return None
        return np.sum([self._penalty.curvatures(reading.values)[span] for span in spans], axis=0)

    def _binding(self, named: Point, reading: Reading) -> list[np.ndarray]:
        """The gradients of the values that the penalty curves, times the root of that curvature."""
        if self._penalty is None:
            return []
        variables, manifold = self._modelled, self._modelled.manifold
        curvatures = self._penalty.curvatures(reading.values)
        rows: list[np.ndarray] = []
        for term, span in zip(reading.aim.terms, reading.aim.spans, strict=True):
            active = span.start + np.flatnonzero(curvatures[span])
            if self._is_on_rows(term) or len(rows) + len(active) > _MAX_CONSTRAINT_ROWS:
                continue
            for index in active:
                weights = np.zeros(len(curvatures))
                if span.start == 0:  # Only differences between the costs are stiff.
                    weights[active] = -1 / len(active)
                weights[index] += 1
                by = reading.sensitivity(weights * curvatures[index] ** 0.5)
                gradient = variables.point(self._problem.gradients(named, reading.reception, by))
                rows.append(manifold.flatten(manifold.projection(variables.point(named), gradient)))
        return rows


class SoftCurvature:
    """The cost's curvature away from the stiff directions. It solves for flattened vectors.

    The cost feels an amplifier's output, not its input. A saturated amplifier hardly responds to
    its row of the weights, and one at the end of a polynomial's range responds violently to the
    row's length. By the amplifier's series, a small change d of a row changes the output by

        |d|^2 sum_m (m + 1) |b_m|^2  across the row,    |d|^2 sum_m |b_m + 2 p b_m'|^2  along it.

    Each term costs the price of output power, and a distortion term also what receivers hear of it.

    Args:
        sizes: For each variable, the length over which each coordinate meets that curvature.

    Attributes:
        is_uneven: Whether the rows of the weights differ in their curvature.
    """

    def __init__(self, sizes: dict[str, np.ndarray], curvature: float) -> None:
        ends = np.cumsum([len(each) for each in sizes.values()]).tolist()
        self._spans = dict(zip(sizes, map(slice, [0, *ends], ends), strict=False))
        self._curvature, self.is_uneven = curvature, False
        self._compliances = np.concatenate(list(sizes.values())) ** 2 / curvature
        # Each row's curvatures, relative to that of all.
        self._across: Any = 1.0
        self._along: Any = 1.0

    def adapt_to_amplifiers(self, reception: Reception, by: Sensitivity, known: int) -> None:
        """The first `known` terms of the series count as stiff already."""
        link, drives = reception.input_link, reception.input_drives
        gains, changes = link.amplifier.series(drives, link.terms)
        powers, total = np.square(np.abs(gains)), drives.sum()
        heard = np.maximum(by.distortion, 0) @ np.square(np.abs(reception.input_rows[RECEIVERS]))
        orders = np.arange(1, link.terms + 1)[:, None]
        prices = total / (powers @ drives).sum() + (orders > known) * (
            2 * total / self._curvature * heard
        )
        self._across = np.sum(prices * orders * powers, axis=0) + _SOFTEST
        along = np.sum(prices * np.square(np.abs(gains + 2 * changes)), axis=0) + _SOFTEST
        self._along, self.is_uneven = np.maximum(along, _SOFTEST_ALONG * self._across), True
        for name in self._spans.keys() & {"phases", "weights"}:
            by_row = self._compliances[self._spans[name]].reshape(len(drives), -1)
            by_row /= self._across[:, None]

    def stiffen_drives(self, reception: Reception, curvatures: np.ndarray | None) -> None:
        """Adds a curvature by the logarithm of each antenna's drive, and completes the model."""
        drives = reception.input_drives + 1e-300
        unit = drives.sum() / self._curvature
        if curvatures is not None and curvatures.any():
            by_row = np.bincount(reception.input_link.feeds, curvatures)
            self._along, self.is_uneven = self._along + 4 * unit * by_row / drives, True
        if self.is_uneven:
            self._rows = (reception.weights / np.sqrt(drives)[:, None]).view(float)
            self._responses = (unit * (1 / self._along - 1 / self._across))[:, None] * self._rows

    def of_weights(self, by_weights: np.ndarray) -> np.ndarray:
        vector = np.zeros(len(self._compliances))
        vector[self._spans["weights"]] = by_weights.view(float).ravel()
        return vector

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        """For one vector or a stack."""
        result = vectors * self._compliances
        if self.is_uneven:
            stack, weights = vectors.shape[:-1], (..., self._spans["weights"])
            along = np.vecdot(vectors[weights].reshape(*stack, *self._rows.shape), self._rows)
            result[weights] += (along[..., None] * self._responses).reshape(*stack, -1)
        return result


class Blocks(Preconditioner):
    """For a wide band, or for many users.

    The weights of one stream on one group of subcarriers meet the curvature H = mu I + L^H L. Here
    mu is the price of power. L holds the channel rows of the users who suffer from that stream,
    each times the root of the cost's derivative by that leakage. Streams and groups barely
    interact, so each H is inverted alone. The phases move the leakage of all of them, and the
    weights can repair most of that. A Schur complement says what is left. Distortion is spread over
    so many directions that none of them is stiff.

    With L = P s Q^H, let V = s Q^H / sqrt(mu + s^2), so that H^-1 = (I - V^H V) / mu. With J the
    leakage's Jacobian by the angles, let U = P^H J / sqrt(mu + s^2). The weights then answer the
    angles t with -V^H U t, which leaves the angles the curvature Re(J^H J - U^H s^2 U). Blocks have
    the axes (groups, streams).
    """

    period = 5

    def _rebuild(
        self, named: Point, reading: Reading, reception: Reception, by: Sensitivity
    ) -> None:
        transmitter = self._problem.transmitter
        link, beamformer = reception.input_link, transmitter.beamformer(named)
        self._band, phases, digital = link.band, beamformer.phases, beamformer.digital
        self._price = 0.75 * self._curvature / (reception.input_drives.sum() or 1.0)
        # In a large group, three rows for each weight show the curvature as well as all do.
        self._stride = max(1, self._band.group // max(8, 3 * len(digital) // link.user_rows))
        # The root of the derivative by each leakage: (groups, streams, subcarriers of one, users).
        roots = np.sqrt(self._stride * np.maximum(by.interference[..., : link.user_rows], 0))
        roots = self._grouped(roots)
        self._roots = (roots * self._band.factors)[:, None] * link.unwanted[: link.user_rows].T[
            :, None
        ]

        gains = link.amplifier.series(reception.input_drives, 1)[0][0]
        rows, self._whitening = reception.input_rows[RECEIVERS] * gains, None
        if phases is not None and beamformer.fully_connected:
            whitening = _whitening(phases)
            # Such an array's point holds the weights at another scale than they are sent.
            self._whitening = whitening * (
                np.linalg.norm(named["weights"]) / np.linalg.norm(digital)
            )
            left, values = self._factor_weights(rows @ (phases @ whitening))
        else:
            left, values = self._factor_weights(rows)
        if "phases" not in named:
            return

        # For each phase shifter: its chain, the rows of its antenna, and the power through it.
        powers = row_powers(digital) + 0.1 * row_powers(digital).mean()
        if beamformer.fully_connected:
            antennas, chains = np.indices(named["phases"].shape).reshape(2, -1)
        else:
            antennas, chains = (
                np.arange(named["phases"].size),
                np.indices(named["phases"].shape)[0].ravel(),
            )
            rows, powers = reception.antenna_rows[RECEIVERS] * gains[chains], powers / link.copies
        own, weights = self._price * powers[chains], self._blocks(digital)
        pairs, count = link.streams * link.user_rows, len(chains)
        self._coupling: np.ndarray | None = None
        if (
            count <= _MAX_COUPLED_PHASES
            and self._roots.size * count <= _MAX_ENTRIES
            and pairs * count**2 <= _MAX_COUPLING_WORK * link.inputs**2
        ):
            turns = 1j * named["phases"].ravel() * weights[..., None, chains]
            self._factor_angles(self._leakage(rows[..., antennas]) * turns, own, left, values)
        else:
            reach = self._grouped(np.abs(rows[..., : link.user_rows, :]) ** 2)
            reach = np.einsum("gkmu,gmun->gkn", self._roots**2, reach, optimize=True)
            leaked = reach.reshape(-1, reach.shape[-1]).T @ np.abs(digital.T) ** 2
            self._diagonal = own + leaked[antennas, chains]

    def _grouped(self, values: np.ndarray) -> np.ndarray:
        return self._band.grouped(values)[:, :: self._stride]

    def _leakage(self, rows: np.ndarray) -> np.ndarray:
        """Each block's weighted rows."""
        users = self._grouped(rows[..., : self._roots.shape[-1], :])
        blocks = self._roots[..., None] * users[:, None]
        return blocks.reshape(*blocks.shape[:2], -1, rows.shape[-1])

    def _blocks(self, matrix: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(matrix.T).reshape(*self._roots.shape[:2], -1)

    def _factor_weights(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Keeps V. Returns P / sqrt(mu + s^2), and s."""
        left, values, right = np.linalg.svd(self._leakage(rows), full_matrices=False)
        # Beyond a condition number of 1e12, I - V^H V would be rounding noise.
        norms = np.sqrt(self._price + (1 + 1e-12) * values**2)
        self._stiff = right * (values / norms)[..., None]
        return left / norms[..., None, :], values

    def _factor_angles(
        self, jacobian: np.ndarray, own: np.ndarray, left: np.ndarray, values: np.ndarray
    ) -> None:
        coupling = left.conj().mT @ jacobian
        jacobian, repaired, self._coupling = (
            np.ascontiguousarray(each.reshape(-1, len(own)).T).view(float)
            for each in (jacobian, coupling * values[..., None], coupling)
        )
        schur = jacobian @ jacobian.T - repaired @ repaired.T
        schur.flat[:: len(own) + 1] += own + 1e-12 * np.vdot(jacobian, jacobian)
        self._factor = lapack.dpotrf(schur, clean=False)[0]

    def _solve(self, named: Point, gradients: Point) -> Point:
        whitening = self._whitening
        blocks = self._blocks(
            gradients["weights"] if whitening is None else whitening.conj().T @ gradients["weights"]
        )
        stiff, turns = (self._stiff @ blocks[..., None]).ravel(), {}
        if "phases" in named:
            by_angles = (gradients["phases"] * named["phases"].conj()).imag.ravel()
            if self._coupling is None:
                angles = by_angles / self._diagonal
            else:
                by_angles = by_angles - self._coupling @ stiff.view(float)
                angles = lapack.dpotrs(self._factor, by_angles)[0]
                stiff += (self._price * angles @ self._coupling).view(complex)
            turns = {"phases": 1j * named["phases"] * angles.reshape(named["phases"].shape)}
        removed = (stiff.conj().reshape(*blocks.shape[:2], 1, -1) @ self._stiff).conj()
        step = (blocks - removed[:, :, 0]).reshape(-1, blocks.shape[-1]).T
        step = np.multiply(step, 1 / self._price, order="C")
        return turns | {"weights": step if whitening is None else whitening @ step}


def _whitening(phases: np.ndarray) -> np.ndarray:
    """W, for which `phases @ W` has nearly orthonormal columns."""
    gram = phases.conj().T @ phases + 1e-3 * len(phases) * np.eye(phases.shape[1])
    return np.linalg.inv(np.linalg.cholesky(gram, upper=True))
