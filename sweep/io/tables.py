"""Columns of numbers from a user's table, whatever its format."""

import glob
import re
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep.arrays import Floats
from sweep.errors import SweepError, suggest
from sweep.io.exported import JsonTable, ParquetTable
from sweep.io.headers import bracket_note, meanings
from sweep.io.table_base import Reading, TableFile
from sweep.io.text import opened, opened_as_text
from sweep.io.text_table import TextTable


class Columns(NamedTuple):
    values: dict[str, Floats]
    notes: list[str]  # for the user to see; each begins with the file's name


def read_columns(
    source: Any,
    names: Sequence[str],
    *,
    missing: bool | Collection[str] = False,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Columns:
    """The named columns, whole. With `missing`, or in the columns that it lists, an empty or NA cell reads as NaN."""
    names = list(dict.fromkeys(names))
    advice = f"Head its columns with: {', '.join(names)}."
    table = open_table(source, Reading(lambda header: bool(meanings(header, names)), advice, decimal, sheet))
    columns = [column_named(table, name) for name in names]
    lenient = names if missing is True else missing or ()
    gaps = [k for name, k in zip(names, columns, strict=True) if name in lenient]
    matrix = np.vstack([np.empty((0, len(names))), *table.pieces(columns, gaps)])
    if not len(matrix):
        raise SweepError(f"{table.label}: has no rows of numbers below its header.")
    for row, k in np.argwhere(np.isinf(matrix))[:1]:
        raise SweepError(
            f"{table.label}: number {row + 1} of column {names[k]} is infinite. Give one, or leave it out."
        )
    renamed = [(table.names[k], name) for name, k in zip(names, columns, strict=True) if table.names[k] != name]
    notes = [bracket_note(header, name, "", f"{table.label}: ", "Name the column in full") for header, name in renamed]
    return Columns(dict(zip(names, matrix.T.copy(), strict=True)), labelled(table, notes))


def column_named(table: TableFile, name: str) -> int:
    """By its very header; or else in another case, or with a unit."""
    exact = [k for k, header in enumerate(table.names) if header == name]
    found = exact or [k for k, header in enumerate(table.names) if meanings(header, [name])]
    if not found:
        raise SweepError(f"{table.label}: has no column {name!r}. {suggest(name, filter(None, table.names))}")
    if len(found) > 1:
        raise SweepError(f"{table.label}: columns {found[0] + 1} and {found[1] + 1} are both {name}. Rename one.")
    return found[0]


def labelled(table: TableFile, more: Sequence[str] = ()) -> list[str]:
    """The table's notes and `more`, each after the file's name."""
    return [f"{_short(table)}: {note}" for note in (*table.notes(), *more)]


def open_table(source: Any, reading: Reading) -> TableFile:
    """`source` is a file, a pattern or a list of files whose rows follow on, or a table in memory."""
    if not isinstance(source, str | PathLike | list | tuple):
        from sweep.io.frames import open_object

        return open_object(source, reading)
    given = source if isinstance(source, list | tuple) else [source]
    if not given or not all(isinstance(path, str | PathLike) for path in given):
        raise SweepError("a list of tables holds the names of one or more files. Join other tables with pandas.concat.")
    tables = [_open_file(path, reading) for pattern in given for path in _matches(Path(pattern))]
    return tables[0] if len(tables) == 1 else _Joined(tables)


def _matches(pattern: Path) -> list[Path]:
    """With chain 2 before chain 10."""
    found = [] if pattern.exists() else list(pattern.parent.glob(pattern.name)) if glob.has_magic(pattern.name) else []
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name)) or [pattern]


def _open_file(path: Path, reading: Reading) -> TableFile:
    with opened(path) as file:
        mark = file.read(4)
    if mark in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        from sweep.io.workbooks import open_workbook

        return open_workbook(path, reading)
    if reading.sheet is not None:
        raise SweepError(f"{path}: is no workbook, so it has no sheet {reading.sheet!r}. Leave the sheet out.")
    if mark in (b"\x89HDF", b"CDF\x01", b"CDF\x02"):
        from sweep.io.frames import NetcdfTable

        return NetcdfTable(path, reading, classic=mark.startswith(b"CDF"))
    if mark == b"PAR1":
        return ParquetTable(path)
    if path.name.lower().endswith((".json", ".json.gz")):
        return JsonTable(path)
    return TextTable(str(path), partial(opened_as_text, path), reading)


class _Joined(TableFile):
    """Files with the same columns in any order, such as the chains of one fit."""

    def __init__(self, tables: list[TableFile]) -> None:
        first = tables[0]
        self.label, self.names, self.header_place = first.label, first.names, first.header_place
        self._tables = tables
        for k, table in enumerate(tables):
            if sorted(table.names) != sorted(self.names):
                raise SweepError(f"{table.label}: has other columns than {first.label}. Give files with the same.")
            if table.label in [other.label for other in tables[:k]]:
                raise SweepError(f"{table.label}: is listed twice. Name each file once.")

    def pieces(self, columns: Sequence[int], gaps: Collection[int] = ()) -> Iterator[Floats]:
        for table in self._tables:
            own = {k: k if table.names == self.names else table.names.index(self.names[k]) for k in columns}
            yield from table.pieces(list(own.values()), [own[k] for k in gaps])

    def numeric(self) -> list[int]:
        found = {table.names[k] for table in self._tables for k in table.numeric()}
        return [k for k, name in enumerate(self.names) if name in found]

    def notes(self) -> list[str]:
        first, *rest = self._tables
        notes = [f"the rows of {', '.join(map(_short, rest))} follow its own.", *first.notes()]
        return notes + [f"in {_short(table)}, {note}" for table in rest for note in table.notes()]


def _short(table: TableFile) -> str:
    return Path(table.label).name
