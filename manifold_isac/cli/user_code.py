"""Objects from a Python file that the user names, as FILE.py:NAME. The file is run."""

import functools
import re
import sys
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

_REFERENCE = re.compile(r"(?P<path>.+\.py)(:(?P<name>.*))?")
_MODULE = "manifold_isac_user_file"


def is_reference(text: str) -> bool:
    return _REFERENCE.fullmatch(text) is not None


def load(reference: str, default: str) -> tuple[str, Any]:
    """The name and the object. A reference with no name means `default`."""
    parts = _REFERENCE.fullmatch(reference)
    if parts is None:
        raise ValueError(f"{reference} must have the form FILE.py:NAME")
    path, name = Path(parts["path"]), parts["name"] or default
    if not path.is_file():
        raise ValueError(f"there is no Python file {path}")
    defined = called(lambda: _run(path.resolve(), path.read_bytes()), str(path))
    if name not in defined:
        own = [key for key, each in defined.items() if getattr(each, "__module__", "") == _MODULE]
        raise ValueError(
            f"{path} defines no {name}; write {path}:NAME to name what you mean"
            + (f", such as {', '.join(own)}" if own else "")
        )
    return name, defined[name]


def called(function: Callable[[], Any], origin: str) -> Any:
    """Calls the user's code, and makes one line of whatever it raises."""
    try:
        return function()
    except (Exception, SystemExit) as error:
        frames = traceback.walk_tb(error.__traceback__)
        lines = [line for frame, line in frames if frame.f_globals.get("__name__") == _MODULE]
        place = f"{origin}, line {lines[-1]}" if lines else origin
        raise ValueError(f"{place}: {type(error).__name__}: {error}") from error


@functools.cache
def _run(path: Path, source: bytes) -> dict[str, Any]:
    """Once, however many flags name the file. It can import its neighbours, as a script can."""
    module = types.ModuleType(_MODULE)
    module.__file__ = str(path)
    sys.path.append(str(path.parent))
    # Dataclasses look their module up. Once it is gone again, its functions travel to workers as
    # code, and not as a name that the workers could not import.
    sys.modules[_MODULE] = module
    try:
        exec(compile(source, path, "exec"), vars(module))
    finally:
        del sys.modules[_MODULE]
    return vars(module)
