"""A table in delimited text. Each line is a sample, or is named in a note or a refusal."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import islice
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from sweep.arrays import Floats
from sweep.errors import SweepError, located
from sweep.io import stan
from sweep.io.delimited import (
    NO_NUMBER,
    Header,
    as_matrix,
    cells_of,
    decimal_mark,
    find_header,
    is_comment,
    is_empty,
    is_number,
    number,
)
from sweep.io.table_base import SUSPECT_LABEL, NoHeader, Reading, TableFile, is_doubtful
from sweep.io.words import row_numbers

MAX_LINE = 2**24  # characters
MAX_LINES_ABOVE_DATA = 500

_PIECE = 2**22  # characters
_SIGNS = "#%/ "  # that open a comment
_COMMENT = "passed over as title, comment or repeated header"
_MARKED = "read as data, though the label begins like a comment"
_ODD = "read as data, though the label suggests a summary"

Cells = list[str]


class TextTable(TableFile):
    """Rows are counted from 1, as a spreadsheet shows them."""

    def __init__(self, label: str, opener: Callable[[], AbstractContextManager[TextIO]], reading: Reading) -> None:
        self.label, self._opener, self._reading = label, opener, reading
        self._fates, self._notes = defaultdict[str, set[int]](set), list[str]()
        with opener() as text, located(label):
            head = _head(text)
            header = find_header(head, reading.is_wanted) or self._given_header(head)
        if header is None:
            cut = f" within the limit of {MAX_LINES_ABOVE_DATA} lines" if len(head) > MAX_LINES_ABOVE_DATA else ""
            raise NoHeader(f"{label}: has no header that names a wanted column{cut}. {reading.advice}".strip())
        self._header, self.names = header, header.names
        self.header_place = f"row {header.line + 1}, " if header.line >= 0 else ""
        self._fates[_COMMENT] = {k + 1 for k in range(header.line) if not is_empty(head[k])}
        self._is_stan, self._not_draws = stan.is_stan(self.names, head), {}
        if self._is_stan:
            self._not_draws = stan.not_draws(self._lines(), header.line + 1)
            for row, what in self._not_draws.items():
                self._fates[f"left out as {what}"].add(row)
        first = [cells for _, cells in islice(self._rows(), 20)]
        if self._has_row_names(first):
            self.names = ["", *self.names]
        self._numbered = bool(first) and is_number(first[0][0])

    def pieces(self, columns: Sequence[int], gaps: Collection[int] = ()) -> Iterator[Floats]:
        mark = self._reading.decimal or self._decimal_mark(columns)
        for first, lines in self._batches():
            quick = self._quickly(first, lines, columns, gaps, mark)
            with located(self.label):
                yield self._carefully(first, lines, columns, gaps, mark) if quick is None else quick

    def numeric(self) -> list[int]:
        """By the first hundred cells that are not blank: so a slip in a column is refused, and does not hide it."""
        votes = {k: list[bool]() for k in range(len(self.names))}
        undecided = set(votes)
        for _, cells in self._rows():
            for k in [k for k in undecided if k < len(cells) and cells[k].lower() not in NO_NUMBER]:
                votes[k].append(is_number(cells[k]))
                undecided -= {k} if len(votes[k]) == 100 else set()
            if not undecided:
                break
        return [k for k, own in votes.items() if 2 * sum(own) >= len(own) > 0]

    def notes(self) -> list[str]:
        fates = self._fates | {_COMMENT: self._fates[_COMMENT] - self._fates[_MARKED]}
        return [*self._notes, *(f"{row_numbers(rows)}: {fate}." for fate, rows in fates.items() if rows)]

    def _given_header(self, head: list[str]) -> Header | None:
        if self._reading.names is None or (matrix := as_matrix(head)) is None:
            return None
        delimiter, width = matrix
        names = list(self._reading.names(width))
        if len(names) != width:
            raise SweepError(f"has {width} columns and no header, and {len(names)} names are given. Name each column.")
        self._notes.append(f"it has no header, so its columns are taken for {', '.join(names)}.")
        return Header(-1, delimiter, names)

    def _has_row_names(self, rows: list[Cells]) -> bool:
        """R's `write.table` leaves their column out of the header. So, in effect, does a stray decimal comma."""
        labels = [cells[0] for cells in rows if len(cells) == len(self.names) + 1 and cells[-1]]
        if not rows or len(set(labels)) < len(rows):
            return False
        counted = labels == [str(k + 1) for k in range(len(labels))] and (
            len(labels) > 2 or self._header.delimiter != ","
        )
        quoted = next(islice(self._lines(), self._header.line + 1, None)).lstrip().startswith('"')
        return counted or quoted or not any(map(is_number, labels))

    def _decimal_mark(self, columns: Sequence[int]) -> str:
        cells = (
            (f"{self.label}: row {row}, column {self.names[k]}", cells[k])
            for row, cells in self._rows()
            for k in columns
            if k < len(cells) and ("," in cells[k] or "." in cells[k])
        )
        choices = " or ".join(self._reading.option.format("decimal", mark) for mark in ".,")
        return decimal_mark(cells, self._header.delimiter, f"Add {choices}.")

    def _lines(self) -> Iterator[str]:
        with self._opener() as text, located(self.label):
            yield from _records(text)

    def _batches(self) -> Iterator[tuple[int, list[str]]]:
        """Lines below the header, after the number of the first."""
        first, lines, size = self._header.line + 2, list[str](), 0
        for line in islice(self._lines(), self._header.line + 1, None):
            lines.append(line)
            if (size := size + len(line)) > _PIECE:
                yield first, lines
                first, lines, size = first + len(lines), [], 0
        yield first, lines

    def _rows(self) -> Iterator[tuple[int, Cells]]:
        for first, lines in self._batches():
            yield from self._split(first, lines)

    def _split(self, first: int, lines: list[str], columns: Sequence[int] = ()) -> Iterator[tuple[int, Cells]]:
        """The rows of data. Given the `columns` that are read, they include those that only look like comments."""
        for row, line in enumerate(lines, first):
            if is_empty(line) or row in self._not_draws:
                continue
            with located(f"row {row}"):
                cells = cells_of(line, self._header.delimiter)
            if not is_comment(line) and cells != self._header.names:  # files joined end to end repeat the header
                yield row, cells
            elif columns and self._is_labelled_data(cells, columns):
                self._fates[_MARKED].add(row)
                yield row, cells
            else:
                self._fates[_COMMENT].add(row)

    def _is_labelled_data(self, cells: Cells, columns: Sequence[int]) -> bool:
        """As "#2 low" is. A sign before a row of numbers, though, has switched that row off."""
        label, width = cells[0].lstrip(_SIGNS), len(self.names)
        if self._is_stan or not label or (self._numbered and is_number(label)):
            return False
        return len(cells) >= width and not any(cells[width:]) and all(is_number(cells[k]) for k in columns)

    def _quickly(
        self, first: int, lines: list[str], columns: Sequence[int], gaps: Collection[int], mark: str
    ) -> Floats | None:
        """By Arrow's parser, if the text holds nothing that needs judgement."""
        if self._is_stan:
            passed = {row for row, line in enumerate(lines, first) if line.startswith("#")}
            self._fates[_COMMENT] |= passed
            lines = [line for row, line in enumerate(lines, first) if not (row in passed or row in self._not_draws)]
        text, delimiter = "".join(lines), self._header.delimiter
        if delimiter == mark or any(sign in text for sign in ("#", "%", "//")):
            return None
        types = {str(k): pa.float64() if k in columns else pa.string() for k in range(len(self.names))}
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text.encode()),
                pyarrow.csv.ReadOptions(column_names=list(types)),
                pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=types, decimal_point=mark),
            )
        except pa.ArrowException:
            return None
        values = np.column_stack([table.column(k).to_numpy() for k in columns])
        whole = np.isfinite(values[:, [k not in gaps for k in columns]]).all() and not np.isnan(values).all(1).any()
        return values if whole and not self._has_odd_labels(table, columns) else None

    def _has_odd_labels(self, table: pa.Table, columns: Sequence[int]) -> bool:
        from pyarrow import compute

        patterns = [(k, SUSPECT_LABEL) for k in range(len(self.names))] + [(0, r"[^-+.,0-9eE ]")] * self._numbered
        found = (compute.match_substring_regex(table.column(k), odd) for k, odd in patterns if k not in columns)
        return any(compute.any(matches).as_py() for matches in found)

    def _carefully(
        self, first: int, lines: list[str], columns: Sequence[int], gaps: Collection[int], mark: str
    ) -> Floats:
        values, width = [], len(self.names)
        others = sorted(set(range(width)) - set(columns))
        for row, cells in self._split(first, lines, columns):
            if any(cells[width:]) or (len(cells) < width and self._header.delimiter == " "):
                raise SweepError(
                    f"row {row}: has {len(cells)} cells, and the header has {width}. Give one number in each column."
                )
            cells += [""] * (width - len(cells))
            self._check_label(row, cells, others)
            for k in columns:
                value = number(cells[k], mark)
                if value is None and (k not in gaps or (value := NO_NUMBER.get(cells[k].lower())) is None):
                    raise SweepError(f"row {row}, column {self.names[k]}: {_fault(cells[k], mark)}")
                values.append(value)
        return np.reshape(values, (-1, len(columns)))

    def _check_label(self, row: int, cells: Cells, others: list[int]) -> None:
        """A row's label is the first of its other cells that is not empty."""
        k = next((k for k in others if cells[k]), None)
        if k is not None and not is_number(cells[k]) and row not in self._fates[_MARKED]:
            where = f"row {row}, column {k + 1}"
            if is_doubtful(cells[k], where, numbered=self._numbered and k == 0):
                self._fates[_ODD].add(row)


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
    for line in islice(_records(text), MAX_LINES_ABOVE_DATA + 1):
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
