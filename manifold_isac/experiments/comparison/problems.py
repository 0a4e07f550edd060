"""The problems of one comparison: those of the suite, by name, and the user's own."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from manifold_isac import _arguments
from manifold_isac.experiments.comparison.instance import Instance, Maker, copies_by
from manifold_isac.experiments.comparison.stages import OURS, Stages
from manifold_isac.experiments.comparison.suite import CLASSICS
from manifold_isac.experiments.realizations import Channels, error_text, seeds
from manifold_isac.experiments.tables import labelled

SUITE = (*OURS, *CLASSICS)
Choice: TypeAlias = str | Sequence[str | Maker] | Mapping[str, str | Maker]


class Problems:
    """Each problem in each realization. The arguments are those of `compare_solvers`.

    Attributes:
        names: How the problems appear in the tables.

    Raises:
        ValueError: Some problem cannot be made.
    """

    def __init__(
        self,
        problems: Choice | None,
        stages: Sequence[str] | None,
        channels: Channels | None,
        seed: int,
        settings: dict[str, Any],
    ) -> None:
        self._seed, self._stages = seed, Stages(channels, seed, settings)
        self._sources: dict[str, Any] = {}
        if problems is None and stages is None:
            stages = self._stages.defaults()
        if stages is not None:
            for stage in labelled("stages", stages).values():
                self._sources[stage] = _arguments.choice("stages", stage, OURS)
        if problems is not None:
            self._add(problems)
        unused = [*settings, *([] if channels is None else ["channels"])]
        if unused and not any(source in OURS for source in self._sources.values()):
            raise ValueError(
                f"{', '.join(unused)} would have no effect: only {', '.join(OURS)} take settings"
            )
        self.names = list(self._sources)
        for name in self.names:
            self.copies(name, 1, 2)

    def copies(self, name: str, realization: int, count: int) -> list[Instance]:
        """One for each solver, since a problem's preconditioner may keep state."""
        source = self._sources[name]
        try:
            if source in OURS:
                return self._stages.copies(source, realization, count)
            make = CLASSICS[source] if isinstance(source, str) else source
            return copies_by(make, seeds(self._seed, realization).channel, count)
        except Exception as error:  # A user's function may raise anything.
            kind = "stage" if source in OURS else "problem"
            cause = error if type(error) is ValueError else error_text(error)
            raise ValueError(f"{kind} {name}: {cause}") from error

    def _add(self, problems: Choice) -> None:
        listed = [problems] if isinstance(problems, str) or callable(problems) else problems
        for name, source in labelled("problems", listed).items():
            if not callable(source):
                _arguments.choice("each of problems, unless a function,", source, ("suite", *SUITE))
            if source == "suite":
                self._add(SUITE)
            elif self._sources.setdefault(str(name), source) != source:
                raise ValueError(f"two problems have the name {name}")
