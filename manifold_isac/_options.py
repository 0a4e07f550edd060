"""An option is declared once, as a field of a dataclass and an entry in that class's docstring.

Its check, its flag, its help and its stored form all follow from there.
"""

import dataclasses
import functools
import inspect
import math
import re
import textwrap
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, TypeVar

from manifold_isac import _arguments

Function = TypeVar("Function", bound=Callable[..., Any])


def _unchanged(value: Any) -> Any:
    return value


class Kind(NamedTuple):
    """A kind of value.

    Attributes:
        word: Stands for the value in the command's help, and tells the command how to read it.
        check: From the option's name and a value to the clean value, or to a `ValueError`.
        store, load: To JSON's types, and back.
    """

    word: str
    check: Callable[[str, Any], Any]
    store: Callable[[Any], Any] = _unchanged
    load: Callable[[Any], Any] = _unchanged


def option(kind: Kind, default: Any = None, **traits: Any) -> Any:
    """A dataclass's field. With the default None, None is a value too."""
    hidden = {name: traits.pop(name) for name in ("repr", "hash") if name in traits}
    return dataclasses.field(default=default, metadata={"kind": kind, **traits}, **hidden)


def whole(low: int = 1, high: float = math.inf) -> Kind:
    return Kind("N", lambda name, value: _arguments.integer(name, value, low, high))


def real(low: float = -math.inf, high: float = math.inf) -> Kind:
    return Kind("NUMBER", lambda name, value: _arguments.real(name, value, low, high))


def choice(words: Collection[str]) -> Kind:
    return Kind("NAME", lambda name, value: _arguments.choice(name, value, words))


def reals(low: float, high: float) -> Kind:
    """One number, or a tuple of several."""

    def check(name: str, value: Any) -> Any:
        array = _arguments.finite_array(name, value, float)
        if array.size and not low <= array.min() <= array.max() <= high:
            raise ValueError(f"{name} must lie in [{low:g}, {high:g}]")
        return _one_or_several(name, array)

    return Kind("NUMBER,...", check)


def _one_or_several(name: str, array: Any) -> Any:
    if array.ndim > 1:
        raise ValueError(f"{name} must be one number or a list of them, not shape {array.shape}")
    return array.item() if array.size == 1 else tuple(array.tolist())


POSITIVE = Kind("NUMBER", _arguments.positive)
SWITCH = Kind("SWITCH", _arguments.boolean)
COMPLEXES = Kind(
    "COMPLEX,...",
    lambda name, value: _one_or_several(name, _arguments.finite_array(name, value)),
    lambda value: [[z.real, z.imag] for z in (value if isinstance(value, tuple) else [value])],
    lambda pairs: (
        _arguments.finite_array("a complex number", pairs, float).reshape(-1, 2) @ [1, 1j]
    ),
)


@functools.cache
def options(owner: type) -> dict[str, dataclasses.Field]:
    return {field.name: field for field in dataclasses.fields(owner) if "kind" in field.metadata}


def check_options(instance: Any) -> None:
    """Puts each option of a frozen dataclass into its clean form."""
    values = vars(instance)
    for name, field in options(type(instance)).items():  # type: ignore[arg-type]
        if values[name] is not field.default:
            values[name] = field.metadata["kind"].check(name, values[name])


def stored_options(instance: Any) -> dict[str, Any]:
    """In JSON's types."""
    return {
        name: None
        if (value := getattr(instance, name)) is None
        else field.metadata["kind"].store(value)
        for name, field in options(type(instance)).items()  # type: ignore[arg-type]
    }


def loaded_options(owner: type, record: dict[str, Any]) -> dict[str, Any]:
    """The arguments that `stored_options` wrote down."""
    if unknown := sorted(set(record) - set(options(owner))):
        raise ValueError(f"a {owner.__name__.lower()} has no setting {unknown[0]!r}")
    kinds = {name: field.metadata["kind"] for name, field in options(owner).items()}
    return {
        name: None if value is None else kinds[name].load(value) for name, value in record.items()
    }


def descriptions(owner: Any) -> dict[str, str]:
    """What the docstring of a class or function says of each of its arguments."""
    entries = re.findall(r"(?ms)^    (\w[\w, ]*): (.*?)(?=^    \w|\Z)", _arguments_section(owner))
    return {name: " ".join(text.split()) for names, text in entries for name in names.split(", ")}


def taking_options(owner: type) -> Callable[[Function], Function]:
    """For a function that hands its `**options` to this class: shows them as its own arguments."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [it for it in signature.parameters.values() if it.kind is not it.VAR_KEYWORD]
        more = [
            it.replace(kind=it.KEYWORD_ONLY)
            for it in inspect.signature(owner).parameters.values()
            if it.name not in signature.parameters
        ]
        function.__signature__ = signature.replace(parameters=own + more)  # type: ignore[attr-defined]
        entries = textwrap.indent(_arguments_section(owner), " " * 4).rstrip()
        function.__doc__ = (function.__doc__ or "").replace(
            "\n\n    Raises:", f"\n{entries}\n\n    Raises:"
        )
        return function

    return decorate


def _arguments_section(owner: Any) -> str:
    return (inspect.getdoc(owner) or "").partition("Args:\n")[2].partition("\n\n")[0]
