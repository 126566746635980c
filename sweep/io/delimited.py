"""The lines of a delimited text file: comments, cells, and the header among them."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from sweep.errors import SweepError

DELIMITERS = ("\t", ";", ",", "|", " ")  # a space stands for any run of blanks
# How R, NumPy, Stan, MATLAB and spreadsheets spell a cell with no finite number, in lower case.
NO_NUMBER = dict.fromkeys(
    ["", "na", "n/a", "<na>", "nan", "-nan", "null", "none", ".", "-", "#n/a", "#div/0!", "#num!", "#value!"], math.nan
) | {sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")}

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


def find_header(lines: Sequence[str], is_wanted: Callable[[str], bool]) -> Header | None:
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
    return None


def as_matrix(lines: Sequence[str]) -> tuple[str, int] | None:
    """The delimiter and the number of columns, if the first row holds only numbers, as `numpy.savetxt` writes."""
    first = next((line for line in lines if not (is_empty(line) or is_comment(line))), "")
    splits = ((mark, cells_of(first.rstrip(_BLANKS + ",;"), mark)) for mark in ("\t", ";", " ", ",", "|"))
    fits = [
        (mark, len(cells))
        for mark, cells in splits
        if all(is_number(cell) or cell.lower() in NO_NUMBER for cell in cells) and any(cells)
    ]
    return max(fits, key=lambda fit: fit[1], default=None)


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


_SPACES = " '’\u00a0\u2009\u202f"
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 is a little over one, or over a thousand
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_SPACES}][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: str.maketrans(mark, ".", other + _SPACES) for mark, other in (".,", ",.")}


def number(cell: str, mark: str) -> float | None:
    """The finite number that a cell holds, if it holds one."""
    cell = cell.replace("−", "-")
    if not _SPELLINGS[mark].fullmatch(cell):
        return None
    value = float(cell.translate(_PLAIN[mark]))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return any(number(cell, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[tuple[str, str]], delimiter: str, remedy: str) -> str:
    """From the first cell that only one mark explains. Each cell comes after the words that locate it."""
    usual = "," if delimiter == ";" else "."
    doubtful = None
    for where, cell in cells:
        if _EITHER.fullmatch(cell.replace("−", "-")):
            doubtful = doubtful or (None if usual in cell else (where, cell))
        elif len(marks := [mark for mark in ".," if number(cell, mark) is not None]) == 1:
            return marks[0]
    if doubtful:
        where, cell = doubtful
        raise SweepError(f"{where}: {cell!r} could mean {number(cell, '.'):g} or {number(cell, ','):g}. {remedy}")
    return usual
