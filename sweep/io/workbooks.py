"""Excel and OpenDocument workbooks, read by calamine. A sheet is then judged as its CSV file would be."""

import csv
import io
import re
from functools import partial
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from sweep.errors import SweepError, suggest
from sweep.io.table_base import NoHeader, Reading
from sweep.io.text import opened
from sweep.io.text_table import TextTable
from sweep.io.words import listing


class Sheet(TextTable):
    def __init__(self, label: str, text: str, reading: Reading, others: list[str]) -> None:
        super().__init__(label, partial(io.StringIO, text), reading)
        self._notes += [f"its other sheets are ignored: {listing(others)}."] if others else []


def open_workbook(path: Path, reading: Reading) -> Sheet:
    """The sheet that is asked for, or the only one that has a wanted column."""
    sheets = sheets_of(path)
    if reading.sheet is not None and reading.sheet not in sheets:
        raise SweepError(
            f"{path}: has no sheet {reading.sheet!r} that holds anything. {suggest(reading.sheet, sheets)}"
        )
    found, lacking = {}, NoHeader(f"{path}: is empty. {reading.advice}")
    for name in sheets if reading.sheet is None else [reading.sheet]:
        others = [other for other in sheets if other != name and reading.sheet is None]
        try:
            found[name] = Sheet(f"{path}, sheet {name}", sheets[name], reading, others)
        except NoHeader as error:
            lacking = error
    # A sheet of remarks may mention a parameter too, but it has no numbers below the name.
    filled = {name: s for name, s in found.items() if any(reading.is_wanted(s.names[k]) for k in s.numeric())}
    if len(filled) > 1:
        example = reading.option.format("sheet", next(iter(filled)))
        raise SweepError(f"{path}: the sheets {listing(list(filled))} could each be meant. Choose one: {example}.")
    if not found:
        raise lacking
    return next(iter((filled or found).values()))


def sheets_of(path: Path) -> dict[str, str]:
    """Those that hold anything, as text with tabs between the cells. A formula gives the value last saved."""
    try:
        with opened(path) as file, CalamineWorkbook.from_filelike(file) as book:
            cells = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except CalamineError as error:
        raise SweepError(
            f"{path}: is not text, nor a workbook that opens ({error}). Save it as .xlsx or CSV."
        ) from None
    return {name: text for name, rows in cells.items() if (text := _as_text(rows)).strip()}


def _as_text(rows: list[list[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows([map(_spelled, row) for row in rows])
    return text.getvalue()


def _spelled(cell: Any) -> str:
    """A number never has just three decimals, or beside text with a decimal comma it would read as thousands."""
    if not isinstance(cell, float):
        return " ".join(str(cell).split())
    return re.sub(r"\.\d{3}$", r"\g<0>0", repr(cell).removesuffix(".0"))
