"""The lines of a delimited text file: comments, cells, and the header among them."""

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sweep.errors import SweepError
from sweep.files.numbers import is_number

DELIMITERS = ("\t", ";", ",", "|", " ")  # a space stands for any run of blanks

_BLANKS = " \t\n\u00a0\u200b\u202f\u3000\ufeff\x1a"
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')


@dataclass(frozen=True)
class Header:
    line: int  # counted from 0
    delimiter: str
    names: list[str]


def is_comment(line: str) -> bool:
    text = line.lstrip(_BLANKS + '"')
    return text.startswith(("#", "//", "%")) and not re.match(r"#(N/A|[A-Z/0]+[!?])", text)  # a spreadsheet's error


def is_empty(line: str) -> bool:
    return not line.strip(_BLANKS + ',;|"')


def cells_of(line: str, delimiter: str) -> list[str]:
    line = line.rstrip("\n").replace("\n", " ")
    if delimiter == " ":
        cells = [quoted or bare for quoted, bare in _WORD.findall(line)]
    elif '"' not in line:
        cells = line.split(delimiter)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise SweepError(f"cannot be split into cells: {error}. Check its quotes.") from None
    return [cell.strip(_BLANKS) for cell in cells]


def find_header(lines: Sequence[str], is_wanted: Callable[[str], bool]) -> Header:
    """The line above the numbers that names the most wanted columns; failing that, such a comment just above."""
    first = next((k for k, line in enumerate(lines) if _starts_data(line, lines[:k], is_wanted)), len(lines))
    above = [k for k in range(first) if not is_empty(lines[k])]
    plain = [(k, lines[k]) for k in above if not is_comment(lines[k])]
    commented = [(k, lines[k].lstrip(_BLANKS + "#%/")) for k in above[-1:]]
    for candidates in (plain, commented):
        headers = [Header(k, mark, cells_of(line, mark)) for k, line in candidates for mark in DELIMITERS]
        # A title may mention parameters too, but it is split by spaces and lies further from the numbers.
        if scored := [header for header in headers if any(map(is_wanted, header.names))]:
            return max(scored, key=lambda h: _merit(h, lines[first] if first < len(lines) else "", is_wanted))
    raise SweepError("has no header that names a parameter.")


def _merit(header: Header, row: str, is_wanted: Callable[[str], bool]) -> tuple[int, ...]:
    cells, wanted = cells_of(row, header.delimiter), sum(map(is_wanted, header.names))
    fits = len(cells) - len(header.names) in (0, 1) and any(map(is_number, cells))
    return fits, wanted, header.line, len(header.names) > 1 or header.delimiter == " "


def _starts_data(line: str, before: Sequence[str], is_wanted: Callable[[str], bool]) -> bool:
    """Whether a number in the line stands below a wanted name."""
    if is_comment(line) or is_empty(line):
        return False
    above = [other for other in before if not is_empty(other)]
    above = [
        *[other for other in above if not is_comment(other)][-3:],
        *(a.lstrip(_BLANKS + "#%/") for a in above[-1:]),
    ]
    for delimiter in DELIMITERS:
        cells = cells_of(line, delimiter)
        for names in (cells_of(other, delimiter) for other in above):
            aligned = zip(names[::-1], cells[::-1], strict=False) if len(cells) - len(names) in (0, 1) else ()
            if any(is_wanted(name) and is_number(cell) for name, cell in aligned):
                return True
    return False
