"""The fastest form of the distortion for the sizes at hand."""

import functools
import itertools

from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.model import monomials
from manifold_isac.model.carrier_distortion import (
    BLOCK,
    BlockwiseDistortion,
    DenseDistortion,
    FactoredDistortion,
)
from manifold_isac.model.distortion import CubicDistortion, DistortionForm, NoDistortion
from manifold_isac.model.limits import MAX_ENTRIES, check_entries


def works(terms: int, users: int, antennas: int, receivers: int) -> tuple[int, int]:
    """Of the factored form and of the dense one, as measured, in multiply-adds."""
    counts = [monomials.count(users, degree) for degree in range(1, terms + 1)]
    products = sum(a * b for a, b in itertools.pairwise(counts))
    factored = 3 * receivers * products + 60 * (receivers + users) * sum(counts[:-1])
    return antennas * factored, antennas**2 * (terms - 1) * (2 * (receivers + users) + 80)


def distortion_form(
    amplifier: Amplifier, terms: int, users: int, antennas: int, receivers: int, form: str = "auto"
) -> DistortionForm:
    """The fastest form for these sizes, unless `form` asks for one. See `Link.form`."""
    if terms == 1:
        return functools.partial(NoDistortion, amplifier)
    counts = [monomials.count(users, degree) for degree in range(1, terms + 1)]
    products = sum(a * b for a, b in itertools.pairwise(counts))
    cubic = isinstance(amplifier, PolynomialAmplifier) and amplifier.order == 3
    is_dense = form == "dense"
    if form in ("auto", "score"):
        factored, dense = works(terms, users, antennas, receivers)
        is_dense = factored > dense and not (cubic and users <= 3)
    entries = antennas * max(antennas, receivers * terms)
    if not is_dense:
        widest = max(receivers, users) * max(terms, *counts[:-1], 1)
        entries = max(antennas * widest, receivers * products)
    if form == "score" and (entries > MAX_ENTRIES or (is_dense and antennas > BLOCK)):
        return functools.partial(BlockwiseDistortion, amplifier, terms)
    check_entries(f"{antennas} antennas and {users} users with this amplifier", entries)
    if is_dense:
        return functools.partial(DenseDistortion, amplifier, terms)
    if cubic:
        assert isinstance(amplifier, PolynomialAmplifier)
        return functools.partial(CubicDistortion, amplifier.coefficients.tolist())
    return functools.partial(FactoredDistortion, amplifier, terms)
