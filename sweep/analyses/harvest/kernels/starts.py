"""Where a search starts from, and where it leaves its answers."""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.harvest.kernels.surface import Surface, evaluate, max_real, present_at
from sweep.arrays import Floats, Integers
from sweep.numerics.jit import call, inlined, kernel


class Starts(NamedTuple):
    """Every equilibrium of each sample at each node of a grid of the controls."""

    varied: Integers  # the place of each varied parameter among all
    values: Floats  # (varied parameter, sample)
    grid: Floats  # (control, node)
    side: int  # nodes along each control
    states: Floats  # (state, sample and node, label); NaN where there is no such equilibrium
    worth: Floats  # (node, label): the objective, for the sample in hand
    shortfall: Floats  # (node): how far the start with the label in hand is from meeting the demands


class Answers(NamedTuple):
    outcome: NDArray[np.int8]  # a sample is searched only if this is FOUND to begin with
    several: NDArray[np.bool_]  # there are other answers
    point: Floats  # (sample, state or control)
    costate: Floats
    max_real: Floats
    outputs: Floats


@inlined
def take(s: Surface, starts: Starts, sample: int, node: int, label: int, z: Floats) -> bool:
    """Copy a start into `z`, if there is one."""
    row = sample * starts.grid.shape[1] + node
    if not starts.states[0, row, label] >= 0:
        return False
    for i in range(s.n):
        z[i] = starts.states[i, row, label]
    for i in range(s.m):
        z[s.n + i] = starts.grid[i, node]
    return True


@kernel
def survey(s: Surface, starts: Starts, sample: int) -> int:
    """Load a sample and value its starts. Returns -1 if there is none, 0 if all are worth 0, else 1."""
    n, z, verdict = s.n, s.point, -1
    for k in range(len(starts.varied)):
        s.p[starts.varied[k]] = starts.values[k, sample]
    s.worth = 1e-30
    for i in range(n):
        s.typical[i] = 0.0
    for node in range(len(starts.worth)):
        for label in range(starts.worth.shape[1]):
            if take(s, starts, sample, node, label, z):
                for i in range(n):
                    s.typical[i] = max(s.typical[i], z[i])
                evaluate(s, z, present_at(z, n))
                value, size = s.out[n, n + s.m], s.out[n, n + s.m + 1]
                starts.worth[node, label] = 0.0 if abs(value) <= 1e-11 * size + 1e-40 else value
                s.worth = size if s.worth < size < inf else s.worth
                verdict = max(verdict, int(starts.worth[node, label] != 0))
    for i in range(n):
        s.typical[i] = s.typical[i] if s.typical[i] > 0 else 1.0
    return verdict


@kernel
def record(s: Surface, outputs: int, into: Answers, sample: int) -> None:
    """Complete an answer from its point."""
    point, found = into.point[sample], into.outputs[sample]
    into.max_real[sample] = max_real(s, point)
    call(outputs, (point, s.p, found))
    for i in range(len(found)):
        if found[i] != found[i]:  # 0/0 at an absent state: take the limit
            call(outputs, (s.point, s.p, found))
            return
