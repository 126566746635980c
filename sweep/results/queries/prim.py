"""The Patient Rule Induction Method (Friedman and Fisher, 1999): a box in which the hits are concentrated."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats, Mask
from sweep.results.queries.bins import rounded_down

Box = dict[int, tuple[int, int]]  # for each restricted parameter, its first class and the one after its last
Score = Callable[[Floats, Floats], Floats]  # of the weight of hits in a box, and of all its rows

_PEEL = 0.05
_CLASSES = 256
_FEWEST_ROWS = 10
_WORTH_A_SIDE = 0.01  # what a side must add to the score
_OPEN = (0, _CLASSES + 1)


def cuts_of(values: Floats) -> Floats:
    """Short decimals at which a range may end. The box is fitted to these, so it is printed exactly."""
    marks = np.unique(np.quantile(values, np.linspace(0, 1, _CLASSES + 1), method="lower"))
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
        return Rows(np.compress(mask, self.classes, axis=1), self.hit[mask], self.weight[mask])

    def totals(self, mask: Mask | bool = True) -> Floats:
        weight = self.weight * mask
        return np.array([(weight * self.hit).sum(), weight.sum()])

    def running(self, k: int) -> Floats:
        """The weight of hits, the weight, and the number of the rows below each class of a parameter."""
        both = 2 * self.classes[k].astype(np.intp) + self.hit
        weights = np.bincount(both, self.weight, 2 * _CLASSES + 2).reshape(-1, 2)
        counts = np.bincount(self.classes[k], minlength=_CLASSES + 1)
        return np.pad(np.cumsum([weights[:, 1], weights.sum(axis=1), counts], axis=1), ((0, 0), (1, 0)))


def best_box(rows: Rows, most_ranges: int, density: float | None) -> Box:
    """Peeling can be led astray by its first steps, so a box grown from nothing competes with the best peeled one."""
    score = _score(rows.totals(), density)

    def merit(box: Box) -> float:
        sides = sum((start > 0) + (stop <= _CLASSES) for start, stop in box.values())
        return float(score(*rows.totals(rows.inside(box)))) - _WORTH_A_SIDE * sides

    def polished(box: Box) -> Box:
        box = _pasted(rows, box, score)
        while len(box) > most_ranges:
            box = _pasted(rows, max((_without(box, k) for k in box), key=merit), score)
        while True:
            steps = [max(kind, key=merit) for kind in (_opened(box), _closed(rows, box, score, most_ranges)) if kind]
            rival = max([box, *(_pasted(rows, step, score) for step in steps)], key=merit)
            if rival is box:
                return box
            box = rival

    peeled = max(_peeled(rows), key=lambda step: float(score(*step[1])))[0]
    return max(polished(peeled), polished({}), key=merit)


def _opened(box: Box) -> list[Box]:
    """The box with each of its sides taken away."""
    changes = [{k: ends} for k, (start, stop) in box.items() for ends in ((0, stop), (start, _OPEN[1]))]
    return [_tidy(box | change) for change in changes if box | change != box]


def _closed(rows: Rows, box: Box, score: Score, most_ranges: int) -> list[Box]:
    """The box with each side that it could gain, in the best place."""
    inside, boxes = rows.where(rows.inside(box)), []
    for k in range(len(rows.classes)) if len(box) < most_ranges else box:
        running, (start, stop) = inside.running(k), box.get(k, _OPEN)
        if start == 0:
            boxes.append(box | {k: (_best_start(running, stop, score), stop)})
        if stop > _CLASSES:
            boxes.append(box | {k: (start, _best_stop(running, start, score))})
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
    running, (start, stop) = rows.running(k), box.get(k, _OPEN)
    hits, mass, count = running[:, -1]
    raised = int(np.searchsorted(running[1], _PEEL * mass))
    lowered = int(np.searchsorted(running[1], (1 - _PEEL) * mass, side="right")) - 1
    options = []
    for low, high in ((raised, stop), (start, lowered)):
        left = running[:, high] - running[:, low]
        if _FEWEST_ROWS <= left[2] < count:
            options.append(((left[0] / left[1] - hits / mass) * left[1] / (mass - left[1]), {k: (low, high)}))
    return options


def _pasted(rows: Rows, box: Box, score: Score) -> Box:
    """Each side in turn goes to its best place, outwards or inwards, until none moves. Open sides stay open."""
    for _ in range(10):
        before = box
        for k, (start, stop) in before.items():
            running = rows.where(rows.inside(_without(box, k))).running(k)
            start = _best_start(running, stop, score) if start > 0 else start
            box = box | {k: (start, _best_stop(running, start, score) if stop <= _CLASSES else stop)}
        if (box := _tidy(box)) == before:
            break
    return box


def _best_start(running: Floats, stop: int, score: Score) -> int:
    return _widest_best(running[:, [stop]] - running, score)


def _best_stop(running: Floats, start: int, score: Score) -> int:
    return _OPEN[1] - _widest_best((running - running[:, [start]])[:, ::-1], score)


def _widest_best(totals: Floats, score: Score) -> int:
    """`totals` are of ever narrower boxes."""
    allowed = np.count_nonzero(totals[2] >= _FEWEST_ROWS)
    return int(score(*totals[:2, :allowed]).argmax()) if allowed else 0


def _without(box: Box, k: int) -> Box:
    return _tidy(box | {k: _OPEN})


def _tidy(box: Box) -> Box:
    return {k: ends for k, ends in box.items() if ends != _OPEN}
