"""Records of settings, and whether two of them describe the same experiment."""

import functools
import hashlib
import inspect
import json
import math
import numbers
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from manifold_isac.amplifiers.records import amplifier_from_dict
from manifold_isac.experiments.labels import label
from manifold_isac.experiments.running.fingerprints import fingerprint

# What an optimizer prints or remembers of its last run does not bear on the next.
_INCIDENTAL = ("_verbosity", "_log_verbosity", "_log")
_MAX_DEPTH = 8
_SHOWN_CHARACTERS = 100


def record(value: Any, depth: int = 0, *, with_code: bool = True) -> Any:
    """The value in JSON's types.

    An object appears as its class and its attributes, and a function as its name and fingerprint.
    An optimizer's code is left out, so that a new Pymanopt changes no record.
    """
    with_code = with_code and not isinstance(value, Optimizer)
    inner = functools.partial(record, depth=depth + 1, with_code=with_code)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, numbers.Complex):
        return label(value) if np.isfinite(complex(value)) else str(value)
    if inspect.isclass(value) or (inspect.isroutine(value) and not with_code):
        return value.__qualname__
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if callable(value) and with_code:
        return f"{label(value)} with the fingerprint {fingerprint(value)}"
    if depth < _MAX_DEPTH:
        if isinstance(value, list | tuple | range):
            return inner(value[0]) if len(value) == 1 else [inner(each) for each in value]
        if isinstance(value, Mapping):
            return {str(inner(key)): inner(each) for key, each in value.items()}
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


def differences(there: dict[str, Any], here: dict[str, Any], within: str = "") -> Iterator[str]:
    """How the settings in a folder differ from those of this run.

    What a later release adds to the record of an amplifier or an optimizer is no difference.
    """
    is_object = "class" in there and "class" in here
    for name in there | here:
        old, new = there.get(name), here.get(name)
        if is_object and name.startswith("_") and (name in there) != (name in here):
            continue
        if isinstance(old, dict) and isinstance(new, dict) and old != new:
            yield from differences(_in_todays_form(old), new, f"{within}{name}: ")
        elif not _is_same(old, new):
            yield f"{within}{name} is {_shown(old)} there and {_shown(new)} here"


def _is_same(old: Any, new: Any) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return old == new or not any(differences(_in_todays_form(old), new))
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_is_same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        # An amplifier's valid drive is computed, and machines round differently.
        return math.isclose(old, new, rel_tol=1e-12)
    return old == new


def _in_todays_form(value: dict[str, Any]) -> dict[str, Any]:
    if "model" in value:
        with suppress(ValueError):
            return json.loads(json.dumps(amplifier_from_dict(value).to_dict()))
    return value


def _shown(value: Any) -> str:
    text = "unset" if value is None else json.dumps(value)
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}..."
