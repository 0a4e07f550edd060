"""What the commands print: tables, and JSON records."""

import json
from typing import Any

from manifold_isac._tables import decibels, facts, table
from manifold_isac.files.writing import jsonable

__all__ = ["decibels", "facts", "print_json", "table"]


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(jsonable(record), indent=2))
