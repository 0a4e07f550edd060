"""Gauss-Newton preconditioners for the direct method, and the choice among them."""

from collections.abc import Callable

from manifold_isac.methods.direct.architectures import Architecture, Digital
from manifold_isac.methods.direct.preconditioning.blocks import Blocks
from manifold_isac.methods.direct.preconditioning.periodic import Periodic
from manifold_isac.methods.direct.preconditioning.stiff_rows import StiffRows
from manifold_isac.methods.starts import is_solved_by_its_start
from manifold_isac.metrics.aim import Reading
from manifold_isac.model.leading_terms import LeadingTerms
from manifold_isac.solvers.lagrangian import Penalty

_MAX_ROWS = 200
_MAX_JACOBIAN_ENTRIES = 2**24


def gauss_newton(
    architecture: Architecture, read: Callable[..., Reading], penalty: Penalty | None
) -> Periodic | None:
    """The preconditioner with as many stiff directions as pay for themselves, if any do."""
    link = architecture.spec.link
    if not link.band.is_wide:
        leakage = 2 * link.users * (link.streams - 1)
        distortion = len(link.receivers) * link.streams**2 * (link.streams + 1) * (link.terms > 1)
        for rows, with_distortion in (leakage + distortion, True), (leakage, False):
            if 0 < rows <= _MAX_ROWS and rows * architecture.manifold.dim <= _MAX_JACOBIAN_ENTRIES:
                terms = LeadingTerms(link, distortion=with_distortion)
                return StiffRows(architecture, read, penalty, terms, rows)
        is_digital = isinstance(architecture, Digital)
        if not leakage or (is_digital and is_solved_by_its_start(architecture.spec)):
            return None
    return Blocks(architecture, read, penalty) if Blocks.can_hold(architecture) else None
