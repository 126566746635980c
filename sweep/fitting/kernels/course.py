"""A model's course through the times of the data, and its misfit: the negative log-likelihood, less constants."""

from math import inf, isnan, log1p, nan
from typing import NamedTuple

import numpy as np

from sweep.arrays import Floats, Integers
from sweep.numerics.jit import call, copy, inlined, kernel


class Functions(NamedTuple):
    """The addresses of the generated functions. Each takes the vector `v` and an array for its results."""

    prepare: int  # fills the coefficients, which depend on the parameters alone
    step: int
    compare: int  # each series's standardised residual, and then the logarithm of each sd
    expect: int  # each series's value, and then each sd
    describe: int  # states, noises and outputs
    step_slopes: int
    compare_slopes: int


class Cells(NamedTuple):
    """Where the parts of `v` begin. The carried states come first; the coefficients follow the parameters."""

    shocks: int
    clock: int  # the time, and then the model's series
    data: int  # an observation of each series, and then the other columns
    parameters: int
    initial: int


class System(NamedTuple):
    functions: Functions
    cells: Cells
    v: Floats  # with the fixed values
    varied: Integers  # the cell of each varied value
    degrees: Floats  # of freedom, of each series's error
    width: int  # of the longest result of a function
    discrete: bool


class Schedule(NamedTuple):
    """A node is a step of a map, or a time at which a flow is wanted."""

    clock: Floats  # (node, time or series)
    first_row: Integers  # of the data at each node, and past the last
    data: Floats  # (row, series or other column); NaN is missing, and a logged series is logged


@inlined
def load_sample(system: System, values: Floats, v: Floats, out: Floats) -> None:
    copy(system.v, v, len(v))
    for k in range(len(system.varied)):
        v[system.varied[k]] = values[k]
    call(system.functions.prepare, (v, out))
    for i in range(system.cells.shocks):
        v[i] = v[system.cells.initial + i] if v[system.cells.initial + i] >= 0 else nan


@inlined
def load_clock(system: System, schedule: Schedule, node: int, v: Floats) -> None:
    for k in range(schedule.clock.shape[1]):
        v[system.cells.clock + k] = schedule.clock[node, k]


@inlined
def load_row(system: System, schedule: Schedule, row: int, v: Floats) -> None:
    for k in range(schedule.data.shape[1]):
        v[system.cells.data + k] = schedule.data[row, k]


@inlined
def misfit_at(system: System, schedule: Schedule, node: int, v: Floats, out: Floats) -> float:
    total, count = 0.0, len(system.degrees)
    for row in range(schedule.first_row[node], schedule.first_row[node + 1]):
        load_row(system, schedule, row, v)
        call(system.functions.compare, (v, out))
        for j in range(count):
            if not isnan(schedule.data[row, j]):
                square, df = out[j] * out[j], system.degrees[j]
                total += out[count + j] + 0.5 * (square if df == inf else (df + 1) * log1p(square / df))
    return total


@inlined
def _arrive(system: System, schedule: Schedule, node: int, given: Floats, v: Floats, out: Floats) -> None:
    """`given` has, for each node, a flow's states or a map's shocks."""
    if system.discrete and node:
        call(system.functions.step, (v, out))
        copy(out, v, system.cells.shocks)
    for k in range(given.shape[1]):
        v[k + (system.cells.shocks if system.discrete else 0)] = given[node, k]
    load_clock(system, schedule, node, v)


@kernel
def misfits(system: System, schedule: Schedule, values: Floats, given: Floats, totals: Floats) -> None:
    v, out = np.empty(len(system.v)), np.empty(system.width)
    for sample in range(len(values)):
        load_sample(system, values[sample], v, out)
        total = 0.0
        for node in range(len(schedule.clock)):
            _arrive(system, schedule, node, given[sample], v, out)
            total += misfit_at(system, schedule, node, v, out)
        totals[sample] = total


@kernel
def courses(system: System, schedule: Schedule, values: Floats, given: Floats, nodes: Floats, rows: Floats) -> None:
    """Fill `nodes` with what `describe` gives, and `rows` with what `expect` gives, for each sample."""
    v, out = np.empty(len(system.v)), np.empty(system.width)
    for sample in range(len(values)):
        load_sample(system, values[sample], v, out)
        for node in range(len(schedule.clock)):
            _arrive(system, schedule, node, given[sample], v, out)
            call(system.functions.describe, (v, nodes[sample, node]))
            for row in range(schedule.first_row[node], schedule.first_row[node + 1]):
                load_row(system, schedule, row, v)
                call(system.functions.expect, (v, rows[sample, row]))
