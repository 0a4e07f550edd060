"""Names for values in tables, and records of them that tell two runs apart."""

import functools
import hashlib
import inspect
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from manifold_isac.amplifiers.amplifier import Amplifier

Label = str | float

# What an optimizer prints or remembers of its last run does not bear on the next.
_INCIDENTAL = ("_verbosity", "_log_verbosity", "_log")
_MAX_DEPTH = 8


def labelled(name: str, values: Any) -> dict[Label, Any]:
    """The values by label: a mapping's own keys, or else a number or text made from each."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise ValueError(f"{name} must be a list of values, or a dict of them, not {values!r}")
    if isinstance(values, Mapping):
        pairs = [(label(key), value) for key, value in values.items()]
    else:
        pairs = [(label(value), value) for value in values]
    if not pairs:
        raise ValueError(f"{name} has no values")
    counts = Counter(text for text, _ in pairs)
    seen: Counter[Label] = Counter()
    result = {}
    for text, value in pairs:
        seen[text] += 1
        if seen[text] > 1 and not hasattr(value, "__dict__"):
            raise ValueError(f"{name} has the value {text} twice")
        result[f"{text} #{seen[text]}" if counts[text] > 1 else text] = value
    return result


def label(value: Any) -> Label:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return label(value[0]) if len(value) == 1 else ",".join(str(label(each)) for each in value)
    if isinstance(value, complex):
        return str(value).strip("()") if value.imag else label(value.real)
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e15 else value
    return value if isinstance(value, int) else "none" if value is None else str(value)


def record(value: Any, depth: int = 0) -> Any:
    """The value in JSON's types. An object appears as its class and its attributes."""
    inner = functools.partial(record, depth=depth + 1)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, numbers.Complex):
        return label(value) if np.isfinite(complex(value)) else str(value)
    if isinstance(value, Amplifier):
        return value.to_dict()
    if inspect.isroutine(value) or inspect.isclass(value):
        return value.__qualname__
    if depth < _MAX_DEPTH:
        if isinstance(value, list | tuple | range):
            return inner(value[0]) if len(value) == 1 else [inner(each) for each in value]
        if isinstance(value, Mapping):
            return {str(key): inner(each) for key, each in value.items()}
        if hasattr(value, "__dict__"):
            state = {key: each for key, each in vars(value).items() if key not in _INCIDENTAL}
            if "_line_searcher" in state:
                # Pymanopt's working copy of it.
                state.pop("line_searcher", None)
            return {"class": type(value).__qualname__, **inner(state)}
    return type(value).__qualname__


def content_hash(array: np.ndarray) -> str:
    content = hashlib.sha256(np.ascontiguousarray(array, "<c16").data)
    return f"{'x'.join(map(str, array.shape))}, sha256 {content.hexdigest()}"
