"""A table of numbers, from delimited text or Parquet, a piece at a time."""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Protocol, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from sweep.errors import SweepError, located
from sweep.io.delimited import cells_of, decimal_mark, find_header, is_comment, is_empty, is_number, number
from sweep.io.exported import open_exported
from sweep.io.text import opened, opened_as_text

MAX_LINE = 2**24  # characters

_PIECE = 2**22  # characters
_LINES_ABOVE_DATA = 500
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")

Piece = NDArray[np.float64]


class TableFile(Protocol):
    names: list[str]
    header_place: str  # the words that locate the header, before a column's number

    def pieces(self, columns: Mapping[int, str]) -> Iterator[Piece]:
        """The numbers in those columns, shaped (row, column). Every one is finite."""
        ...


def open_table(path: Path, is_wanted: Callable[[str], bool], decimal: str | None = None) -> TableFile:
    if table := open_exported(path):
        return table
    with opened(path) as file:
        is_parquet = file.read(4) == b"PAR1"
    return _Parquet(path) if is_parquet else _Delimited(path, is_wanted, decimal)


class _Delimited:
    def __init__(self, path: Path, is_wanted: Callable[[str], bool], decimal: str | None) -> None:
        self.path, self.decimal = path, decimal
        with opened_as_text(path) as text, located(path):
            self.header = find_header(_head(text), is_wanted)
        self.names, self.header_place = self.header.names, f"row {self.header.line + 1}, "
        first = [cells for _, cells in islice(self._rows(), 20)]
        if first and all(len(cells) == len(self.names) + 1 and cells[-1] for cells in first):
            labels = [cells[0] for cells in first]
            if len(set(labels)) == len(labels) and self._may_have_row_names(labels):
                self.names = ["", *self.names]

    def pieces(self, columns: Mapping[int, str]) -> Iterator[Piece]:
        cells = (
            (f"{self.path}: row {row}, column {self.names[k]}", cells[k])
            for row, cells in self._rows()
            for k in columns
            if k < len(cells) and ("," in cells[k] or "." in cells[k])
        )
        remedy = 'Add decimal = "." or decimal = "," to [design].'
        mark = self.decimal or decimal_mark(cells, self.header.delimiter, remedy)
        for first, lines in self._batches():
            quick = self._quickly("".join(lines), columns, mark)
            with located(self.path):
                yield self._carefully(first, lines, columns, mark) if quick is None else quick

    def _may_have_row_names(self, labels: list[str]) -> bool:
        """R's `write.table` leaves their column out of the header. So, in effect, does a stray decimal comma."""
        counted = labels == [str(k + 1) for k in range(len(labels))] and (
            len(labels) > 2 or self.header.delimiter != ","
        )
        quoted = all(line.lstrip().startswith('"') for _, lines in islice(self._batches(), 1) for line in lines[:1])
        return counted or quoted or not any(map(is_number, labels))

    def _batches(self) -> Iterator[tuple[int, list[str]]]:
        """Lines below the header, after the number of the first as a spreadsheet shows it."""
        first, lines, size = self.header.line + 2, list[str](), 0
        with opened_as_text(self.path) as text, located(self.path):
            for line in islice(_records(text), self.header.line + 1, None):
                lines.append(line)
                size += len(line)
                if size > _PIECE:
                    yield first, lines
                    first, lines, size = first + len(lines), [], 0
        yield first, lines

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        for first, lines in self._batches():
            yield from self._split(first, lines)

    def _split(self, first: int, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
        for row, line in enumerate(lines, first):
            if not (is_empty(line) or is_comment(line)):
                with located(f"row {row}"):
                    cells = cells_of(line, self.header.delimiter)
                if cells != self.header.names:  # files joined end to end repeat it
                    yield row, cells

    def _quickly(self, text: str, columns: Mapping[int, str], mark: str) -> Piece | None:
        """By Arrow's parser, if the text holds nothing that needs judgement."""
        lowered = text.lower()
        if self.header.delimiter in (" ", mark) or any(sign in lowered for sign in ("#", "%", "//", *_TOTALS)):
            return None
        names, wanted = [str(k) for k in range(len(self.names))], [str(k) for k in columns]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text.encode()),
                pyarrow.csv.ReadOptions(column_names=names),
                pyarrow.csv.ParseOptions(delimiter=self.header.delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pa.float64()), include_columns=wanted, decimal_point=mark
                ),
            )
        except pa.ArrowException:
            return None
        values = np.column_stack([column.to_numpy() for column in table.columns])
        return values if np.isfinite(values).all() else None

    def _carefully(self, first: int, lines: list[str], columns: Mapping[int, str], mark: str) -> Piece:
        values, width = [], len(self.names)
        for row, cells in self._split(first, lines):
            if any(cells[width:]) or (len(cells) < width and self.header.delimiter == " "):
                raise SweepError(
                    f"row {row}: has {len(cells)} cells, and the header has {width}. Give one number in each column."
                )
            if cells[0].lower().rstrip(":") in _TOTALS and 0 not in columns:
                raise SweepError(f"row {row}, column 1: {cells[0]!r} looks like a summary, not a sample. Remove it.")
            for k in columns:
                cell = cells[k] if k < len(cells) else ""
                if (value := number(cell, mark)) is None:
                    raise SweepError(f"row {row}, column {self.names[k]}: {_fault(cell, mark)}")
                values.append(value)
        return np.reshape(values, (-1, len(columns)))


def _records(text: TextIO) -> Iterator[str]:
    """Lines, joined where a quoted cell runs over several."""
    while line := text.readline(MAX_LINE):
        opens = '"' in line and line.count('"') % 2 and not is_comment(line) and _ends_in_quotes(line)
        while opens and line.count('"') % 2 and len(line) < MAX_LINE:
            if not (more := text.readline(MAX_LINE)):
                raise SweepError(f"the quote that opens in {line[:40]!r} is never closed. Close it.")
            line += more
        if len(line) >= MAX_LINE:
            raise SweepError(f"has a row longer than the limit of {MAX_LINE:,} characters. Is it the right file?")
        yield line


def _head(text: TextIO) -> list[str]:
    """Enough lines to hold the header and some data."""
    lines, size = [], 0
    for line in islice(_records(text), _LINES_ABOVE_DATA):
        lines.append(line)
        if (size := size + len(line)) > 2 * MAX_LINE:
            break
    return lines


def _ends_in_quotes(line: str) -> bool:
    """A quote opens a cell only at its start; elsewhere it means inches."""
    return line.replace('""', "").rpartition('"')[0].rstrip(" ")[-1:] in ("", ",", ";", "\t", "|")


def _fault(cell: str, mark: str) -> str:
    if not cell:
        return "is empty. Give a number, or remove the row."
    if is_number(cell):
        return f"{cell!r} does not use the decimal mark {mark!r} of this table. Use one mark throughout."
    return f"{cell[:40]!r} is not a finite number. Give one, or remove the row."


class _Parquet:
    header_place = ""

    def __init__(self, path: Path) -> None:
        from pyarrow import parquet

        self.path = path
        try:
            self.names = list(parquet.read_schema(path).names)
        except (pa.ArrowException, OSError) as error:
            raise SweepError(f"{path}: is damaged Parquet: {error}") from None

    def pieces(self, columns: Mapping[int, str]) -> Iterator[Piece]:
        from pyarrow import parquet

        names, first = [self.names[k] for k in columns], 1
        try:
            with parquet.ParquetFile(self.path) as file, located(self.path):
                for batch in file.iter_batches(columns=names):
                    yield np.column_stack([_floats(batch[name], name, first) for name in names])
                    first += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise SweepError(f"{self.path}: is damaged Parquet: {error}") from None


def _floats(column: pa.Array, name: str, first: int) -> Piece:
    if not any(check(column.type) for check in (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal)):
        raise SweepError(f"column {name}: holds {column.type}, not numbers. Convert it.")
    values: Piece = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise SweepError(f"row {first + bad[0]}, column {name}: is empty or not finite. Give a number.")
    return values
