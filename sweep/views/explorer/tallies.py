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

Classes = NDArray[np.uint8]
Key = tuple[str, int]  # of an axis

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


class Tallies:
    """Remembers each sample's class on each axis, so a pass reads only what the query and the questions name."""

    def __init__(self, samples: Samples) -> None:
        self.samples, self._bytes = samples, 0
        self._kept: dict[tuple[int, int, Key], tuple[Classes, Integers]] = {}  # and the size of each class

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
        tally, counts = Tally(0), np.zeros((len(axes), 256), np.int64)
        wholes: dict[Key, Integers] = {axis.key: np.zeros(len(axis.bins) + 1, np.int64) for axis in every}
        for block, mask, classes in self._blocks(part, list(formulas), every, size, wholes):
            rows = np.flatnonzero(mask)
            tally.count += len(rows)
            if axes:
                _count(tuple(classes[axis.key] for axis in axes), rows, counts)
            values = {name: part.value(formula, block).take(rows) for name, formula in formulas.items()}
            for key, question in questions.items():
                cells = np.zeros(len(rows), np.min_scalar_type(groups := math.prod(question.shape)))
                for axis in question.axes:
                    cells = cells * (len(axis.bins) + 1) + classes[axis.key].take(rows)
                hold = size <= MOST_SORTED and bool(question.probabilities)
                totals = Totals.of(cells, values[question.name], groups, hold=hold)
                tally.totals[key] = tally.totals[key].merged(totals) if key in tally.totals else totals
        for axis, row in zip(axes, counts, strict=True):
            tally.selected[axis.name], tally.whole[axis.name] = row[: len(axis.bins) + 1], wholes[axis.key]
        return tally

    def _blocks(
        self, part: Selection, names: list[str], axes: Sequence[Axis], size: int, wholes: dict[Key, Integers]
    ) -> Iterator[tuple[Arrays, Mask, dict[Key, Classes]]]:
        """Each with its mask and its classes on each axis, whose sizes go into `wholes`.

        `size` tells the subsample from the store. Another pass may cut a part into other blocks.
        """
        place, row = (size, part.parts[0].start), 0
        kept = {axis.key: self._kept[*place, axis.key] for axis in axes if (*place, axis.key) in self._kept}
        fresh = {axis.key: axis for axis in axes if axis.key not in kept}
        found = {key: list[Classes]() for key in fresh}
        for block, mask in part.masks([*names, *(axis.name for axis in fresh.values())], gaps=True):
            classes = {key: known[row : row + len(mask)] for key, (known, _) in kept.items()}
            for key, axis in fresh.items():
                classes[key] = axis.classes(part.vocabulary, block)
                wholes[key] += np.bincount(classes[key], minlength=len(wholes[key]))
            row += len(mask)
            if self._bytes + row * len(fresh) > _KEPT_BYTES and size > self.samples.held:
                found.clear()
            for key, pieces in found.items():
                pieces.append(classes[key])
            yield block, mask, classes
        wholes.update({key: sizes for key, (_, sizes) in kept.items()})
        self._kept |= {(*place, key): (np.concatenate(pieces), wholes[key]) for key, pieces in found.items()}
        self._bytes += row * len(found)


@kernel
def _count(classes: tuple[Classes, ...], rows: Integers, counts: Integers) -> None:
    """Four times as fast as `np.bincount(each[rows])`, which copies twice."""
    axis = 0
    for each in classes:
        for row in rows:
            counts[axis, each[row]] += 1
        axis += 1  # noqa: SIM113
