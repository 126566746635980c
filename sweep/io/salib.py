"""A SALib parameter file as `[vary]` and `[groups]`: name, numbers, then optionally group and distribution."""

import unicodedata
from itertools import takewhile
from pathlib import Path
from typing import Any

from sweep.errors import SweepError, located, suggest
from sweep.io.delimited import DELIMITERS, cells_of, decimal_mark, is_comment, is_empty, is_number, number
from sweep.io.text import read_text

# SALib's name, then ours and the meaning of the numbers in order. `peak` is a share of the way from low to high.
_MEANINGS = {
    "unif": ("uniform", ["low high"]),
    "logunif": ("loguniform", ["low high"]),
    "norm": ("normal", ["mean sd"]),
    "truncnorm": ("truncnormal", ["low high mean sd"]),
    "lognorm": ("lognormal", ["log_mean log_sd"]),
    "triang": ("triangular", ["high peak", "low high peak"]),
    "weibull": ("weibull", ["shape scale", "shape scale low"]),
}


def read_parameter_file(path: Path) -> tuple[dict[str, dict[str, Any]], dict[str, list[str]]]:
    lines = read_text(path).split("\n")
    vary: dict[str, dict[str, Any]] = {}
    groups: dict[str, list[str]] = {}
    with located(path):
        delimiter, rows = _rows(lines)
        cells = ((f"row {row}, column {k + 1}", cell) for row in rows for k, cell in enumerate(rows[row][:3]))
        mark = decimal_mark(cells, delimiter, "Write it with four decimals, or with none.")
        for row, (name, *rest) in rows.items():
            with located(f"row {row}"):
                if name in vary:
                    raise SweepError(f"{name!r} is listed twice. Keep one row.")
                vary[name], group = _entry(rest, mark)
                if group not in ("", "NA"):
                    groups.setdefault(_spelled_once(group, name, groups), []).append(name)
    return vary, {group: names for group, names in groups.items() if names != [group]}


def _spelled_once(group: str, member: str, groups: dict[str, list[str]]) -> str:
    """Two spellings of a group would split it without a word. One named after its member, as K and k, is exempt."""

    def bare(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold().strip(".")

    group = unicodedata.normalize("NFC", group)
    for other in groups if group != member else ():
        if other != group and bare(other) == bare(group):
            raise SweepError(f"the group {group!r} is nearly {other!r}. Spell them alike, or further apart.")
    return group


def _rows(lines: list[str]) -> tuple[str, dict[int, list[str]]]:
    """The delimiter, and the cells from the first parameter on, by row number. A title or header may lie above."""
    kept = {row: line for row, line in enumerate(lines, 1) if not (is_empty(line) or is_comment(line))}
    splits = {mark: {row: _trimmed(cells_of(line, mark)) for row, line in kept.items()} for mark in DELIMITERS}
    delimiter = max(splits, key=lambda mark: sum(map(_is_entry, splits[mark].values())))
    rows = splits[delimiter]
    if not any(map(_is_entry, rows.values())):
        raise SweepError("has no row of the form: name, lower bound, upper bound. Is it a SALib parameter file?")
    first = next(row for row, cells in rows.items() if _is_entry(cells) or _is_damaged_entry(cells))
    return delimiter, {row: cells for row, cells in rows.items() if row >= first}


def _trimmed(cells: list[str]) -> list[str]:
    """Without the row name that R puts first, or the empty column that a spreadsheet does."""
    return cells[1:] if len(cells) > 3 and (not cells[0] or cells[0].isdigit()) else cells


def _is_entry(cells: list[str]) -> bool:
    return len(cells) >= 3 and is_number(cells[1]) and is_number(cells[2])


def _is_damaged_entry(cells: list[str]) -> bool:
    """It must not pass for a title."""
    named = bool(cells) and cells[0].isidentifier() and not (cells[0].istitle() and len(cells[0]) > 4)
    return named and any(is_number(cell) or cell == "NA" for cell in cells[1:3])


def _entry(cells: list[str], mark: str) -> tuple[dict[str, Any], str]:
    for k, cell in enumerate([*cells, "", ""][:2]):
        if number(cell, mark) is None:
            raise SweepError(f"column {k + 2}: {f'{cell!r} is not a number' if cell else 'is empty'}. Give a number.")
    while not cells[-1]:
        cells = cells[:-1]
    numbers = [number(cell, mark) or 0.0 for cell in takewhile(lambda cell: number(cell, mark) is not None, cells)]
    words = cells[len(numbers) :]
    if len(words) == 1 and words[0] in _MEANINGS:
        # SALib takes the fourth column for a group whatever it says; more numbers are its Python form.
        counts = [len(form.split()) for form in _MEANINGS[words[0]][1]]
        if len(numbers) == 3 and 3 not in counts:
            numbers, words = numbers[:2], [cells[2], *words]
        elif len(numbers) == 4:
            words = ["", *words]
        elif words[0] != "unif":
            raise SweepError(f"{words[0]!r} stands where a group may. Write NA before it, or name the group.")
        else:
            words = []
    elif not words and len(numbers) == 3:  # a group with a number for a name
        numbers, words = numbers[:2], [cells[2]]
    group, dist = [*(words[-2:] if not any(words[:-2]) else words), "", ""][:2]
    return _distribution(dist or "unif", numbers), group


def _distribution(dist: str, numbers: list[float]) -> dict[str, Any]:
    if dist not in _MEANINGS:
        raise SweepError(f"{dist!r} is not one of SALib's distributions. {suggest(dist, _MEANINGS)}")
    name, forms = _MEANINGS[dist]
    form = next((form.split() for form in forms if len(form.split()) == len(numbers)), None)
    if form is None:
        wanted = " or ".join(f"({form.replace(' ', ', ')})" for form in forms)
        raise SweepError(f"{dist} takes the numbers {wanted}, and there are {len(numbers)}.")
    keys = dict(zip(form, numbers, strict=True))
    if (peak := keys.pop("peak", None)) is not None:
        if not 0 <= peak <= 1:
            raise SweepError(f"the peak of triang is a share of its width, from 0 to 1, not {peak:g}.")
        low = keys.setdefault("low", 0.0)
        keys["mode"] = min(low + peak * (keys["high"] - low), keys["high"])
    return {"dist": name, **keys}
