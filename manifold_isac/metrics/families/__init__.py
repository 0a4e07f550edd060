"""The metrics, one family to a file. A named `Metric` in any file here is known everywhere."""

import difflib
import functools
import importlib
import pkgutil

from manifold_isac.metrics.metric import Metric


@functools.cache
def catalog() -> dict[str, type[Metric]]:
    found = {}
    for module in pkgutil.iter_modules(__path__, f"{__name__}."):
        for kind in vars(importlib.import_module(module.name)).values():
            if isinstance(kind, type) and issubclass(kind, Metric) and "name" in vars(kind):
                found[kind.name] = kind
    return dict(sorted(found.items()))


def metric_named(name: object, argument: str = "metric") -> type[Metric]:
    if isinstance(name, str) and name in catalog():
        return catalog()[name]
    raise ValueError(f"{argument}: {no_such_metric(name)}")


def no_such_metric(name: object) -> str:
    guesses = difflib.get_close_matches(str(name), catalog(), 1)
    hint = f" (did you mean {guesses[0]}?)" if guesses else ""
    return f"there is no metric {name!r}{hint}; the metrics are {', '.join(catalog())}"
