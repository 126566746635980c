"""A SALib parameter file as `[vary]` and `[groups]`: name, numbers, then optionally group and distribution."""

import re
import unicodedata
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from sweep.errors import SweepError, located, suggest
from sweep.io.delimited import DELIMITERS, cells_of, decimal_mark, is_comment, is_empty, is_number, number
from sweep.io.text import read_text
from sweep.io.words import listing, row_numbers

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


# What the words of a header say that a column holds. The first that fits counts.
_ROLES = {
    "other": r".*(\b(log\w*|ln|cv|var|variance|se|err|error|precision|width|[qp]?\d\d+)\b|%).*",
    "low": r"(min|minimum|low|lower|lo|lb|from)\b.*|.*\b(min|lower|low)|[xp]?(min|lower)(bound|val|value)?",
    "high": r"(max|maximum|high|upper|hi|ub|to)\b.*|.*\b(max|upper|high)|[xp]?(max|upper)(bound|val|value)?",
    "mean": r"mean|mu|average",
    "sd": r"s ?d|sigma|std?( ?dev)?|standard deviation",
    "group": r"groups?( name)?",
    "dist": r"dists?|distribution( type)?",
    "aside": r"(base|default|nominal|best|initial|start|estimate|value|median|mode|unit|desc|note|comment|source).*",
}


class ParameterFile(NamedTuple):
    vary: dict[str, dict[str, Any]]
    groups: dict[str, list[str]]
    notes: list[str]
    titles: dict[int, str]  # the first word of each row that was taken for a title or a header


def read_parameter_file(path: Path) -> ParameterFile:
    lines = {row: line for row, line in enumerate(read_text(path).split("\n"), 1) if not is_empty(line)}
    vary: dict[str, dict[str, Any]] = {}
    groups: dict[str, list[str]] = {}
    longer: list[int] = []
    with located(path):
        delimiter, rows = _rows(lines)
        passed = [row for row in lines if row not in rows]
        notes = [f"{row_numbers(passed)}: passed over as title, header or comment."] if passed else []
        rows = _by_header(rows, {row: lines[row] for row in passed if row < min(rows)}, delimiter, notes)
        cells = ((f"row {row}, column {k + 1}", cell) for row in rows for k, cell in enumerate(rows[row][:3]))
        mark = decimal_mark(cells, delimiter, "Write it with four decimals, or with none.")
        for row, (name, *rest) in rows.items():
            with located(f"row {row}"):
                if name in vary:
                    raise SweepError(f"{name!r} is listed twice. Keep one row.")
                vary[name], group, has_more = _entry(rest, mark)
                longer += [row] * has_more
                if group not in ("", "NA"):
                    groups.setdefault(_spelled_once(group, name, groups), []).append(name)
    if longer:
        notes.append(f"{row_numbers(longer)}: what follows the distribution is ignored.")
    if numbered := [group for group in groups if is_number(group)]:
        notes.append(f"a third number names a group, as in SALib, and is no bound: {listing(numbered)}.")
    return ParameterFile(
        vary,
        {group: names for group, names in groups.items() if names != [group]},
        [f"{path.name}: {note}" for note in notes],
        {row: _words(lines[row])[0] for row in passed if not is_comment(lines[row])},
    )


def _spelled_once(group: str, member: str, groups: dict[str, list[str]]) -> str:
    """Two spellings of a group would split it without a word. One named after its member, as K and k, is exempt."""

    def bare(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold().strip(".")

    group = unicodedata.normalize("NFC", group)
    for other in groups if group != member else ():
        if other != group and bare(other) == bare(group):
            raise SweepError(f"the group {group!r} is nearly {other!r}. Spell them alike, or further apart.")
    return group


def _rows(lines: dict[int, str]) -> tuple[str, dict[int, list[str]]]:
    """The delimiter, and the cells from the first parameter on, by row number. A title or header may lie above."""
    kept = {row: line for row, line in lines.items() if not is_comment(line)}
    splits = {mark: {row: _trimmed(cells_of(line, mark)) for row, line in kept.items()} for mark in DELIMITERS}
    delimiter = max(splits, key=lambda mark: sum(map(_is_entry, splits[mark].values())))
    rows = splits[delimiter]
    if not any(map(_is_entry, rows.values())):
        raise SweepError("has no row of the form: name, lower bound, upper bound. Is it a SALib parameter file?")
    first = next(row for row, cells in rows.items() if _is_entry(cells) or _is_damaged_entry(kept[row]))
    return delimiter, {row: cells for row, cells in rows.items() if row >= first}


def _trimmed(cells: list[str]) -> list[str]:
    """Without the row name that R puts first, or the empty column that a spreadsheet does."""
    return cells[1:] if len(cells) > 3 and (not cells[0] or cells[0].isdigit()) else cells


def _is_entry(cells: list[str]) -> bool:
    return any(is_number(one) and is_number(other) for one, other in pairwise(cells[1:]))


def _words(line: str) -> list[str]:
    return re.findall(r"""[^\s,;|"'=:]+""", line) or [""]


def _is_damaged_entry(line: str) -> bool:
    """However it is split, it must not pass for a title. One number after a word like Table or Season is a title."""
    name, *rest = _words(line)
    numbers = sum(bool(re.match(r"[-+−(\[]?\.?\d|NA$", word)) for word in rest[:2])
    return numbers > (name.istitle() and len(name) > 4)


def _by_header(
    rows: dict[int, list[str]], above: dict[int, str], delimiter: str, notes: list[str]
) -> dict[int, list[str]]:
    """The rows in SALib's order of columns, if a header gives another order or meaning."""
    headers = {row: _header(line, delimiter) for row, line in above.items()}
    width = min(len([cell for cell in cells if cell]) for cells in rows.values())
    fitting = [row for row, cells in headers.items() if 3 <= len(cells) <= max(map(len, rows.values())) + 2]
    fitting = [row for row in fitting if any(map(_role, headers[row][1:])) or len(headers[row]) == width]
    if not fitting:
        return rows
    row = max(fitting, key=lambda row: (sum(bool(_role(cell)) for cell in headers[row][1:]), row))
    header = headers[row]
    roles = ["name", *map(_role, header[1:])]
    if set(roles[1:3]) == {""} and set(roles) <= {"name", "", "group", "dist"}:
        notes.append(f"row {row} does not say what the columns hold, so they are read in SALib's order.")
        return rows
    if roles[1:] == ["low", "high", "group", "dist"][: max(2, len(roles) - 1)]:
        return rows
    with located(f"row {row}"):
        numbers = _number_roles(header, roles)
    if unused := [
        cell for cell, role in zip(header, roles, strict=True) if role not in ("name", "group", "dist", *numbers)
    ]:
        notes.append(f"ignored: the columns {listing(unused)}.")
    if "mean" in numbers:
        notes.append(
            f"by its header, each row is a {'truncated ' * ('low' in numbers)}normal distribution, or as dist says."
        )
    return {row: _rearranged(row, cells, roles, numbers) for row, cells in rows.items()}


def _header(line: str, delimiter: str) -> list[str]:
    cells = cells_of(line.lstrip("#%/ ") if is_comment(line) else line, delimiter)
    cells = _trimmed(cells if cells[2:] else _words(line.lstrip("#%/ ")))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _role(header: str) -> str:
    words = " ".join(re.findall(r"[^\W_]+|%", header.lower()))
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, words)), "")


def _number_roles(header: list[str], roles: list[str]) -> list[str]:
    numbers: list[str] = [role for role in ("low", "high", "mean", "sd") if role in roles]
    numbers = numbers[:2] if numbers == ["low", "high", "mean"] else numbers
    known = numbers in (["low", "high"], ["mean", "sd"]) or (len(numbers) == 4 and "dist" in roles)
    if not known or any(roles.count(role) > 1 for role in numbers):
        raise SweepError(
            f"the header {listing(header)} does not say which distribution is meant. Head the columns name, min, max "
            "or name, mean, sd; or state the distributions in [vary]."
        )
    return numbers


def _rearranged(row: int, cells: list[str], roles: list[str], numbers: list[str]) -> list[str]:
    if any(cells[len(roles) :]):
        raise SweepError(f"row {row}: has {len(cells)} cells, and the header has {len(roles)}. Head each column.")
    named = dict(zip(roles, cells, strict=False))
    given = [role for role in numbers if named.get(role)] if len(numbers) == 4 else numbers
    dist = named.get("dist") or {"low high": "unif", "mean sd": "norm"}.get(" ".join(given), "truncnorm")
    if given == ["mean", "sd"] and dist in _MEANINGS and dist != "norm":
        raise SweepError(f"row {row}: the header says mean and sd, but {dist} takes {_MEANINGS[dist][1][0]}. Mend one.")
    return [cells[0], *(named.get(role, "") for role in given), named.get("group") or "NA", dist]


def _entry(cells: list[str], mark: str) -> tuple[dict[str, Any], str, bool]:
    """The distribution, the group, and whether more cells follow."""
    if not cells:
        raise SweepError("has only one cell. Give a name and two numbers, separated as in the other rows.")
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
    group, dist, *rest = [*(words[-2:] if not any(words[:-2]) else words), "", ""]
    if (third := number(group, mark)) is not None and not third.is_integer():
        raise SweepError(f"has a third number, {group}. Give the file a header, such as name, min, base, max.")
    return distribution_of(dist or "unif", numbers), group, any(rest)


def distribution_of(dist: str, numbers: list[float]) -> dict[str, Any]:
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
