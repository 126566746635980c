"""The numbers behind the top line, the histograms and the map, from one pass over a selection."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Arrays, Integers, Mask
from sweep.execution.local import in_threads
from sweep.numerics.jit import kernel
from sweep.results.queries.groups import Groups
from sweep.results.queries.selection import Selection
from sweep.results.statistics.quantiles import Statistics, Totals
from sweep.views.explorer.axes import Axis
from sweep.views.explorer.samples import Samples

Classified = tuple[NDArray[np.uint8], Integers]  # the class of each sample of a block, and the size of each class

_KEPT_BYTES = 320_000_000  # of classes: all the axes of a page, at 1e7 samples
MOST_SORTED = 12_000_000  # samples; beyond that the quantiles take further passes, in flat memory


@dataclass(frozen=True)
class Question:
    """The statistics of a variable in each cell of some axes, or with none, over the whole selection."""

    name: str
    axes: Sequence[Axis] = ()
    probabilities: Sequence[float] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.bins) + 1 for axis in self.axes)

    def answer(self, selection: Selection, totals: Totals) -> Statistics:
        formula = selection.vocabulary.formula
        groups = Groups(selection, [formula(axis.name) for axis in self.axes], [axis.bins for axis in self.axes])
        quantiles = totals.quantiles(self.probabilities, selection, groups.stream(formula(self.name)))
        return Statistics(totals.sizes, totals.means, quantiles)


@dataclass
class Tally:
    """The counts of a variable end with that of the samples which are in none of its bars."""

    count: int
    selected: dict[str, Integers] = field(default_factory=dict)
    whole: dict[str, Integers] = field(default_factory=dict)
    totals: dict[str, Totals] = field(default_factory=dict)  # of each question, until it is answered
    answers: dict[str, Statistics] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def merged(self, other: "Tally") -> "Tally":
        return Tally(
            self.count + other.count,
            {name: counts + other.selected[name] for name, counts in self.selected.items()},
            {name: counts + other.whole[name] for name, counts in self.whole.items()},
            {key: totals.merged(other.totals[key]) for key, totals in self.totals.items()},
        )

    def completed(self, selection: Selection, questions: Mapping[str, Question]) -> "Tally":
        """With the answers that take further passes."""
        answers = {key: questions[key].answer(selection, totals) for key, totals in self.totals.items()}
        return Tally(self.count, self.selected, self.whole, {}, self.answers | answers, self.notes)


@kernel
def _count(classes: NDArray[np.uint8], rows: Integers, counts: Integers) -> None:
    """Four times as fast as `np.bincount(classes[rows])`, which copies twice."""
    for row in rows:
        counts[classes[row]] += 1


class Tallies:
    """Remembers each sample's class on each axis, so a pass reads only what the query and the questions name."""

    def __init__(self, samples: Samples) -> None:
        self.samples, self._bytes = samples, 0
        self._kept: dict[tuple[object, ...], list[Classified]] = {}  # of each block, by part and axis

    def of(self, selection: Selection, axes: Sequence[Axis], questions: Mapping[str, Question]) -> Tally:
        """If the samples are too many to sort, the quantiles are left to `Tally.completed`."""
        size = selection.dataset.sizes["sample"]
        tally = selection.map_reduce(lambda part: self._of_part(part, axes, questions, size), Tally.merged)
        tally.notes = selection.notes()
        keys = [key for key, question in questions.items() if size <= MOST_SORTED or not question.probabilities]

        def answer(k: int) -> Statistics:
            return questions[keys[k]].answer(selection, tally.totals.pop(keys[k]))

        numbers = range(len(keys))
        answers = in_threads(answer, zip(numbers)) if len(selection.parts) > 1 else map(answer, numbers)
        tally.answers = dict(zip(keys, answers, strict=True))
        return tally

    def _of_part(self, part: Selection, axes: Sequence[Axis], questions: Mapping[str, Question], size: int) -> Tally:
        formulas = {question.name: part.vocabulary.formula(question.name) for question in questions.values()}
        every = [*axes, *(axis for question in questions.values() for axis in question.axes)]
        tally = None
        for block, mask, classified in self._blocks(part, list(formulas), every, size):
            rows = np.flatnonzero(mask)
            own = Tally(len(rows))
            for axis in axes:
                classes, own.whole[axis.name] = classified[axis.key]
                own.selected[axis.name] = np.zeros(len(axis.bins) + 1, np.int64)
                _count(classes, rows, own.selected[axis.name])
            values = {name: part.value(formula, block).take(rows) for name, formula in formulas.items()}
            for key, question in questions.items():
                cells = np.zeros(len(rows), np.min_scalar_type(groups := math.prod(question.shape)))
                for axis in question.axes:
                    cells = cells * (len(axis.bins) + 1) + classified[axis.key][0].take(rows)
                hold = size <= MOST_SORTED and bool(question.probabilities)
                own.totals[key] = Totals.of(cells, values[question.name], groups, hold=hold)
            tally = tally.merged(own) if tally else own
        assert tally is not None
        return tally

    def _blocks(
        self, part: Selection, names: list[str], axes: Sequence[Axis], size: int
    ) -> Iterator[tuple[Arrays, Mask, dict[tuple[str, int], Classified]]]:
        """Each with its mask, and its classes on each axis. `size` tells the subsample from the store."""
        place = size, part.parts[0].start
        kept = {axis.key: self._kept[*place, axis.key] for axis in axes if (*place, axis.key) in self._kept}
        fresh = {axis.key: axis for axis in axes if axis.key not in kept}
        found, held = {key: list[Classified]() for key in fresh}, 0
        for number, (block, mask) in enumerate(part.masks([*names, *(a.name for a in fresh.values())], gaps=True)):
            classified = {key: blocks[number] for key, blocks in kept.items()}
            for key, axis in fresh.items():
                classes = axis.classes(part.vocabulary, block)
                classified[key] = classes, np.bincount(classes, minlength=len(axis.bins) + 1)
            held += len(fresh) * len(mask)
            if self._bytes + held > _KEPT_BYTES and size > self.samples.held:
                found.clear()
            for key, blocks in found.items():
                blocks.append(classified[key])
            yield block, mask, classified
        if found:
            self._kept |= {(*place, key): blocks for key, blocks in found.items()}
            self._bytes += held
