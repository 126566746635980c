"""Data goes to standard output, and notes to standard error."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable, Sequence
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
    print(json.dumps(_native(data), indent=1, allow_nan=False))


def print_table(table: pd.DataFrame) -> None:
    """Never cut to the terminal's width: a number with its end missing is a wrong number."""
    align = "".join(">" if dtype.kind in "fiu" else "<" for dtype in table.dtypes) or "<"
    rows = [list(map(_cell, row)) for row in table.itertuples(index=False)]
    print(*columns([list(map(str, table.columns)), *rows], align), sep="\n")


def _cell(value: Any) -> str:
    value = _native(value, finite=False)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.7g}"
    return "" if value is None else str(value)


def _native(value: Any, finite: bool = True) -> Any:
    """Python's own types; JSON has no NaN or infinity, so with `finite` they become null."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {str(key): _native(item, finite) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_native(item, finite) for item in value]
    return None if finite and isinstance(value, float) and not math.isfinite(value) else value


def columns(rows: Sequence[Sequence[str]], align: str) -> list[str]:
    """`align` has `<` or `>` for each column, and its last serves for any more."""
    rows = [[plain(cell) for cell in row] for row in rows]
    widths = [max(len(row[k]) for row in rows if k < len(row)) for k in range(max(map(len, rows), default=0))]
    sides = align.ljust(len(widths), align[-1])
    return ["  ".join(f"{c:{s}{w}}" for c, s, w in zip(row, sides, widths, strict=False)).rstrip() for row in rows]


def plain(text: str) -> str:
    """Without anything that a terminal would act on."""
    return "".join(character if character.isprintable() else " " for character in text)
