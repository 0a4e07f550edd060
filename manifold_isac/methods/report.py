"""A design as text."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from manifold_isac._tables import facts
from manifold_isac.methods.settings import Settings
from manifold_isac.metrics.report import bounds_table, receiver_table, scenario_facts, score_facts

if TYPE_CHECKING:
    from manifold_isac.methods.result import DesignResult


def design_report(result: "DesignResult", origin: str | None = None) -> str:
    """`origin` says where the channel came from."""
    settings, scenario = result.settings, result.scenario
    effort = f"{len(result.history) - 1} iterations, {result.time:.2f} s"
    lines = scenario_facts(scenario, origin) | {
        "Design": f"{settings.method}, {', '.join(_hardware(settings))}",
        "Stopped": f"{result.stop_reason} ({effort}). {result.stop_reason.advice}",
    }
    if settings.minimize or settings.goal_name != "objective":
        verb = "minimize" if settings.minimize else "maximize"
        lines["Goal"] = f"{verb} {settings.goal_name}: {result.goal_value:.6g}"
    lines |= score_facts(scenario, result.evaluation)
    if settings.phase_error_deg:
        lines["Nominal"] = f"objective {result.nominal.objective:.4f} bit/s/Hz without phase errors"
    if result.digital_objective is not None:
        lines["Digital"] = f"{result.digital_objective:.4f} bit/s/Hz before the decomposition"
    if result.power_drift is not None:
        lines["Drift"] = f"{result.power_drift:+.2%} in output power, removed by rescaling"
    tables = [facts(lines), receiver_table(scenario, result.evaluation)]
    return "\n\n".join([*tables, bounds_table(result.bounds)] if result.bounds else tables)


def _hardware(settings: Settings) -> Iterable[str]:
    if settings.rf_chains is None:
        yield "fully digital"
    else:
        yield f"{settings.rf_chains} RF chains"
        yield "fully connected" if settings.connection == "full" else "partially connected"
    if settings.subarrays != "runs":
        yield f"subarrays as {settings.subarrays}"
    if settings.phase_bits:
        yield f"{settings.phase_bits}-bit phases"
    if settings.subcarrier_group > 1:
        yield f"subcarriers in groups of {settings.subcarrier_group}"
