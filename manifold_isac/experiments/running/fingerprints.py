"""Tells a user's functions apart by what they compute, since their names may be the same."""

import functools
import hashlib
import inspect
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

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
