"""Printing for people, and for scripts."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table


def console(stderr: bool = False) -> Console:
    """Return a console on which users' text stays text."""
    return Console(markup=False, highlight=False, emoji=False, stderr=stderr)


def print_json(**fields: Any) -> None:
    print(json.dumps(fields, default=lambda array: array.tolist()))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    result = Table(box=None, header_style="bold", pad_edge=False)
    for heading in headings:
        result.add_column(heading, overflow="fold")
    for row in rows:
        result.add_row(*map(str, row))
    return result
