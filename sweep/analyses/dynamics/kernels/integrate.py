"""Integrate samples over a span of time, and record what is asked of each."""

from math import isnan, nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.dynamics.kernels.dense import crossing, extreme, time_at, value_at
from sweep.analyses.dynamics.kernels.sliding import evaluate, mix_outputs
from sweep.analyses.dynamics.kernels.stepper import OK, advance, begin
from sweep.analyses.dynamics.kernels.switches import load_series
from sweep.analyses.dynamics.kernels.workspace import System, Workspace, from_state, to_state
from sweep.arrays import Floats, Integers
from sweep.numerics.jit import call, inlined, kernel


class Samples(NamedTuple):
    varied: Integers  # the cell of `Workspace.p` for each row of `values`
    values: Floats  # (varied, sample)
    status: NDArray[np.int8]  # only samples that are OK are integrated


class Problem(NamedTuple):
    y0: Floats  # (state, sample), as the integrator carries them
    t_span: Floats  # (first and last time, sample)
    t_eval: Floats  # the times at which to record
    levels: Floats  # that each state is watched for falling below; negative for none


class Trajectories(NamedTuple):
    """Results by sample. They are NaN where an integration failed, but for what was settled before it did."""

    final: Floats  # (state or integral, sample)
    lowest: Floats  # (state, sample)
    highest: Floats
    first_below: Floats
    paths: Floats  # (state or output, sample, time); may stop short of the outputs
    t_end: Floats  # the time at which the integration ended
    n_steps: Floats


@inlined
def load_parameters(samples: Samples, sample: int, p: Floats) -> None:
    for row in range(len(samples.varied)):
        p[samples.varied[row]] = samples.values[row, sample]


@kernel
def integrate_block(system: System, samples: Samples, problem: Problem, work: Workspace, out: Trajectories) -> None:
    """Integrate each sample that is OK and has no `t_end` yet."""
    for sample in range(len(samples.status)):
        if samples.status[sample] != OK or not isnan(out.t_end[sample]):
            continue
        status, upcoming = start_sample(system, samples, problem, work, out, sample), 0
        while status == OK:
            upcoming = record_step(system, problem, work, out, sample, upcoming)
            if work.clock.t_new >= problem.t_span[1, sample]:
                break
            status = advance(system, work, problem.t_span[1, sample])
        samples.status[sample] = status
        finish_sample(system, work, out, sample, status == OK)


@inlined
def start_sample(
    system: System, samples: Samples, problem: Problem, work: Workspace, out: Trajectories, sample: int
) -> int:
    load_parameters(samples, sample, work.p)
    for i in range(system.n):
        work.y_new[i] = out.lowest[i, sample] = out.highest[i, sample] = problem.y0[i, sample]
        out.first_below[i, sample] = nan
    for column in range(len(out.paths)):
        for index in range(len(problem.t_eval)):
            out.paths[column, sample, index] = nan
    return int(begin(system, work, problem.t_span[0, sample], problem.t_span[1, sample] - problem.t_span[0, sample]))


@inlined
def record_step(system: System, problem: Problem, work: Workspace, out: Trajectories, sample: int, index: int) -> int:
    """Take from the last step what is asked for. `index` is that of the next of `t_eval`; returns its new value."""
    for i in range(system.n):
        where, lowest = extreme(work, i, -1.0)
        out.lowest[i, sample] = min(out.lowest[i, sample], lowest)
        out.highest[i, sample] = max(out.highest[i, sample], extreme(work, i, 1.0)[1])
        if problem.levels[i] >= 0 and isnan(out.first_below[i, sample]):
            level = from_state(system, i, problem.levels[i])
            if lowest < level or (lowest == level and problem.levels[i] == 0):
                theta = 0.0 if work.y_old[i] <= level else 1.0 if lowest == level else crossing(work, i, level, where)
                out.first_below[i, sample] = time_at(work.clock, theta)
    while index < len(problem.t_eval) and problem.t_eval[index] <= work.clock.t_new:
        _interpolate(system, work, problem.t_eval[index], len(out.paths))
        for column in range(len(out.paths)):
            out.paths[column, sample, index] = work.y_stage[column]
        index += 1
    return index


@inlined
def finish_sample(system: System, work: Workspace, out: Trajectories, sample: int, succeeded: bool) -> None:
    out.t_end[sample], out.n_steps[sample] = work.clock.t_new, work.clock.n_steps
    for i in range(system.n):
        out.lowest[i, sample] = to_state(system, i, out.lowest[i, sample]) if succeeded else nan
        out.highest[i, sample] = to_state(system, i, out.highest[i, sample]) if succeeded else nan
    for i in range(system.m if succeeded else 0):
        out.final[i, sample] = to_state(system, i, work.y_new[i]) if i < system.n else work.y_new[i]


@inlined
def _interpolate(system: System, work: Workspace, t: float, columns: int) -> None:
    """Put in `y_stage` the states at a time inside the last step, and the outputs after them."""
    clock = work.clock
    theta = (t - clock.t_old) / (clock.t_new - clock.t_old) if t < clock.t_new else 1.0
    for i in range(system.n):
        work.y_stage[i] = value_at(work, i, theta) if theta < 1 else work.y_new[i]
    if columns > system.n and clock.sliding:
        evaluate(system, work, t, work.y_stage, work.scratch)  # for the weights
    for i in range(system.n):
        work.y_stage[i] = to_state(system, i, work.y_stage[i])
    if columns > system.n:
        work.p[0] = t
        load_series(work, t)  # at the very end of a step a new row may hold
        if clock.sliding:
            mix_outputs(system, work, work.y_stage, columns)
        else:
            call(system.outputs, (work.p, work.y_stage))
