"""The equilibria of samples that may also vary their starting values."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from sweep.kernels.jit import Floats
from sweep.model.definition import Model
from sweep.steady.assumptions import Extents
from sweep.steady.numerics.driver import Solution
from sweep.steady.solver import Solver


class Resting:
    def __init__(self, model: Model, extents: Extents, zeros: Collection[str], samples: int, *, details: bool) -> None:
        parameters = {name: extent for name, extent in extents.items() if name in model.parameters}
        rows = [list(extents).index(name) for name in parameters]
        self._rows = slice(None) if len(rows) == len(extents) else rows  # a slice copies nothing
        self.solver = Solver(model, parameters, zeros=zeros, samples=samples, details=details)

    def solve(self, values: Floats, status: NDArray[np.int8]) -> Solution:
        return self.solver.solve(values[self._rows], status)
