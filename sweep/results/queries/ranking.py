"""Sorting and Pareto fronts. Both stream only their keys, and give the positions of the samples to fetch."""

from collections.abc import Iterator, Sequence

import numpy as np

from sweep.analyses.conditions import Formula
from sweep.arrays import Floats, Mask
from sweep.results.queries.selection import POSITION, Positions, Selection

_Front = tuple[Floats, Positions, int]


def sorted_pages(
    selection: Selection, key: Formula, *, descending: bool, limit: int | None, page: int
) -> Iterator[Positions]:
    """A stable sort with undefined keys last. Each page takes a pass over the store, so memory stays flat."""
    last, remaining = (-np.inf, -1), np.inf if limit is None else limit
    while remaining > 0:
        size = int(min(page, remaining))
        keys, positions = _first_after(selection, key, -1.0 if descending else 1.0, last, size)
        if len(positions):
            yield positions
        if len(positions) < size:
            return
        last, remaining = (keys[-1], positions[-1]), remaining - size


def _first_after(
    selection: Selection, key: Formula, sign: float, last: tuple[float, int], size: int
) -> tuple[Floats, Positions]:
    def first(a: tuple[Floats, Positions], b: tuple[Floats, Positions]) -> tuple[Floats, Positions]:
        keys, positions = np.concatenate([a[0], b[0]]), np.concatenate([a[1], b[1]])
        order = np.argsort(keys, kind="stable")[:size]
        return keys[order], positions[order]

    def of_part(part: Selection) -> tuple[Floats, Positions]:
        best, rows = np.empty(0), np.empty(0, np.int64)
        for block, (values,) in part.values(key):
            keys, positions = sign * values, block[POSITION]
            undefined = np.isnan(keys)
            tied, later = (undefined, False) if np.isnan(last[0]) else (keys == last[0], undefined | (keys > last[0]))
            wanted = later | (tied & (positions > last[1]))
            if len(best) == size and not np.isnan(best[-1]):
                wanted &= keys < best[-1]
            best, rows = first((best, rows), (keys[wanted], positions[wanted]))
        return best, rows

    return selection.map_reduce(of_part, first)


def pareto_front(selection: Selection, objectives: Sequence[Formula]) -> _Front:
    """The non-dominated samples, which no other matches in every objective and beats in one, by falling first.

    Gives their values, shaped (objective, sample), their positions, and the number that have an undefined value.
    """

    def of_part(part: Selection) -> _Front:
        front: _Front = np.empty((len(objectives), 0)), np.empty(0, np.int64), 0
        for block, values in part.values(*objectives):
            defined = ~np.isnan(values).any(axis=0)
            points = np.compress(defined, values, axis=1)
            front = _joint_front(front, (points, block[POSITION][defined], int(np.count_nonzero(~defined))))
        return front

    points, rows, undefined = selection.map_reduce(of_part, _joint_front)
    order = np.argsort(-points[0], kind="stable")
    return points[:, order], rows[order], undefined


def _joint_front(a: _Front, b: _Front) -> _Front:
    points, rows = np.hstack([a[0], b[0]]), np.concatenate([a[1], b[1]])
    if len(rows):
        keep = _undominated_pairs(*points) if len(points) == 2 else _undominated(points)
        points, rows = points[:, keep], rows[keep]
    return points, rows, a[2] + b[2]


def _undominated_pairs(x: Floats, y: Floats) -> Mask:
    """The sort and scan of Kung, Luccio and Preparata (1975), keeping ties."""
    order = np.argsort(x)[::-1]
    x, y = x[order], y[order]
    starts = np.concatenate([[True], x[1:] != x[:-1]])
    run = np.cumsum(starts) - 1
    tops = np.maximum.reduceat(y, np.flatnonzero(starts))
    records = np.concatenate([[True], tops[1:] > np.maximum.accumulate(tops)[:-1]])
    keep = np.empty(len(x), bool)
    keep[order] = records[run] & (y == tops[run])
    return keep


def _undominated(points: Floats) -> Mask:
    """Take the best point left, and strike out all that it matches or beats.

    Best is by the sum of ranks: nothing can dominate that point, and it lies in the middle of the front, from
    where it strikes out the most.
    """
    ranks = np.array([np.unique(row, return_inverse=True)[1] for row in points])
    merit = (ranks / (ranks.max(axis=1, keepdims=True) + 1)).sum(axis=0)
    left = np.argsort(-merit, kind="stable")
    ranks, keep = ranks[:, left], np.zeros(len(left), bool)
    while len(left):
        better = (ranks > ranks[:, :1]).any(axis=0)
        struck = np.flatnonzero(~better)
        keep[left[struck[(ranks[:, struck] == ranks[:, :1]).all(axis=0)]]] = True
        left, ranks = left[better], np.compress(better, ranks, axis=1)
    return keep
