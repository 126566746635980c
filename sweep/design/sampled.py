"""A design drawn from the ranges in `[vary]`."""

from collections.abc import Mapping

import numpy as np

from sweep.design.base import Space
from sweep.design.hypercube import unit_hypercube
from sweep.kernels.jit import Floats
from sweep.pipeline.design_table import Range


def from_unit(unit: Floats, ranges: Mapping[str, Range]) -> Floats:
    """Turn quantiles into values, in place."""
    for row, spec in zip(unit, ranges.values(), strict=True):
        logarithmic = spec.dist == "loguniform"
        low, high = np.log([spec.low, spec.high]) if logarithmic else (spec.low, spec.high)
        row *= high - low
        row += low
        if logarithmic:
            np.exp(row, out=row)
    return unit


class Hypercube:
    def __init__(self, ranges: Mapping[str, Range], samples: int, seed: int) -> None:
        self.ranges, self.seed = ranges, seed
        self.space = Space({name: (spec.low, spec.high) for name, spec in ranges.items()}, samples)

    def block(self, start: int, stop: int) -> Floats:
        return from_unit(unit_hypercube(self.seed, list(self.ranges), self.space.samples, start, stop), self.ranges)
