"""Telling an amplifier's input from its output by their names."""

import re

_ROLE_WORDS = {
    "input": {"in", "input", "x", "tx", "ref", "reference"},
    "output": {"out", "output", "y", "rx", "meas", "measured"},
}


def words_of(name: str) -> set[str]:
    """The words of a name such as PA_in or txData, in lower case."""
    plain = re.sub(r"(?i)in[-_]?phase", "", name)
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", plain)}
    # Iin, Qout and Pin join a quantity and a role with no break.
    return words | {word[1:] for word in words if word[1:] in ("in", "out") and word[0] in "iqp"}


def role_of(name: str) -> str | None:
    """Either "input" or "output", if the name has a word for that role and none for the other."""
    roles = [role for role, known in _ROLE_WORDS.items() if words_of(name) & known]
    return roles[0] if len(roles) == 1 else None


def named_for(role: str, names: list[str]) -> str | None:
    """The name for this role, if there is just one."""
    matches = [name for name in names if role_of(name) == role]
    return matches[0] if len(matches) == 1 else None
