"""The query is the selection. A drag or a click rewrites its clauses on one variable, and leaves the rest as typed."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from sweep.analyses.conditions import Vocabulary
from sweep.arrays import Mask
from sweep.model.evaluate import evaluate
from sweep.model.expression import Chain, Name, Node, names_in
from sweep.views.explorer.axes import Axis

_MARKS = re.compile(r""""[^"]*"|'[^']*'|[(\[]|[)\]]|\b(?:and|or)\b""")


def clauses_of(where: str) -> list[str]:
    """The parts that `and` joins."""
    depth, cuts = 0, [0]
    for mark in _MARKS.finditer(where):
        depth += (mark[0] in "([") - (mark[0] in ")]")
        if depth == 0 and mark[0] == "or":
            return [f"({where.strip()})"]
        if depth == 0 and mark[0] == "and":
            cuts += mark.span()
    parts = (where[start:stop].strip() for start, stop in zip(cuts[::2], [*cuts[1::2], None], strict=True))
    return [part for part in parts if part]


def joined(*queries: str) -> str:
    return " and ".join(clause for where in queries for clause in clauses_of(where))


@lru_cache(maxsize=256)  # every histogram asks of every clause
def _names_in(known: Vocabulary, clause: str) -> list[str]:
    return known.condition(clause).names


def about(known: Vocabulary, where: str, name: str) -> list[str]:
    return [clause for clause in clauses_of(where) if _names_in(known, clause) == [name]]


def with_clause(known: Vocabulary, where: str, name: str, clause: str) -> str:
    """`clause` takes the place of those on `name`. An empty one lifts them."""
    parts, old = clauses_of(where), about(known, where, name)
    place = parts.index(old[0]) if old else len(parts)
    return joined(*parts[:place], clause, *(part for part in parts[place:] if part not in old))


def chosen(known: Vocabulary, where: str, axis: Axis) -> Mask:
    """The levels that the query singles out; none, if it says nothing of the variable."""
    if not (parts := about(known, where, axis.name)):
        return np.zeros(len(axis.bins), bool)
    return np.array(evaluate(known.condition(joined(*parts)).tree, {axis.name: axis.bins.centres}), bool)


def toggled(known: Vocabulary, where: str, axis: Axis, k: int) -> str:
    levels = chosen(known, where, axis)
    levels[k] ^= True
    either = "" if levels.all() else " or ".join(map(axis.clause, np.flatnonzero(levels).tolist()))
    return with_clause(known, where, axis.name, either)


def range_of(known: Vocabulary, where: str, name: str) -> tuple[float, float]:
    """The bounds that the query sets outright, infinite where it sets none."""
    bounds = [bound for clause in about(known, where, name) for bound in _bounds(known.condition(clause).tree)]
    lows, highs = zip((-math.inf, math.inf), *bounds, strict=True)
    return max(lows), min(highs)


def _bounds(node: Node) -> Iterator[tuple[float, float]]:
    match node:
        case Chain(("and", *_), operands):
            for operand in operands:
                yield from _bounds(operand)
        case Chain(("<" | "<=" | ">" | ">=" as operator,), (left, right)):
            for variable, limit, above in ((left, right, ">"), (right, left, "<")):
                if isinstance(variable, Name) and names_in(variable) and not names_in(limit):
                    value = float(evaluate(limit, {}))
                    yield (value, math.inf) if operator[0] == above else (-math.inf, value)
