"""The numbers behind the top line and the histograms, from one pass over a selection."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats, Integers
from sweep.numerics.jit import kernel
from sweep.results.queries.groups import overall
from sweep.results.queries.selection import Selection
from sweep.views.explorer.axes import Axis
from sweep.views.explorer.samples import Samples

SPREAD = (0.05, 0.5, 0.95)
_KEPT_BYTES = 240_000_000  # of classes: 24 histograms of 1e7 samples
MOST_SORTED = 12_000_000  # samples; beyond that the quantiles take further passes, in flat memory


@dataclass
class Tally:
    """The counts of a variable end with that of the samples which are in none of its bars."""

    count: int
    selected: dict[str, Integers]
    whole: dict[str, Integers]
    values: dict[str, list[Floats]]  # of the headline numbers, until their quantiles are known
    quantiles: dict[str, Floats] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def merged(self, other: "Tally") -> "Tally":
        return Tally(
            self.count + other.count,
            {name: counts + other.selected[name] for name, counts in self.selected.items()},
            {name: counts + other.whole[name] for name, counts in self.whole.items()},
            {name: values + other.values[name] for name, values in self.values.items()},
        )


@kernel
def _count(classes: NDArray[np.uint8], rows: Integers, counts: Integers) -> None:
    """Four times as fast as `np.bincount(classes[rows])`, which copies twice."""
    for row in rows:
        counts[classes[row]] += 1


class Tallies:
    """Remembers each sample's bar in each histogram, so a pass reads only what the query and the top line name."""

    def __init__(self, samples: Samples) -> None:
        self.samples, self._bytes = samples, 0
        self._kept: dict[tuple[bool, int, str], tuple[NDArray[np.uint8], Integers]] = {}

    def of(self, selection: Selection, axes: Sequence[Axis], *, exact: bool) -> Tally:
        """If the samples are too many to sort, the quantiles are left to `add_quantiles`."""
        stored = exact and not self.samples.is_all_held
        numbers = self.samples.headline if not stored or self.samples.size <= MOST_SORTED else []
        tally = selection.map_reduce(lambda part: self._of_part(part, axes, numbers, stored), Tally.merged)
        for name in numbers:
            values = np.concatenate([np.empty(0), *tally.values.pop(name)])
            if np.isfinite(values).all():
                tally.quantiles[name] = np.quantile(values, SPREAD, overwrite_input=True) if len(values) else values
        tally.notes = selection.notes()
        return tally

    def add_quantiles(self, selection: Selection, tally: Tally) -> None:
        for name in set(self.samples.headline) - set(tally.quantiles):
            count, _, quantiles = overall(selection, selection.vocabulary.formula(name), SPREAD)
            tally.quantiles[name] = quantiles if count else np.empty(0)

    def _of_part(self, part: Selection, axes: Sequence[Axis], numbers: Sequence[str], stored: bool) -> Tally:
        tally, masks = Tally(0, {}, {}, {name: [] for name in numbers}), []
        for block, mask in part.masks(numbers, gaps=True):
            masks.append(mask)
            for name in numbers:
                usable = mask & part.vocabulary.known([name], block) & ~np.isnan(block[name])
                tally.values[name].append(np.compress(usable, block[name]))
        rows = np.flatnonzero(np.concatenate(masks))
        tally.count = len(rows)
        for axis in axes:
            classes, tally.whole[axis.name] = self._classes(part, axis, stored)
            tally.selected[axis.name] = np.zeros_like(tally.whole[axis.name])
            _count(classes, rows, tally.selected[axis.name])
        return tally

    def _classes(self, part: Selection, axis: Axis, stored: bool) -> tuple[NDArray[np.uint8], Integers]:
        (source,) = part.parts
        if (key := (stored, source.start, axis.name)) in self._kept:
            return self._kept[key]
        classes = np.concatenate([axis.classes(part.vocabulary, block) for block in source.blocks([axis.name])])
        found = classes, np.bincount(classes, minlength=len(axis.bins) + 1)
        if not stored or self._bytes + len(classes) <= _KEPT_BYTES:
            self._kept[key], self._bytes = found, self._bytes + len(classes)
        return found
