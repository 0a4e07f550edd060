"""The warning that this package issues."""

import warnings
from collections.abc import Iterable


class ModelWarning(UserWarning):
    """The input or the result lies where the model says little about real hardware."""


def issue(messages: Iterable[str]) -> None:
    """Warns the caller of the function that calls this one."""
    for message in messages:
        warnings.warn(message, ModelWarning, stacklevel=3)
