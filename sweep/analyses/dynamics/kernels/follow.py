"""Integrate samples over a span of time, and record what is asked of each."""

from math import nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.dynamics.kernels.dense import crossing, extreme, share_at, time_at, value_at
from sweep.analyses.dynamics.kernels.stepper import OK, advance, begin
from sweep.analyses.dynamics.kernels.workspace import (
    CLOCK,
    END,
    NEW,
    OLD,
    STAGE,
    STEPS,
    System,
    from_state,
    to_state,
)
from sweep.arrays import Floats, Integers
from sweep.numerics.jit import call, inlined, kernel


class Samples(NamedTuple):
    p: Floats  # see `System`
    varied: Integers  # the cell of `p` for each row of `values`
    values: Floats  # (varied, sample)
    status: NDArray[np.int8]  # only samples that are OK are integrated


class Plan(NamedTuple):
    starts: Floats  # (state, sample), as the integrator carries them
    spans: Floats  # (first and last time, sample)
    times: Floats  # at which to record
    levels: Floats  # that each state is watched for falling below; negative for none


class Course(NamedTuple):
    """Results by sample. They are NaN where an integration failed, but for what was settled before it did."""

    final: Floats  # (state or integral, sample)
    lowest: Floats  # (state, sample)
    highest: Floats
    first_below: Floats
    seen: Floats  # (state or output, sample, time); may stop short of the outputs
    reached: Floats  # the time at which the integration ended
    steps: Floats


@inlined
def load(samples: Samples, sample: int) -> None:
    for k in range(len(samples.varied)):
        samples.p[samples.varied[k]] = samples.values[k, sample]


@kernel
def follow_block(system: System, samples: Samples, plan: Plan, w: Floats, into: Course) -> None:
    """Integrate each sample that is OK and has not `reached` any time yet."""
    for sample in range(len(samples.status)):
        if samples.status[sample] != OK or into.reached[sample] >= 0:
            continue
        status, until, upcoming = open_sample(system, samples, plan, w, into, sample), plan.spans[1, sample], 0
        while status == OK:
            upcoming = record(system, samples.p, plan, w, into, sample, upcoming)
            if w[CLOCK, END] >= until:
                break
            status = advance(system, samples.p, w, until)
        close_sample(system, samples, w, into, sample, status)


@inlined
def open_sample(system: System, samples: Samples, plan: Plan, w: Floats, into: Course, sample: int) -> int:
    load(samples, sample)
    for i in range(system.n):
        w[NEW, i] = into.lowest[i, sample] = into.highest[i, sample] = plan.starts[i, sample]
        into.first_below[i, sample] = nan
    for column in range(len(into.seen)):
        for place in range(len(plan.times)):
            into.seen[column, sample, place] = nan
    return int(begin(system, samples.p, w, plan.spans[0, sample], plan.spans[1, sample] - plan.spans[0, sample]))


@inlined
def record(system: System, p: Floats, plan: Plan, w: Floats, into: Course, sample: int, upcoming: int) -> int:
    """Take from the last step what is asked for. `upcoming` is the place of the next of the times, before and after."""
    _track(system, w, plan.levels, into, sample)
    while upcoming < len(plan.times) and plan.times[upcoming] <= w[CLOCK, END]:
        _observe(system, p, w, plan.times[upcoming], into.seen, sample, upcoming)
        upcoming += 1
    return upcoming


@inlined
def close_sample(system: System, samples: Samples, w: Floats, into: Course, sample: int, status: int) -> None:
    samples.status[sample], into.reached[sample], into.steps[sample] = status, w[CLOCK, END], w[CLOCK, STEPS]
    for i in range(system.n):
        into.lowest[i, sample] = to_state(system, i, into.lowest[i, sample]) if status == OK else nan
        into.highest[i, sample] = to_state(system, i, into.highest[i, sample]) if status == OK else nan
    for i in range(system.m if status == OK else 0):
        into.final[i, sample] = to_state(system, i, w[NEW, i]) if i < system.n else w[NEW, i]


@inlined
def _track(system: System, w: Floats, levels: Floats, into: Course, sample: int) -> None:
    for i in range(system.n):
        where, lowest = extreme(w, i, -1.0)
        into.lowest[i, sample] = min(into.lowest[i, sample], lowest)
        into.highest[i, sample] = max(into.highest[i, sample], extreme(w, i, 1.0)[1])
        if levels[i] >= 0 and not into.first_below[i, sample] >= 0:
            level = from_state(system, i, levels[i])
            if lowest < level or (lowest == level and levels[i] == 0):
                share = 0.0 if w[OLD, i] <= level else 1.0 if lowest == level else crossing(w, i, level, where)
                into.first_below[i, sample] = time_at(w, share)


@inlined
def _observe(system: System, p: Floats, w: Floats, t: float, seen: Floats, sample: int, place: int) -> None:
    share = share_at(w, t)
    for i in range(system.n):
        w[STAGE, i] = to_state(system, i, value_at(w, i, share) if share < 1 else w[NEW, i])
    if len(seen) > system.n:
        p[0] = t
        call(system.observe, (p, w[STAGE]))
    for column in range(len(seen)):
        seen[column, sample, place] = w[STAGE, column]
