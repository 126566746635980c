"""What every reader of a table offers, and the judgements that they share.

One rule holds for all: nothing is dropped or reinterpreted without a note.
"""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sweep.arrays import Floats
from sweep.errors import SweepError

PIECE_ROWS = 1 << 14

# The labels of rows that a spreadsheet or `describe` adds. Those of the second kind may as well name scenarios.
_SUMMARY = (
    r"(?:(?:grand|sub|overall|column|posterior|sample|weighted|geometric|arithmetic)[ _-]?)?"
    r"(?:totals?|sums?|means?|averages?|avg|medians?|s\.?[de]|sem|cv|iqr|var|variance|std?\.?[ _]?(?:dev|err|error)|std"
    r"|standard[ _](?:deviation|error)|summe|gesamt|mittelwert|somme|moyenne|promedio)"
    r"\.?(?: ?\(.*\)| of .*| all)?:?"
)
_EXTREME = r"(?:min|max|minimum|maximum|count|n|range|mode|[0-9.]+ ?%|[qp][0-9.]*5|.*(?:quantile|percentile|qu\.))\.?:?"
SUSPECT_LABEL = rf"(?i)^\s*(?:{_SUMMARY}|{_EXTREME})\s*$"


class NoHeader(SweepError):
    """No line of the table names a wanted column."""


@dataclass(frozen=True)
class Reading:
    """How to read a table."""

    is_wanted: Callable[[str], bool]  # whether a header is one that the caller looks for
    advice: str = ""  # for a table that has no such header
    decimal: str | None = None
    sheet: str | None = None
    names: Callable[[int], Sequence[str]] | None = None  # for so many columns that have no header
    option: str = '{} = "{}"'  # how the user gives an option its value


class TableFile:
    label: str  # for messages
    names: list[str]
    header_place = ""  # the words that locate the header, before a column's number

    def pieces(self, columns: Sequence[int], gaps: Collection[int] = ()) -> Iterator[Floats]:
        """The numbers in those columns, shaped (row, column). They are finite, except in the columns `gaps`."""
        raise NotImplementedError

    def numeric(self) -> list[int]:
        """The columns that hold numbers."""
        raise NotImplementedError

    def notes(self) -> list[str]:
        """What was passed over or decided. It is complete once all the pieces have been read."""
        return []

    def _finite(self, piece: Floats, columns: Sequence[int], gaps: Collection[int], first: int) -> Floats:
        for row, k in np.argwhere(~np.isfinite(piece) & [k not in gaps for k in columns])[:1]:
            where = f"{self.label}: row {first + row}, column {self.names[columns[k]]}"
            raise SweepError(f"{where}: is empty, or is not a finite number. Give one.")
        return piece


def is_doubtful(label: str, where: str, *, numbered: bool) -> bool:
    """Whether a row's label suggests that it is no sample; if it is plain, refuse. Others may be `numbered`."""
    suspect = bool(re.match(SUSPECT_LABEL, label))
    if suspect and (numbered or re.fullmatch(_SUMMARY, label.strip(), re.IGNORECASE)):
        raise SweepError(f"{where}: {label!r} looks like a summary, not a sample. Remove the row, or relabel it.")
    return suspect or numbered
