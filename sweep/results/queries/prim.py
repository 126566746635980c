"""The Patient Rule Induction Method (Friedman and Fisher, 1999): a box in which the hits are concentrated."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats, Mask
from sweep.numerics.jit import kernel
from sweep.results.statistics.bins import quantile_cuts, rounded_down

Box = dict[int, tuple[int, int]]  # for each restricted parameter, its first class and the one after its last
Score = Callable[[Floats, Floats], Floats]  # of the weight of hits in a box, and of all its rows

_PEEL = 0.05  # of the box at each step: the patient end of the 0.05 to 0.1 that the authors advise
_CLASSES = 256  # of each parameter, so that a side is placed to 0.4% of the samples
_FEWEST_ROWS = 10  # in a box; the density of fewer is mostly noise
_SIDE_PENALTY = 0.01  # what a side must add to the score, so that noise earns none
_OPEN = (0, _CLASSES + 1)


def cuts_of(values: Floats) -> Floats:
    """Short decimals at which a range may end. The box is fitted to these, so it is printed exactly."""
    values = np.sort(values)
    marks = np.union1d(quantile_cuts(values[:-1], _CLASSES), values[[0, -1]])
    return np.unique([rounded_down(mark, gap) for mark, gap in zip(marks[1:], np.diff(marks), strict=True)])


@dataclass(frozen=True)
class Rows:
    classes: NDArray[np.int16]  # (parameter, row): the number of cuts at or below the value
    hit: Mask
    weight: Floats

    def inside(self, box: Box) -> Mask:
        mask = np.ones(len(self.hit), bool)
        for k, (start, stop) in box.items():
            mask &= (self.classes[k] >= start) & (self.classes[k] < stop)
        return mask

    def where(self, mask: Mask) -> "Rows":
        chosen = np.flatnonzero(mask)
        return Rows(self.classes.take(chosen, axis=1), self.hit[chosen], self.weight[chosen])

    def totals(self, mask: Mask | bool = True) -> Floats:
        weight = self.weight * mask
        return np.array([(weight * self.hit).sum(), weight.sum()])

    def cumulative(self, k: int, mask: Mask | None = None) -> Floats:
        """The weight of hits, the weight, and the number of the rows below each class of a parameter."""
        sums = np.zeros((_CLASSES + 2, 2, 2))
        _tally(self.classes[k], self.hit, self.weight, mask, sums[1:])
        weights, counts = sums.T
        return np.cumsum([weights[1], weights[0] + weights[1], counts[0] + counts[1]], axis=1)


@kernel
def _tally(classes: NDArray[np.int16], hit: Mask, weight: Floats, mask: Mask | None, sums: Floats) -> None:
    """Add up the weight and the number of the rows: (class, miss or hit, weight or number)."""
    for row in range(len(hit)):
        counted = True if mask is None else mask[row]
        sums[classes[row], int(hit[row]), 0] += weight[row] * counted
        sums[classes[row], int(hit[row]), 1] += counted


def best_box(rows: Rows, most_ranges: int, density: float | None) -> Box:
    """Peeling can be led astray by its first steps, so a box grown from nothing competes with the best peeled one."""
    score = _score(rows.totals(), density)

    def penalised(box: Box) -> float:
        sides = sum((start > 0) + (stop <= _CLASSES) for start, stop in box.values())
        return float(score(*rows.totals(rows.inside(box)))) - _SIDE_PENALTY * sides

    def local_search(box: Box) -> Box:
        box = _pasted(rows, box, score)
        while len(box) > most_ranges:
            box = _pasted(rows, max((_without(box, k) for k in box), key=penalised), score)
        while True:
            steps = [
                max(kind, key=penalised) for kind in (_opened(box), _closed(rows, box, score, most_ranges)) if kind
            ]
            rival = max([box, *(_pasted(rows, step, score) for step in steps)], key=penalised)
            if rival is box:
                return box
            box = rival

    peeled = max(_peeled(rows), key=lambda step: float(score(*step[1])))[0]
    return max(local_search(peeled), local_search({}), key=penalised)


def _opened(box: Box) -> list[Box]:
    """The box with each of its sides taken away."""
    changes = [{k: ends} for k, (start, stop) in box.items() for ends in ((0, stop), (start, _OPEN[1]))]
    return [_tidy(box | change) for change in changes if box | change != box]


def _closed(rows: Rows, box: Box, score: Score, most_ranges: int) -> list[Box]:
    """The box with each side that it could gain, where it scores best."""
    inside, boxes = rows.where(rows.inside(box)), []
    for k in range(len(rows.classes)) if len(box) < most_ranges else box:
        cumulative, (start, stop) = inside.cumulative(k), box.get(k, _OPEN)
        if start == 0:
            boxes.append(box | {k: (_best_start(cumulative, stop, score), stop)})
        if stop > _CLASSES:
            boxes.append(box | {k: (start, _best_stop(cumulative, start, score))})
    return list(map(_tidy, boxes))


def _score(totals: Floats, density: float | None) -> Score:
    """The correlation of being inside with being a hit; or, given a density to reach, the coverage at it."""
    all_hits, everything = totals

    def correlation(hits: Floats, mass: Floats) -> Floats:
        spread = mass * (everything - mass) * all_hits * (everything - all_hits)
        return (hits * everything - mass * all_hits) / np.sqrt(np.where(spread > 0, spread, np.inf))

    def coverage(hits: Floats, mass: Floats) -> Floats:
        shortfall = hits / np.maximum(mass, 1e-300) - (density or 0)
        return np.where(shortfall >= 0, hits / all_hits, shortfall)

    return correlation if density is None else coverage


def _peeled(rows: Rows) -> list[tuple[Box, Floats]]:
    """Ever smaller boxes with their totals. Each loses the slice that raises its density most for its weight."""
    box: Box = {}
    path = [(box, rows.totals())]
    while not rows.hit.all():
        options = [option for k in range(len(rows.classes)) for option in _peels(rows, k, box)]
        gain, change = max(options, key=lambda option: option[0], default=(0.0, {}))
        if gain <= 0:
            break
        box, rows = box | change, rows.where(rows.inside(change))
        path.append((box, rows.totals()))
    return path


def _peels(rows: Rows, k: int, box: Box) -> list[tuple[float, Box]]:
    cumulative, (start, stop) = rows.cumulative(k), box.get(k, _OPEN)
    hits, mass, count = cumulative[:, -1]
    raised = int(np.searchsorted(cumulative[1], _PEEL * mass))
    lowered = int(np.searchsorted(cumulative[1], (1 - _PEEL) * mass, side="right")) - 1
    options = []
    for low, high in ((raised, stop), (start, lowered)):
        left = cumulative[:, high] - cumulative[:, low]
        if _FEWEST_ROWS <= left[2] < count:
            options.append(((left[0] / left[1] - hits / mass) * left[1] / (mass - left[1]), {k: (low, high)}))
    return options


def _pasted(rows: Rows, box: Box, score: Score) -> Box:
    """Each side in turn goes to where it scores best, outwards or inwards, until none moves. Open sides stay open."""
    for _ in range(10):  # a cap, since sides with tied scores could trade places for ever
        before = box
        for k, (start, stop) in before.items():
            cumulative = rows.cumulative(k, rows.inside(_without(box, k)))
            start = _best_start(cumulative, stop, score) if start > 0 else start
            box = box | {k: (start, _best_stop(cumulative, start, score) if stop <= _CLASSES else stop)}
        if (box := _tidy(box)) == before:
            break
    return box


def _best_start(cumulative: Floats, stop: int, score: Score) -> int:
    return _widest_best(cumulative[:, [stop]] - cumulative, score)


def _best_stop(cumulative: Floats, start: int, score: Score) -> int:
    return _OPEN[1] - _widest_best((cumulative - cumulative[:, [start]])[:, ::-1], score)


def _widest_best(totals: Floats, score: Score) -> int:
    """`totals` are of ever narrower boxes."""
    allowed = np.count_nonzero(totals[2] >= _FEWEST_ROWS)
    return int(score(*totals[:2, :allowed]).argmax()) if allowed else 0


def _without(box: Box, k: int) -> Box:
    return _tidy(box | {k: _OPEN})


def _tidy(box: Box) -> Box:
    return {k: ends for k, ends in box.items() if ends != _OPEN}
