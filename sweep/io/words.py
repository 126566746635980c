"""Numbers and designs in words, the same on the screen, in plots and in the report."""

import math
import re
import shlex
import sys
from collections.abc import Iterable, Sequence

DESIGNS = {
    "lhs": "a Latin hypercube",
    "random": "a random design",
    "sobol": "a Sobol' sequence",
    "saltelli": "a Saltelli design",
    "morris": "a Morris design",
    "grid": "a grid",
    "table": "a table",
}


def command_line(*words: str) -> str:
    """Quoted for this system's shell. Windows has two, and only double quotes serve in both."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w+=:./\\-]+", word) else _double_quoted(word) for word in words)


def _double_quoted(word: str) -> str:
    """By the rules of Microsoft's C runtime, for which backslashes are special only before a quote."""
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""') + '"'


def figure(value: float, digits: int = 4) -> str:
    """Significant digits, but a whole number of ordinary size keeps all of its own."""
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value + 0:.{digits}g}"


def percent(share: float) -> str:
    """Never 0% or 100% unless it is exactly that."""
    if share in (0, 1):
        return f"{share:.0%}"
    return f"{share:.{max(1, -math.floor(math.log10(100 * min(share, 1 - share))))}%}" if 0 < share < 1 else "undefined"


def byte_size(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} PB"


def listing(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(map(repr, names[:most])) + (f" and {len(names) - most:,} more" if names[most:] else "")


def row_numbers(rows: Iterable[int], most: int = 40) -> str:
    """As in "rows 1-4, 9"."""
    runs: list[list[int]] = []
    for row in sorted(rows):
        if runs and runs[-1][1] == row - 1:
            runs[-1][1] = row
        else:
            runs.append([row, row])
    text = ", ".join(f"{first}-{last}" if last > first else str(first) for first, last in runs[:most])
    rest = sum(last - first + 1 for first, last in runs[most:])
    return f"row{'' if text.isdigit() else 's'} {text}{f' and {rest:,} more' if rest else ''}"
