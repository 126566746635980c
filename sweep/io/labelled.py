"""A vector or a matrix from a table, put in the order of its labels."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from sweep.arrays import Floats
from sweep.errors import SweepError, located, suggest
from sweep.io.delimited import DELIMITERS, cells_of, decimal_mark, is_comment, is_empty, is_number, number
from sweep.io.text import opened, read_text

Axis = tuple[str, list[str]]  # a dimension and its labels
Rows = list[list[str]]

OPTIONS = ("column", "sheet", "decimal")


def read_array(path: Path, axes: Sequence[Axis], name: str, options: Mapping[str, str]) -> Floats:
    """It reads a row for each element with its labels, a matrix with labels on its edges, or bare numbers.

    Among several columns of numbers it takes the option `column`, or else the one called `name`.
    """
    column, sheet, decimal = map(options.get, OPTIONS)
    if decimal not in (None, ".", ","):
        raise SweepError(f'decimal must be "." or ",", not {decimal!r}.')
    rows, delimiter = _rows(path, sheet)
    with located(path):
        if not rows:
            raise SweepError("is empty. Give a number for each label.")
        cells = _listed(rows, axes, name, column) or _across(rows, axes, name) or _bare(rows, axes, name, column)
        places = [f"{name}[{','.join(labels)}]" for labels in product(*(labels for _, labels in axes))]
        remedy = 'Add decimal = "." or decimal = "," beside file.'
        mark = decimal or decimal_mark(zip(places, cells, strict=True), delimiter, remedy)
        values = [number(cell, mark) for cell in cells]
        if None in values:
            k = values.index(None)
            fault = f"{cells[k][:40]!r} is not a finite number" if cells[k] else "is empty"
            raise SweepError(f"{places[k]}: {fault}. Give one.")
    return np.array(values, float).reshape([len(labels) for _, labels in axes])


def _rows(path: Path, sheet: str | None) -> tuple[Rows, str]:
    with opened(path) as file:
        start = file.read(4)
    if start == b"PAR1":
        return _parquet_rows(path), ","
    text = _sheet(path, sheet) if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0") else read_text(path)
    lines = [line for line in text.split("\n") if not (is_empty(line) or is_comment(line) or line.startswith("sep="))]
    delimiter = _delimiter(lines)
    with located(path):
        rows = [cells_of(line, delimiter) for line in lines]
    if len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1:  # R's write.table has no header for its row names
        rows[0] = ["", *rows[0]]
    while len(rows) > 2 and not any(map(is_number, rows[0] + rows[1])) and any(rows[1][1:]):
        del rows[0]  # a title above the header
    used = sorted({k for row in rows for k, cell in enumerate(row) if cell})
    return [[row[k] if k < len(row) else "" for k in used] for row in rows], delimiter


def _delimiter(lines: list[str]) -> str:
    """The first that the last lines have. A header may lack it, as R's does above a single column."""
    found = next((mark for mark in DELIMITERS if all(mark in line.strip(" ") for line in lines[1:][-3:] or lines)), ";")
    is_one_column = found == "," and len(lines) > 1 and all(is_number(line.strip()) for line in lines[1:])
    return ";" if is_one_column and "," not in lines[0] else found  # of numbers with decimal commas


def _sheet(path: Path, sheet: str | None) -> str:
    from sweep.io.workbooks import sheets_of

    sheets = sheets_of(path)
    if sheet is None and len(sheets) > 1:
        raise SweepError(f'{path}: has several sheets. Say which, as in sheet = "{next(iter(sheets))}".')
    if sheet is not None and sheet not in sheets:
        raise SweepError(f"{path}: has no sheet {sheet!r} that holds anything. {suggest(sheet, sheets)}")
    return sheets[sheet] if sheet else "".join(sheets.values())


def _parquet_rows(path: Path) -> Rows:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        table = parquet.read_table(path)
    except (pa.ArrowException, OSError) as error:
        raise SweepError(f"{path}: is damaged Parquet: {error}") from None
    rows = [["" if cell is None else str(cell) for cell in row.values()] for row in table.to_pylist()]
    return [table.column_names, *rows]


def _key(cell: str) -> str:
    """A table may write the label `North_Sea` with a space, and `3` as 3.0."""
    return cell.removesuffix(".0").replace(" ", "_")


def _listed(rows: Rows, axes: Sequence[Axis], name: str, column: str | None) -> list[str] | None:
    """A row for each element. Its labels are in the columns named for the dimensions, or else in the first ones."""
    dimensions, first = [dimension for dimension, _ in axes], rows[0]
    spelled = {dimension.casefold(): dimension for dimension in dimensions}
    first = [cell if cell in (name, column) else spelled.get(cell.casefold(), cell) for cell in first]
    wanted = list(product(*(labels for _, labels in axes)))
    named = len(set(dimensions)) == len(axes) and set(dimensions) <= set(first)
    keys = [first.index(dimension) for dimension in dimensions] if named else list(range(len(axes)))
    if len(first) <= len(axes) or (len(axes) == 1 and set(axes[0][1]) <= set(map(_key, first)) and len(wanted) > 1):
        return None
    labelled = [tuple(_key(row[k]) for k in keys) for row in rows]
    start = 0 if labelled[0] in wanted else 1
    found = dict(zip(labelled[start:], rows[start:], strict=True))
    if not named and not set(wanted) <= set(found) and (len(axes) > 1 or all(is_number(row[0]) for row in rows[1:])):
        return None
    if len(axes) > 1 and not named and len(rows) - start < len(wanted):
        return None
    if missing := [labels for labels in wanted if labels not in found]:
        raise SweepError(f"has no row for {', '.join(missing[0])}. Give one for each {' and '.join(dimensions)}.")
    if len(found) < len(rows) - start:
        twice = next(labels for labels in found if labelled[start:].count(labels) > 1)
        raise SweepError(f"has several rows for {', '.join(twice)}. Keep one.")
    k = _column(first if start else [""] * len(first), [k for k in range(len(first)) if k not in keys], name, column)
    return [found[labels][k] for labels in wanted]


def _across(rows: Rows, axes: Sequence[Axis], name: str) -> list[str] | None:
    """The last dimension's labels are in the header."""
    header, body, labels = [_key(cell) for cell in rows[0]], rows[1:], axes[-1][1]
    if len(axes) > 2 or not set(labels) <= set(header):
        return None
    places = [len(header) - 1 - header[::-1].index(label) for label in labels]
    has_row_labels = 0 not in places
    if len(axes) == 1:
        body = [row for row in body if row[0] == name] if len(body) > 1 and has_row_labels else body
    elif has_row_labels:
        by_label = {_key(row[0]): row for row in body}
        if len(by_label) < len(body):
            raise SweepError("has two rows with one label. Keep one.")
        if set(axes[0][1]) <= set(by_label):
            body = [by_label[label] for label in axes[0][1]]
        elif not _are_counted(list(by_label)):
            missing = next(label for label in axes[0][1] if label not in by_label)
            raise SweepError(f"has no row for {missing}. Give one for each {axes[0][0]}.")
    if len(body) != (1 if len(axes) == 1 else len(axes[0][1])):
        return None
    return [row[k] for row in body for k in places]


def _bare(rows: Rows, axes: Sequence[Axis], name: str, column: str | None) -> list[str]:
    """Numbers in the order of the labels, perhaps under a header and beside row numbers."""
    header = [""] * len(rows[0])
    if not any(map(is_number, rows[0])) and len(rows) > 1:
        header, *rows = rows
    shape = [len(labels) for _, labels in axes]
    columns = list(range(len(header)))
    if any(header) and not header[0] and _are_counted([row[0] for row in rows]):
        del columns[0]
    # A first column of whole numbers may hold other labels than the model's, such as ages from 0.
    may_be_labels = len(columns) > 1 and all(_key(row[columns[0]]).isdigit() for row in rows)
    if len(shape) == 1 and len(rows) == shape[0] and (len(columns) == 1 or any(header)) and not may_be_labels:
        k = _column(header, columns, name, column)
        return [row[k] for row in rows]
    unnamed = all(cell.lstrip("VX").isdigit() for cell in header if cell)  # R's V1, V2: other names would be labels
    if unnamed and [len(rows), len(columns)] in (shape, [1, *shape]):
        return [row[k] for row in rows for k in columns]
    wanted = " by ".join(f"{len(labels)} ({dimension})" for dimension, labels in axes)
    raise SweepError(
        f"has {len(rows)} rows of {len(columns)} cells, and does not name every label. "
        f"Give the labels beside the numbers, or just {wanted} numbers."
    )


def _are_counted(cells: list[str]) -> bool:
    """As R and pandas number their rows."""
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _column(header: list[str], candidates: list[int], name: str, column: str | None) -> int:
    if len(chosen := [k for k in candidates if header[k] == (column or name)]) > 1:
        raise SweepError(f"has several columns called {column or name}. Keep one.")
    if chosen:
        return chosen[0]
    names = [header[k] for k in candidates if header[k]]
    if column:
        raise SweepError(f"has no column {column!r}. {suggest(column, names)}")
    if len(candidates) > 1:
        remedy = f'Say which, as in column = "{names[-1]}".' if names else "Give it a header."
        raise SweepError(f"has several columns, and none is called {name}. {remedy}")
    return candidates[0]
