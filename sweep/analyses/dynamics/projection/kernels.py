"""The loops over time. Every array has a column for each lane of the vector units, and a lane holds one replicate."""

from math import inf, nan, prod, sqrt
from typing import NamedTuple

import numpy as np

from sweep.arrays import Floats, Integers
from sweep.numerics.exponential import exponential
from sweep.numerics.jit import call, inlined, kernel
from sweep.numerics.random import Keys, exponential_deviate, logarithm, normal_pair

LANES = 128  # long enough to pay for entering each loop, and a small model still stays in the first-level cache

_RK4_NODES, _RK4_WEIGHTS = (0.0, 0.5, 0.5, 1.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)
_RK4_BENDS = (1.0, -1.0, -1.0, 1.0)  # these sum the slopes to about (h λ)²/4 of a slope


class Rows(NamedTuple):
    """What the generated functions read and write: views of consecutive rows of one array."""

    values: Floats  # the states, then the outputs that are tracked
    slopes: Floats  # of the states, or their next values; then the catch and the discounted profit
    variances: Floats  # of each of `values` in a unit of time; a state's is that of its logarithm
    clock: Floats  # the time, then the series
    noises: Floats
    parameters: Floats
    coefficients: Floats  # what depends on the parameters alone


class Schedule(NamedTuple):
    clock: Floats  # (time, row of the clock), at the ends of the steps
    year_ends: Integers  # for each time, whether it ends a unit of time
    records: Integers  # for each time, its index in the paths, or -1
    levels: Floats  # of each tracked value, the limit that it is watched for falling below, or -inf


class Batch(NamedTuple):
    """The replicates to project, a whole number of times `LANES`."""

    fixed: Floats  # the value of every row at the start
    varied: Integers  # the rows that `values` replace
    values: Floats  # (varied row, sample)
    law: Floats  # (3, noise, sample): standard deviation, autocorrelation, standard deviation of the innovation
    sample: Integers  # of each replicate
    keys: Keys  # (source of noise, replicate)
    paths: Floats  # (record, tracked value, replicate), to be filled; without the copies that fill up the last lanes


class Tallies(NamedTuple):
    """What is learnt of each replicate: views of consecutive rows of one array."""

    lowest: Floats
    fall_time: Floats
    final: Floats
    years_below: Floats
    totals: Floats  # the catch, and the discounted profit
    catches: Floats  # by the rows below
    stiffness: Floats  # (2, state): the sums of |bends|, and of the slopes that they are judged against


TO_LAST_YEAR, LAST_YEAR, CHANGES = range(3)


def tallies_in(array: Floats, tracked: int, states: int) -> Tallies:
    *plain, stiffness = np.split(array, np.cumsum([*[tracked] * 4, 2, 3]))
    return Tallies._make([*plain, stiffness.reshape(2, states, *array.shape[1:])])


class Drift(NamedTuple):
    """The memory of a step of a noisy ODE."""

    proportional: Integers  # for each state, whether its noise vanishes with it
    before: Floats  # the tracked values at the start of the step
    spread: Floats  # their variances over the step
    start: Floats  # the states at the start of the drift
    increments: Floats
    bends: Floats


class Memory(NamedTuple):
    """For one batch of lanes."""

    keys: Keys
    law: Floats
    deviates: Floats  # (2, source of noise, lane)
    drift: Drift
    tallies: Floats
    out: Tallies  # views of `tallies`


def lanes(*shape: int) -> Floats:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    count = prod(shape) * LANES
    memory = np.zeros(count + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:count].reshape(*shape, LANES)


def allocate(rows: Rows, proportional: Integers, sources: int) -> Memory:
    tracked, n = len(rows.values), len(proportional)
    drift = Drift(proportional, *(lanes(count) for count in (tracked, tracked, n, n, n)))
    tallies = lanes(4 * tracked + 5 + 2 * n)
    keys, law = lanes(sources).view(np.uint64), lanes(3, len(rows.noises))
    return Memory(keys, law, lanes(2, sources), drift, tallies, tallies_in(tallies, tracked, n))


# Two kernels and not one with a branch, so that a map never waits for the integrator to be compiled.
@kernel
def project_maps(
    prepare: int, evaluate: int, work: Floats, rows: Rows, schedule: Schedule, batch: Batch, memory: Memory, out: Floats
) -> None:
    for first in range(0, len(batch.sample), LANES):
        _load(prepare, work, rows, batch, first, memory)
        _iterate(evaluate, work, rows, schedule, memory, batch.paths, first)
        _unload(rows, memory, first, out)


@kernel
def project_flows(
    prepare: int, evaluate: int, work: Floats, rows: Rows, schedule: Schedule, batch: Batch, memory: Memory, out: Floats
) -> None:
    for first in range(0, len(batch.sample), LANES):
        _load(prepare, work, rows, batch, first, memory)
        _integrate(evaluate, work, rows, schedule, memory, batch.paths, first)
        _unload(rows, memory, first, out)


@kernel
def _load(prepare: int, work: Floats, rows: Rows, batch: Batch, first: int, memory: Memory) -> None:
    for j in range(len(work) if first == 0 else len(rows.values)):  # after that, the fixed parameters stay
        for k in range(LANES):
            work[j, k] = batch.fixed[j]
    for k in range(LANES):
        sample = batch.sample[first + k]
        for j in range(len(batch.varied)):
            work[batch.varied[j], k] = batch.values[j, sample]
        for j in range(len(rows.noises)):
            rows.noises[j, k] = 0.0
            for i in range(3):
                memory.law[i, j, k] = batch.law[i, j, sample]
        for j in range(len(memory.keys)):
            memory.keys[j, k] = batch.keys[j, first + k]
    for j in range(len(memory.tallies)):
        for k in range(LANES):
            memory.tallies[j, k] = inf if j < 2 * len(rows.values) else 0.0  # `lowest` and `fall_time` are minima
    call(prepare, (work,))


@kernel
def _unload(rows: Rows, memory: Memory, first: int, out: Floats) -> None:
    _copy_rows(rows.values, memory.out.final, len(rows.values))
    for j in range(len(out)):
        for k in range(LANES):
            out[j, first + k] = memory.tallies[j, k]


@kernel
def _iterate(
    evaluate: int, work: Floats, rows: Rows, schedule: Schedule, memory: Memory, paths: Floats, first: int
) -> None:
    keys, law, deviates, out = memory.keys, memory.law, memory.deviates, memory.out
    n, steps = len(rows.slopes) - 2, len(schedule.clock) - 1
    for step in range(steps + 1):
        _draw_noises(keys, step, law, deviates, rows.noises)
        _set_clock(schedule.clock[step], 0.0, rows.clock)
        call(evaluate, (work,))
        _watch(schedule, step, rows.values, rows.values, out)
        _record(schedule.records[step], rows.values, paths, first)
        if step < steps:
            for j in range(2):
                for k in range(LANES):
                    out.totals[j, k] += rows.slopes[n + j, k]
            _close_year(step == 0, out)
            _copy_rows(rows.slopes, rows.values, n)


@inlined
def _draw_noises(keys: Keys, step: int, law: Floats, deviates: Floats, noises: Floats) -> None:
    """First-order autoregressions, stationary from the start. A pair of deviates serves two steps."""
    for j in range(len(noises)):
        scale, row = law[0 if step == 0 else 2, j], step & 1
        if row == 0:
            for k in range(LANES):
                deviates[0, j, k], deviates[1, j, k] = normal_pair(keys[j, k], step >> 1)
        for k in range(LANES):
            noises[j, k] = law[1, j, k] * noises[j, k] + scale[k] * deviates[row, j, k]


@kernel
def _integrate(
    evaluate: int, work: Floats, rows: Rows, schedule: Schedule, memory: Memory, paths: Floats, first: int
) -> None:
    """Strang splitting: half a step of the noise, a Runge-Kutta step of the drift, and the other half of the noise."""
    keys, w, deviates, out = memory.keys, memory.drift, memory.deviates, memory.out
    n, years = len(w.start), 0
    _set_clock(schedule.clock[0], 0.0, rows.clock)
    call(evaluate, (work,))
    _watch(schedule, 0, rows.values, rows.values, out)
    _record(schedule.records[0], rows.values, paths, first)
    for step in range(len(schedule.clock) - 1):
        h = schedule.clock[step + 1, 0] - schedule.clock[step, 0]
        for j in range(len(rows.values)):
            for k in range(LANES):
                w.before[j, k], w.spread[j, k] = rows.values[j, k], 0.0 if j < n else h * rows.variances[j, k]
        for j in range(n):
            for k in range(LANES):
                deviates[0, j, k], deviates[1, j, k] = normal_pair(keys[j, k], step)
        _diffuse(rows, w, deviates[0], h / 2)
        _drift(evaluate, work, rows, schedule.clock[step], h, w, out)
        call(evaluate, (work,))
        _diffuse(rows, w, deviates[1], h / 2)
        _set_clock(schedule.clock[step + 1], 0.0, rows.clock)
        call(evaluate, (work,))
        _bridge_minima(rows.values, keys, step, w)
        _watch(schedule, step + 1, rows.values, w.before, out)
        _record(schedule.records[step + 1], rows.values, paths, first)
        if schedule.year_ends[step + 1]:
            _close_year(years == 0, out)
            years += 1


@kernel
def _diffuse(rows: Rows, w: Drift, deviates: Floats, h: float) -> None:
    """A log-normal factor of mean 1, so no state turns negative.

    It is exact for noise in proportion to the state. For other noise it has the right mean and variance.
    """
    for j in range(len(w.start)):
        proportional = w.proportional[j] != 0
        for k in range(LANES):
            variance = h * rows.variances[j, k] if rows.values[j, k] != 0 else 0.0
            variance = variance if proportional else logarithm(1 + min(variance, 1e300))
            rows.values[j, k] *= exponential(sqrt(variance) * deviates[j, k] - variance / 2)
            w.spread[j, k] += variance


@kernel
def _drift(evaluate: int, work: Floats, rows: Rows, clock: Floats, h: float, w: Drift, out: Tallies) -> None:
    """The classical Runge-Kutta method, with states held at 0."""
    n = len(w.start)
    _copy_rows(rows.values, w.start, n)
    for stage in range(4):
        # Just inside the step, so that a season that opens or closes at its end does not reach into it.
        _set_clock(clock, h * min(max(_RK4_NODES[stage], 1e-9), 1 - 1e-9), rows.clock)
        call(evaluate, (work,))
        weight, bend, reach = h * _RK4_WEIGHTS[stage], _RK4_BENDS[stage], h * _RK4_NODES[min(stage + 1, 3)]
        for j in range(n):
            for k in range(LANES):
                slope = rows.slopes[j, k]
                w.increments[j, k] = (w.increments[j, k] if stage else 0.0) + weight * slope
                w.bends[j, k] = (w.bends[j, k] if stage else 0.0) + bend * slope
                state = w.start[j, k] + (w.increments[j, k] if stage == 3 else reach * slope)
                rows.values[j, k] = 0.0 if state < 0 else state
                out.stiffness[1, j, k] += abs(weight * slope)
        for j in range(2):
            for k in range(LANES):
                out.totals[j, k] += weight * rows.slopes[n + j, k]
    for j in range(n):
        for k in range(LANES):
            out.stiffness[0, j, k] += abs(h * w.bends[j, k])
            out.stiffness[1, j, k] += 1e-9 * w.start[j, k]  # at rest the slopes are all rounding


@kernel
def _bridge_minima(values: Floats, keys: Keys, step: int, w: Drift) -> None:
    """Replace `w.before` by a draw of the least value during the step: that of a Brownian bridge between its ends.

    See Glasserman, Monte Carlo Methods in Financial Engineering, 2004, section 6.4. States are bridged in logarithms.
    """
    n = len(w.start)
    for j in range(len(values)):
        for k in range(LANES):
            a, b = w.before[j, k], values[j, k]
            gap = abs(logarithm(a / b) if j < n else a - b)
            dip = (sqrt(gap * gap + 2 * w.spread[j, k] * exponential_deviate(keys[n + j, k], step)) - gap) / 2
            dip = dip if dip > 0 else 0.0  # also where a state is 0
            w.before[j, k] = min(a, b) * exponential(-dip) if j < n else min(a, b) - dip


@inlined
def _watch(schedule: Schedule, step: int, values: Floats, minima: Floats, out: Tallies) -> None:
    time, counts = schedule.clock[step, 0], 1.0 if schedule.year_ends[step] else 0.0
    for j in range(len(values)):
        level = schedule.levels[j]
        for k in range(LANES):
            least, lowest = minima[j, k], out.lowest[j, k]
            out.lowest[j, k] = nan if least != least else least if least < lowest else lowest
        for k in range(LANES if level > -inf else 0):
            out.years_below[j, k] += counts if values[j, k] < level else 0.0
            out.fall_time[j, k] = min(out.fall_time[j, k], time if minima[j, k] < level else inf)


@inlined
def _record(record: int, values: Floats, paths: Floats, first: int) -> None:
    for j in range(len(values) if record >= 0 else 0):
        for k in range(min(LANES, paths.shape[2] - first)):
            paths[record, j, first + k] = values[j, k]


@inlined
def _close_year(first: bool, out: Tallies) -> None:
    catches = out.catches
    for k in range(LANES):
        catch = out.totals[0, k] - catches[TO_LAST_YEAR, k]
        catches[CHANGES, k] += 0.0 if first else abs(catch - catches[LAST_YEAR, k])
        catches[TO_LAST_YEAR, k], catches[LAST_YEAR, k] = out.totals[0, k], catch


@inlined
def _set_clock(now: Floats, elapsed: float, clock: Floats) -> None:
    for j in range(len(now)):
        value = now[j] + elapsed if j == 0 else now[j]
        for k in range(LANES):
            clock[j, k] = value


@inlined
def _copy_rows(source: Floats, target: Floats, count: int) -> None:
    for j in range(count):
        for k in range(LANES):
            target[j, k] = source[j, k]
