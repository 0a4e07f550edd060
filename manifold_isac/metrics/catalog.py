"""The metrics by name."""

import difflib
import functools
import importlib
import pkgutil

from manifold_isac.metrics import families
from manifold_isac.metrics.metric import Metric


@functools.cache
def catalog() -> dict[str, type[Metric]]:
    found = {}
    for module in pkgutil.iter_modules(families.__path__, f"{families.__name__}."):
        for kind in vars(importlib.import_module(module.name)).values():
            if isinstance(kind, type) and issubclass(kind, Metric) and "name" in vars(kind):
                found[kind.name] = kind
    return dict(sorted(found.items()))


def metric_named(name: object, argument: str = "metric") -> type[Metric]:
    if isinstance(name, str) and name in catalog():
        return catalog()[name]
    guesses = difflib.get_close_matches(str(name), catalog(), 1)
    raise ValueError(
        f"{argument}: there is no metric {name!r}"
        f"{f' (did you mean {guesses[0]}?)' if guesses else ''}; "
        f"the metrics are {', '.join(catalog())}"
    )
