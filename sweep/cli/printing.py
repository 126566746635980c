"""Data goes to standard output, and notes to standard error."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from sweep.cli.options import Format

if TYPE_CHECKING:
    import pandas as pd


def note(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr)


def show(table: pd.DataFrame, form: Format, *, labelled: bool = False) -> None:
    """With `labelled`, a table for people starts with the index. Notes in `attrs` follow it."""
    if form == Format.json:
        print_json(table.to_dict("records"))
    elif form == Format.csv:
        from sweep.io.writing import inert

        inert(table).to_csv(sys.stdout, index=False, lineterminator="\n")
    else:
        print_table(table.reset_index() if labelled else table)
    note(*table.attrs.get("notes", ()))


def print_json(data: Any) -> None:
    print(json.dumps(_plain(data), indent=1, allow_nan=False))


def print_table(table: pd.DataFrame) -> None:
    """Never cut to the terminal's width: a number with its end missing is a wrong number."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=None, pad_edge=False)
    for name, dtype in table.dtypes.items():
        grid.add_column(Text(str(name)), justify="right" if dtype.kind in "fiu" else "left")
    for row in table.itertuples(index=False):
        grid.add_row(*(Text(_cell(value)) for value in row))
    console = Console(width=10_000, force_jupyter=False)
    with console.capture() as captured:
        console.print(grid)
    print(*(line.rstrip() for line in captured.get().splitlines()), sep="\n")


def _cell(value: Any) -> str:
    value = _plain(value, finite=False)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.7g}"
    return "" if value is None else "".join(c if c.isprintable() else " " for c in str(value))


def _plain(value: Any, finite: bool = True) -> Any:
    """Python's own types; JSON has no NaN or infinity, so with `finite` they become null."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {str(key): _plain(item, finite) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(item, finite) for item in value]
    return None if finite and isinstance(value, float) and not math.isfinite(value) else value
