"""Print an answer that may be larger than memory."""

import sys
from collections.abc import Iterator

import pandas as pd
import typer

from sweep.cli.options import Format
from sweep.results.queries.export import Tables, csv_text, json_text, pieces


def show_all(tables: Tables, form: Format) -> int:
    """Gives the number of rows."""
    rows = 0

    def counted() -> Iterator[pd.DataFrame]:
        nonlocal rows
        for table in tables:
            rows += len(table)
            yield table

    try:
        sys.stdout.writelines({Format.csv: csv_text, Format.json: json_text, Format.table: _aligned}[form](counted()))
        sys.stdout.flush()
    except BrokenPipeError:  # `head` has seen enough; typer would call that a failure
        raise typer.Exit from None
    return rows


def _aligned(tables: Tables) -> Iterator[str]:
    """Columns widen when a longer cell comes: none is ever cut."""
    widths: dict[str, int] = {}
    for number, table in enumerate(pieces(tables)):
        columns = []
        for name, column in table.items():
            cells = [" ".join(str(name).split())] * (number == 0) + _cells(column)
            width = widths[str(name)] = max([widths.get(str(name), 0), *map(len, cells)])
            columns.append([cell.rjust(width) if column.dtype.kind in "fiu" else cell.ljust(width) for cell in cells])
        yield "".join("  ".join(row).rstrip() + "\n" for row in zip(*columns, strict=True))


def _cells(column: pd.Series) -> list[str]:
    text = {"f": "{:.7g}".format, "b": lambda truth: "yes" if truth else "no"}.get(column.dtype.kind, str)
    return ["" if missing else text(value) for value, missing in zip(column.tolist(), column.isna(), strict=True)]
