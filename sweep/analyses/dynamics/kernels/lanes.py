"""Many samples at once, one in each lane of the processor's vector units, and each with its own step size.

The lanes take ordinary explicit steps only, under the error control of `stepper` written without branches. A sample
that needs more, because it is stiff, reaches 0 or fails, is left unfinished for `integrate_block`. Lanes never mix,
so a sample's results do not depend on its neighbours.

Slopes here are multiplied by the step size, which lets `tsit5_step` treat all the lanes as one long system and a
step of 1.
"""

from math import inf, isnan, nan, sqrt
from typing import NamedTuple

from sweep.analyses.dynamics.kernels import integrate, stepper, workspace
from sweep.analyses.dynamics.kernels.integrate import Problem, Samples, Trajectories
from sweep.analyses.dynamics.kernels.stepper import HUGE, LOG_HUGE, OK, TINY
from sweep.analyses.dynamics.kernels.tsit5 import STABILITY_LIMIT, tsit5_step
from sweep.analyses.dynamics.kernels.workspace import LANES, System, Workspace, aligned_zeros, from_state, is_log
from sweep.arrays import Floats
from sweep.numerics.jit import inlined, kernel

_WORTH_SWITCHING = 2000  # steps still to go; a stiff step costs as much as dozens in a lane


class Controller:
    """Each lane's scalars, as the fields of a numpy record."""

    sample: Floats  # negative while the lane is idle
    t_old: Floats
    t_new: Floats
    t_end: Floats
    t_stop: Floats  # the end, or before it the next change of a series or a scheduled switch
    row: Floats  # of the series
    t_record: Floats  # the next time at which there is something to record
    index: Floats  # of the next of `t_eval`
    step: Floats
    max_step: Floats
    factor: Floats  # by which the step is to change
    n_steps: Floats
    error_norm: Floats  # a step is accepted up to 1
    df: Floats  # as in `seems_stiff`
    dy: Floats
    votes: Floats
    event: Floats  # positive if the step may hold something to record, and negative to give the sample up


class Lanes(NamedTuple):
    control: Controller
    work: Workspace  # every array has a last axis of lanes
    lowest: Floats  # (state, lane)
    level: Floats  # (state, lane): what a state is still watched for falling below


def make_lanes(system: System, slopes: int, work: Workspace) -> tuple[Lanes, System, Workspace]:
    """The lanes, and the same memory as one long system. `slopes` is the address of `lane_slopes`.

    The rows of `p` are a stage's fraction of the step, the time and the step size; then row `1 + c` is cell `c` of
    the `p` in `work`, which is one sample's.
    """
    p = aligned_zeros(len(work.p) + 1, LANES)
    wide = workspace.allocate(p, work.series, work.switches, 0, len(work.y_old), LANES)
    flat = Workspace._make([*wide[:3], *(a.reshape(*a.shape[:-2], a.shape[-2] * LANES) for a in wide[3:])])
    lanes = Lanes(workspace.record(Controller, LANES), wide, *aligned_zeros(2, system.n, LANES))
    return lanes, system._replace(slopes=slopes, n=system.n * LANES, m=system.m * LANES), flat


@kernel
def integrate_lanes(
    system: System,
    samples: Samples,
    problem: Problem,
    work: Workspace,
    out: Trajectories,
    lanes: Lanes,
    long_system: System,
    long_work: Workspace,
) -> None:
    """Like `integrate_block`, but without `highest`, and `t_end` stays NaN for the samples that are left to it."""
    control, waiting = lanes.control, 0
    for k in range(LANES):
        control.sample[k] = -1.0
    while True:
        busy = False
        for k in range(LANES):
            while control.sample[k] < 0 and waiting < len(samples.status):
                wanted = samples.status[waiting] == OK
                if wanted and integrate.start_sample(system, samples, problem, work, out, waiting) == OK:
                    _fill_lane(system, problem, work, out, lanes, k, waiting)
                waiting += 1
            busy |= control.sample[k] >= 0
        if not busy:
            return
        _set_step_sizes(system, control, lanes.work)
        tsit5_step(long_system, long_work, 0.0, 1.0)
        _estimate_errors(system, control, lanes.work, lanes.level)
        _control_steps(system, control)
        for k in range(LANES):
            if control.event[k] != 0 and control.sample[k] >= 0:
                _handle_event(system, problem, work, out, lanes, k)
        _accept_steps(system, control, lanes.work, lanes.lowest)


@inlined
def _fill_lane(
    system: System, problem: Problem, work: Workspace, out: Trajectories, lanes: Lanes, k: int, sample: int
) -> None:
    """Move a sample that has been started in `work` into lane `k`, unless it needs special care from the outset."""
    control, clock, y = lanes.control, work.clock, work.y_new
    for i in range(system.m):
        if y[i] != y[i] or (i < system.n and not is_log(system, i) and y[i] <= TINY):
            return
    for i in range(2 * system.m - system.n):
        lanes.work.y_old[i, k], lanes.work.f_old[i, k] = y[i], work.f_new[i]
    for cell in range(len(work.p)):
        lanes.work.p[1 + cell, k] = work.p[cell]
    control.t_old[k], control.step[k], control.factor[k] = clock.t_new, 1.0, clock.next_step
    control.sample[k], control.t_end[k], control.max_step[k] = sample, problem.t_span[1, sample], clock.max_step
    control.n_steps[k], control.votes[k], control.index[k] = 0.0, 0.0, 0.0
    control.t_stop[k], control.row[k] = min(control.t_end[k], clock.t_change), clock.row
    _record_lane(system, problem, work, out, lanes, k)


@inlined
def _set_step_sizes(system: System, control: Controller, wide: Workspace) -> None:
    """Change each step by its factor, within its limits."""
    for k in range(LANES):
        t, h = control.t_old[k], min(control.step[k] * control.factor[k], control.max_step[k])
        control.t_new[k] = control.t_stop[k] if t + stepper.STRETCH * h >= control.t_stop[k] else t + h
        h = control.t_new[k] - t
        control.factor[k], control.step[k] = h / control.step[k], h
        control.error_norm[k], control.df[k], control.dy[k], control.event[k] = 0.0, 0.0, 0.0, 0.0
        wide.p[1, k], wide.p[2, k] = t, h
    for i in range(2 * system.m - system.n):
        for k in range(LANES):
            wide.f_old[i, k] *= control.factor[k]


@inlined
def _estimate_errors(system: System, control: Controller, wide: Workspace, level: Floats) -> None:
    """The error and the signs of stiffness, what may need recording, and in `scratch` the lowest values."""
    for i in range(system.n):
        logarithm = is_log(system, i)
        floor, ceiling = (-inf, LOG_HUGE) if logarithm else (TINY, HUGE)
        for k in range(LANES):
            old, new = wide.y_old[i, k], wide.y_new[i, k]
            weight = 1 / (1 + stepper.LOG_RTOL * abs(old) if logarithm else max(old, abs(new)))
            control.error_norm[k] = _worse(control.error_norm[k], abs(wide.error_estimate[i, k]) * weight)
            control.df[k] += abs(wide.stages[6, i, k] - wide.stages[5, i, k]) * weight
            control.dy[k] += abs(new - wide.y_stage[i, k]) * weight
        for k in range(LANES):
            lowest, unsure = _minimum(wide, i, k)
            control.event[k] += unsure | (lowest <= max(level[i, k], floor)) | (wide.y_new[i, k] > ceiling)
            wide.scratch[i, k] = lowest
    for i in range(system.n, system.m):
        j = i + system.m - system.n  # the integrand's error scale
        for k in range(LANES):
            steps = max(1.0, stepper.MIN_SPAN * (control.t_end[k] - system.start) / control.step[k])
            scale = abs(wide.y_old[i, k]) + steps * max(wide.f_old[j, k], wide.f_new[j, k])
            control.error_norm[k] = _worse(control.error_norm[k], abs(wide.error_estimate[i, k]) / (scale + TINY))


@inlined
def _minimum(wide: Workspace, i: int, k: int) -> tuple[float, bool]:
    """`dense.extreme` without a branch, so that it vectorises: two Newton steps, and whether they were too few.

    After a last change of 1e-2 the turning point is good to about 1e-4, and the value there to 1e-8.
    """
    first, last, c4 = wide.f_old[i, k], wide.f_new[i, k], wide.dense[2, i, k]
    c2, c3 = wide.dense[1, i, k] - wide.dense[0, i, k] + c4, -wide.dense[1, i, k] - 2 * c4
    s, change = first / (first - last), 0.0
    for _ in range(2):
        change = (first + s * (2 * c2 + s * (3 * c3 + s * 4 * c4))) / (2 * c2 + s * (6 * c3 + s * 12 * c4))
        s -= change
    turns, found = (first < 0) & (last > 0), (abs(change) < 1e-2) & (s > 0) & (s < 1)
    value, new = wide.y_old[i, k] + s * (first + s * (c2 + s * (c3 + s * c4))), wide.y_new[i, k]
    return min(value, new) if turns & found else new, turns & (not found)


@inlined
def _worse(worst: float, error: float) -> float:
    return max(worst, error) if error == error else inf


@inlined
def _control_steps(system: System, control: Controller) -> None:
    """Settle each lane's `error_norm`, the `factor` for its next step, and its `event`."""
    for k in range(LANES):
        error, t, h = control.error_norm[k] / system.rtol, control.t_old[k], control.step[k]
        root = sqrt(sqrt(sqrt(error + 1e-10)))  # the power 3/16 stands in for 1/5, which has no vector instruction
        control.error_norm[k] = error
        control.factor[k] = min(max(stepper.SAFETY / (root * sqrt(root)), stepper.MIN_FACTOR), stepper.MAX_FACTOR)
        stiff = control.df[k] > STABILITY_LIMIT * control.dy[k]
        control.votes[k] = max(control.votes[k] + (0.0 if error > 1 else 1.0 if stiff else -0.5), 0.0)
        control.n_steps[k] += 1
        stuck = (h < 1e-13 * abs(t) + 1e-50) & (control.t_new[k] < control.t_stop[k])  # well before `advance` would be
        stuck |= control.n_steps[k] > system.max_steps
        stuck |= (control.votes[k] >= stepper.VOTES_TO_SWITCH) & (control.t_end[k] - t > _WORTH_SWITCHING * h)
        notable = (error <= 1) & ((control.event[k] > 0) | (control.t_new[k] >= control.t_record[k]))
        control.event[k] = -1.0 if stuck else 1.0 if notable else 0.0


@inlined
def _accept_steps(system: System, control: Controller, wide: Workspace, lowest: Floats) -> None:
    for i in range(2 * system.m - system.n):
        for k in range(LANES):
            accepted, old, new = control.error_norm[k] <= 1, wide.y_old[i, k], wide.y_new[i, k]
            first, last = wide.f_old[i, k], wide.f_new[i, k]
            wide.y_old[i, k], wide.f_old[i, k] = new if accepted else old, last if accepted else first
    for i in range(system.n):
        for k in range(LANES):
            so_far, latest = lowest[i, k], wide.scratch[i, k]
            lowest[i, k] = latest if (control.error_norm[k] <= 1) & (latest < so_far) else so_far
    for k in range(LANES):
        t_old, t_new = control.t_old[k], control.t_new[k]
        control.t_old[k] = t_new if control.error_norm[k] <= 1 else t_old


@inlined
def _handle_event(system: System, problem: Problem, work: Workspace, out: Trajectories, lanes: Lanes, k: int) -> None:
    """Copy a lane's step into `work`, where the routines for one sample can read it. Free the lane if it is done."""
    control, clock, y = lanes.control, work.clock, work.y_new
    sample, ordinary = int(control.sample[k]), control.event[k] > 0
    clock.t_old, clock.t_new, clock.n_steps = control.t_old[k], control.t_new[k], control.n_steps[k]
    for i in range(system.m):
        work.y_old[i], y[i] = lanes.work.y_old[i, k], lanes.work.y_new[i, k]
    for i in range(system.n):
        for row in range(3):
            work.dense[row, i] = lanes.work.dense[row, i, k]
        out.lowest[i, sample] = lanes.lowest[i, k]
    changes = control.t_stop[k] <= control.t_new[k] < control.t_end[k]
    if changes or len(out.paths) > system.n:
        clock.row = control.row[k]
        for cell in range(1 + system.n, len(work.p)):
            work.p[cell] = lanes.work.p[1 + cell, k]
    if ordinary and changes:
        ordinary = _pass_change(system, work, lanes, k)
    if ordinary:
        _record_lane(system, problem, work, out, lanes, k)
    for i in range(system.n):
        ordinary &= y[i] <= LOG_HUGE if is_log(system, i) else lanes.lowest[i, k] > TINY and y[i] <= HUGE
    if not ordinary or control.t_new[k] >= control.t_end[k]:
        control.sample[k] = -1.0
        if ordinary:
            integrate.finish_sample(system, work, out, sample, True)
            for i in range(system.n):
                out.highest[i, sample] = nan


@inlined
def _pass_change(system: System, work: Workspace, lanes: Lanes, k: int) -> bool:
    """Give a lane the series, levels and slopes that hold from the end of its step on. False if they are undefined."""
    control, total = lanes.control, 0.0
    stepper.pass_switches(system, work)
    for cell in range(1 + system.n, len(work.p)):
        lanes.work.p[1 + cell, k] = work.p[cell]
    for i in range(2 * system.m - system.n):
        lanes.work.f_new[i, k], total = control.step[k] * work.f_new[i], total + work.f_new[i]
    control.t_stop[k], control.row[k] = min(control.t_end[k], work.clock.t_change), work.clock.row
    return not isnan(total)


@inlined
def _record_lane(system: System, problem: Problem, work: Workspace, out: Trajectories, lanes: Lanes, k: int) -> None:
    control, sample = lanes.control, int(lanes.control.sample[k])
    index = control.index[k] = integrate.record_step(system, problem, work, out, sample, int(control.index[k]))
    control.t_record[k] = min(problem.t_eval[index] if index < len(problem.t_eval) else inf, control.t_stop[k])
    for i in range(system.n):
        watched = problem.levels[i] >= 0 and isnan(out.first_below[i, sample])
        lanes.lowest[i, k] = out.lowest[i, sample]
        lanes.level[i, k] = from_state(system, i, problem.levels[i]) if watched else -inf
