"""Numbers as spreadsheets write them, with either decimal mark."""

import math
import re
from collections.abc import Iterable

from sweep.errors import SweepError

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
