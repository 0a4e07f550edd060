"""Records of settings, and whether two of them describe the same experiment."""

import functools
import hashlib
import inspect
import json
import math
import numbers
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold
from pymanopt.optimizers.optimizer import Optimizer

from manifold_isac.amplifiers.records import amplifier_from_dict
from manifold_isac.experiments.tables import label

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


def content_hash(channels: Any) -> str:
    """Of an array, or of a list of tunable channels, which keep their arguments as attributes."""
    if isinstance(channels, np.ndarray):
        content = hashlib.sha256(np.ascontiguousarray(channels, "<c16").data)
        return f"{'x'.join(map(str, channels.shape))}, sha256 {content.hexdigest()}"
    arguments = [
        [getattr(each, name, None) for name in inspect.signature(type(each)).parameters]
        for each in channels
    ]
    named = [[str(it) if isinstance(it, Manifold) else it for it in each] for each in arguments]
    return f"{len(channels)} tunable, with the fingerprint {fingerprint(named)}"


def differences(there: dict[str, Any], here: dict[str, Any], within: str = "") -> Iterator[str]:
    """How the settings in a folder differ from those of this run.

    What a later release adds to the record of an amplifier or an optimizer is no difference.
    """
    is_object = "class" in there and "class" in here
    for name in there | here:
        if name == "measured_drive_mw" and name not in there:
            continue  # Earlier releases read the same amplifier file without its range.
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


_INSTALLED = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))


def fingerprint(function: Any) -> str:
    """A hash of the function's code, and of the values and the user's functions that it reads.

    Comments, the file's name and the place in it do not count. Installed libraries count by name.
    """
    return hashlib.sha256("\0".join(_parts(function, {})).encode()).hexdigest()[:16]


def _parts(value: Any, seen: dict[int, Any]) -> Iterator[str]:
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, str | bytes | int | float | complex | np.generic | range | slice | None):
        yield repr(value)
    elif isinstance(value, set | frozenset):
        yield from sorted(map(fingerprint, value))
    else:
        yield f"{getattr(value, '__name__', type(value).__name__)}("
        # A recursive function reads itself.
        if isinstance(value, tuple) or id(value) not in seen:
            seen[id(value)] = value
            for each in _contents(value):
                yield from _parts(each, seen)
        yield ")"


def _contents(value: Any) -> list[Any]:
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.FunctionType):
        return _read_by(value)
    if isinstance(value, types.ModuleType):
        return []
    if inspect.isclass(value):
        own = [kind for kind in value.__mro__ if not _is_installed(kind)]
        members = [pair for kind in own for pair in vars(kind).items()]
        return [each for name, each in members if name == "__call__" or not name.startswith("__")]
    if isinstance(value, property):
        return [value.fget]
    if hasattr(value, "to_dict"):
        return [value.to_dict()]
    return [type(value), getattr(value, "__dict__", None), getattr(value, "__wrapped__", None)]


def _read_by(function: types.FunctionType) -> list[Any]:
    captured = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable has no value yet.
            captured.append(cell.cell_contents)
    if function.__code__.co_filename.startswith(_INSTALLED):
        # A library's decorator may hold a function of the user's.
        return [each for each in captured if isinstance(each, types.FunctionType)]
    names = list(_names(function.__code__))
    read = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [each for each in read if inspect.ismodule(each) and not _is_installed(each)]
    read += [vars(module)[name] for module in modules for name in names if name in vars(module)]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, captured, read]


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _is_installed(value: Any) -> bool:
    """For a class or a module. This package counts as installed, wherever it lies."""
    name = value.__name__ if inspect.ismodule(value) else value.__module__
    module = value if inspect.ismodule(value) else sys.modules.get(name)
    if name.partition(".")[0] in ("manifold_isac", *sys.builtin_module_names):
        return True
    return (getattr(module, "__file__", None) or "").startswith(_INSTALLED)
