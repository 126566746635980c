"""The design behind rows drawn elsewhere, if they show the pattern of SALib's Sobol or Morris sampler."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats

_FEWEST_DRAWS, _SURVEYED_DRAWS = 4, 16  # in which a pattern is looked for; chance would not repeat it


@dataclass(frozen=True)
class Pattern:
    method: str
    rows: int  # of one draw
    factors: list[list[int]]  # the columns that move together, in the order of the design
    second_order: bool = False
    levels: int | None = None


def pattern_of(x: Floats) -> tuple[Pattern | None, int]:
    """The pattern with which `x`, shaped (row, input), begins, and the number of rows that keep to it."""
    for rows in range(3, min(2 * x.shape[1] + 2, len(x) // _FEWEST_DRAWS) + 1):
        draws = x[: len(x) - len(x) % rows].reshape(-1, rows, x.shape[1])
        for recognise in (_saltelli, _morris):
            if recognise(draws[:_FEWEST_DRAWS], surely=False) is None:
                continue
            if pattern := recognise(draws, surely=True):
                return pattern, len(draws) * rows
            if pattern := recognise(draws[:_SURVEYED_DRAWS], surely=True):
                return pattern, _SURVEYED_DRAWS * rows
    return None, 0


def _saltelli(draws: Floats, *, surely: bool) -> Pattern | None:
    """A, then A with each factor from B, then perhaps B with each factor from A, then B."""
    a, b, mixed = draws[:, :1], draws[:, -1:], draws[:, 1:-1]
    from_a, from_b = (mixed == a).all(axis=0), (mixed == b).all(axis=0)
    if not (from_a | from_b).all():
        return None
    if not surely:
        return Pattern("saltelli", draws.shape[1], [])
    if len(np.unique(a[:, 0], axis=0)) <= 1 + len(draws) // 8:  # a small grid, run again and again, looks the same
        return None
    half = len(from_b) // 2
    paired = len(from_b) == 2 * half > 2 and bool((from_b[:half] == from_a[half:]).all())
    factors = _partition(from_b[:half] if paired else from_b)
    return Pattern("saltelli", draws.shape[1], factors, second_order=paired) if len(factors) > 1 else None


def _morris(draws: Floats, *, surely: bool) -> Pattern | None:
    """Each factor moves once, between two levels that always go together."""
    moves = np.diff(draws, axis=1) != 0
    if not ((moves.sum(axis=1) == 1).all() and moves.any(axis=2).all()):
        return None
    turns = moves.argmax(axis=1)
    factors = sorted(_partition(np.unique((turns[:, :, None] == turns[:, None, :]).all(axis=0), axis=0)))
    if not surely:
        return Pattern("morris", draws.shape[1], factors)
    ends = np.sort(draws[:, [0, -1]], axis=1)
    pairs = [np.unique(_rounded(ends[:, :, k]), axis=0) for k in range(draws.shape[2])]
    on_levels = all(len(np.unique(own)) == own.size for own in pairs) and sum(map(len, pairs)) < len(draws) * len(pairs)
    if not on_levels or len(factors) != draws.shape[1] - 1:
        return None
    return Pattern("morris", draws.shape[1], factors, levels=_levels(pairs))


def _rounded(values: Floats) -> Floats:
    """A level that is reached by a step differs in its last digits from the same level as a start."""
    distinct = np.unique(values)
    firsts = distinct[np.r_[True, np.diff(distinct) > 1e-6 * np.ptp(distinct)]]
    return firsts[np.searchsorted(firsts, values, side="right") - 1]


def _levels(pairs: list[Floats]) -> int:
    """Twice the pairs that were seen; or more, where evenly spaced levels show that some were missed."""
    counts = [len(own) for own in pairs]
    for own in pairs:
        steps, gap = own[:, 1] - own[:, 0], np.diff(np.sort(own, axis=None)).min()
        if len(own) > 1 and np.allclose(steps / gap, round(steps[0] / gap), atol=1e-3, rtol=0):
            counts.append(round(steps[0] / gap))
    return 2 * max(counts)


def _partition(members: NDArray[np.bool_]) -> list[list[int]]:
    """The columns of each row of `members`, if every column is in just one."""
    whole = (members.sum(axis=0) == 1).all() and members.any(axis=1).all()
    return [np.flatnonzero(row).tolist() for row in members] if whole else []
