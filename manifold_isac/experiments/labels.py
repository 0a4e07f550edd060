"""Names for values in tables."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

Label = str | float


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
    if isinstance(value, Mapping):
        return ", ".join(f"{label(key)}={label(each)}" for key, each in value.items()) or "none"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, complex):
        return str(value).strip("()") if value.imag else label(value.real)
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e15 else value
    if callable(value) and not hasattr(value, "to_dict"):
        # Its text would hold an address in memory.
        function = getattr(value, "func", value)
        return getattr(function, "__name__", type(function).__name__).strip("<>")
    return value if isinstance(value, int) else "none" if value is None else str(value)
