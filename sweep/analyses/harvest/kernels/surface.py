"""The surface that a model's equilibria form as the controls vary, how stable its points are, and starts on it.

A *point* holds the states and then the controls. A *face* is the part of the surface where one set of states is
present. Each state's rate is taken per capita where it has such a form, so that a face does not contain its own edges
as spurious roots.
"""

from math import inf
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.harvest.kernels.records import PARAMETERS, POINT, ROW, STATES, Record, layout
from sweep.arrays import Floats, Integers
from sweep.numerics.eigen import growth_rate, log_modulus
from sweep.numerics.jit import call, entry, inlined, kernel, record_at, view_into

# No sum notices it, and its fifth power does not underflow. Anything below 1e-40 counts as a multiple of it.
TINY = 1e-60  # stands for 0, so that 0/0 takes its limit
# Well above the error that residuals of 1e-11 leave in an eigenvalue.
MARGINAL = 1e-9  # of the fastest process: an eigenvalue this near 0 has no sign


class Surface(Record):
    """One sample of the model, and its equations as last evaluated."""

    address: int  # of the model's `surface`
    outputs: int  # of its `outputs`
    eigenvalues: int  # the address of `abscissa_entry`, with its argument and result
    block: int  # bits
    rate: float
    n: int  # states
    m: int  # controls
    per_capita: int  # as bits
    discrete: int  # the rates are a map's changes, and growth is the logarithm of a multiplier
    low: Annotated[Floats, POINT]  # bounds on a point
    high: Annotated[Floats, POINT]
    typical: Annotated[Floats, POINT]  # the magnitude of each coordinate
    objective_scale: float
    point: Annotated[Floats, POINT]
    jacobian: Annotated[Floats, STATES + 1, ROW]  # of the rates and then of the objective, as last evaluated
    value: Annotated[Floats, STATES + 1]
    error_scale: Annotated[Floats, STATES + 1]  # of each value: see `numerics.rounding`
    matrix: Annotated[Floats, STATES + 1, STATES + 3]  # for the eigenvalues
    p: Annotated[Floats, PARAMETERS]


SURFACE = layout(Surface)


@inlined
def evaluate(s: Surface, z: Floats, present: int) -> None:
    """Evaluate the rates and the objective at `z`, taking the states outside the bits of `present` as absent."""
    for i in range(s.n + s.m):
        s.point[i] = z[i] if z[i] != 0 and (i >= s.n or present >> i & 1) else TINY
    call(s.address, (s.point, s.p, s.jacobian, s.value, s.error_scale))


@inlined
def present_at(z: Floats, n: int) -> int:
    bits = 0
    for i in range(n):
        bits |= (z[i] > 0) << i
    return bits


@inlined
def abscissa(s: Surface, block: int) -> float:
    """The largest real part of the eigenvalues of the Jacobian among the states in `block`, as last evaluated."""
    s.block = block
    call(s.eigenvalues, (s.start,))
    return s.rate


@entry
def abscissa_entry(surface_ptr: Floats) -> int:
    s = record_at(surface_ptr, SURFACE)
    k, block, matrix = 0, s.block, view_into(s.matrix, 0, (s.n + 1, s.n + 3))
    for i in range(s.n):
        if block >> i & 1:
            column, factor = 0, s.point[i] if s.per_capita >> i & 1 else 1.0
            for j in range(s.n):
                matrix[k, column] = factor * s.jacobian[i, j]
                column += block >> j & 1
            k += 1
    s.rate = growth_rate(matrix, k, matrix[s.n], s.discrete != 0)
    return 0


@inlined
def absent_group(s: Surface, present: int) -> int:
    """The absent states that have no per-capita rate. They invade together, as migrating stocks do."""
    return ((1 << s.n) - 1) & ~present & ~s.per_capita


@inlined
def turnover(s: Surface, i: int) -> float:
    """The gross rate of the processes that change a state, per unit of it, as last evaluated."""
    return s.error_scale[i] if s.per_capita >> i & 1 else s.error_scale[i] / s.point[i]


@inlined
def max_turnover(s: Surface) -> float:
    most = TINY
    for i in range(s.n):
        most = max(most, turnover(s, i))
    return most


@inlined
def invasion_rate(s: Surface, present: int) -> float:
    """The fastest growth of the absent states when rare, as last evaluated; 0 if that is within rounding."""
    group = absent_group(s, present)
    rate = abscissa(s, group) if group else -inf
    rate = 0.0 if abs(rate) < MARGINAL * max_turnover(s) else rate
    for i in range(s.n):
        own = log_modulus(s.value[i], 0.0) if s.discrete else s.value[i]
        if (s.per_capita & ~present) >> i & 1:
            rate = max(rate, 0.0 if abs(own) <= MARGINAL * turnover(s, i) else own)
    return rate


@inlined
def max_real(s: Surface, z: Floats) -> float:
    """The largest real part of all the eigenvalues at a point; exactly 0 on a bifurcation."""
    present = present_at(z, s.n)
    evaluate(s, z, present)
    rate = abscissa(s, present)
    return max(0.0 if abs(rate) < MARGINAL * max_turnover(s) else rate, invasion_rate(s, present))


class Starts(NamedTuple):
    """Every equilibrium of each sample at each node of a grid of the controls."""

    varied: Integers  # the index of each varied parameter among all
    values: Floats  # (varied parameter, sample)
    grid: Floats  # (control, node)
    side: int  # nodes along each control
    states: Floats  # (state, sample and node, label); NaN where there is no such equilibrium
    objective: Floats  # (node, label): for the sample in hand
    violation: Floats  # (node): how far the start with the label in hand is from being feasible


class Answers(NamedTuple):
    outcome: NDArray[np.int8]  # a sample is searched only if this is FOUND to begin with
    several: NDArray[np.bool_]  # there are other answers
    point: Floats  # (sample, state or control)
    costate: Floats
    max_real: Floats
    outputs: Floats


@inlined
def load_start(s: Surface, starts: Starts, sample: int, node: int, label: int, z: Floats) -> bool:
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
def load_sample(s: Surface, starts: Starts, sample: int) -> int:
    """Load a sample and value its starts. Returns -1 if there is none, 0 if the objective is 0 at all, else 1."""
    n, z, verdict = s.n, s.point, -1
    for k in range(len(starts.varied)):
        s.p[starts.varied[k]] = starts.values[k, sample]
    s.objective_scale = 1e-30
    for i in range(n):
        s.typical[i] = 0.0
    for node in range(len(starts.objective)):
        for label in range(starts.objective.shape[1]):
            if load_start(s, starts, sample, node, label, z):
                for i in range(n):
                    s.typical[i] = max(s.typical[i], z[i])
                evaluate(s, z, present_at(z, n))
                value, error_scale = s.value[n], s.error_scale[n]
                # The listed equilibria are good to about 1e-11, so less than that is 0.
                starts.objective[node, label] = 0.0 if abs(value) <= 1e-11 * error_scale + 1e-40 else value
                s.objective_scale = error_scale if s.objective_scale < error_scale < inf else s.objective_scale
                verdict = max(verdict, int(starts.objective[node, label] != 0))
    for i in range(n):
        s.typical[i] = s.typical[i] if s.typical[i] > 0 else 1.0
    return verdict


@kernel
def complete(s: Surface, into: Answers, sample: int) -> None:
    """Complete an answer from its point."""
    point, found = into.point[sample], into.outputs[sample]
    into.max_real[sample] = max_real(s, point)
    call(s.outputs, (point, s.p, found))
    for i in range(len(found)):
        if found[i] != found[i]:  # 0/0 at an absent state: take the limit
            call(s.outputs, (s.point, s.p, found))
            return
