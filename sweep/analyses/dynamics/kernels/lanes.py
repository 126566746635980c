"""Many samples at once, one in each lane of the processor's vector units, and each with its own step size.

The lanes take ordinary explicit steps only. A sample that needs more, because it is stiff, reaches 0 or fails,
is left unfinished for `follow_block`. Lanes never mix, so a sample's results do not depend on its neighbours.

`v` is laid out like the workspace `w`, with LANES cells for each one there. Its slopes are multiplied by the step
size, which lets `explicit_step` treat all the lanes as one long system and a step of 1.
"""

from math import inf, nan, sqrt
from typing import NamedTuple

from sweep.analyses.dynamics.kernels.explicit import STABILITY_LIMIT, explicit_step
from sweep.analyses.dynamics.kernels.follow import Course, Plan, Samples, close_sample, load, open_sample, record
from sweep.analyses.dynamics.kernels.stepper import HUGE, LOG_HUGE, OK, TINY, VOTES_TO_SWITCH
from sweep.analyses.dynamics.kernels.workspace import (
    BEND,
    CLOCK,
    END,
    ERROR,
    K1,
    K6,
    K7,
    LANES,
    MAX_STEP,
    NEW,
    NEXT_STEP,
    OLD,
    STAGE,
    START,
    STEPS,
    System,
    from_state,
)
from sweep.arrays import Floats
from sweep.numerics.jit import inlined, kernel, view_into

LOWEST, LEVEL = BEND + 3, BEND + 4  # further rows of `v`
# Rows of `lane`, which has a cell for each lane.
SAMPLE, UNTIL, ALARM, UPCOMING, LONGEST, TAKEN, VOTED, WORST, SLOPES, POINTS, NOTICE, FINISH, RESCALE = range(13)
_TIME, _STEP = 0, 1  # rows of `q`, whose later rows follow the cells of `p`
_WORTH_SWITCHING = 2000  # steps still to go; a stiff step costs as much as dozens in a lane


class Lanes(NamedTuple):
    system: System  # the long one
    p: Floats  # a stage's share of the step, and from LANES on `q`
    v: Floats
    lane: Floats


@kernel
def follow_lanes(system: System, samples: Samples, plan: Plan, w: Floats, lanes: Lanes, into: Course) -> None:
    """Like `follow_block`, but without `highest`, and `reached` stays NaN for the samples that are left to it."""
    v, lane = view_into(lanes.v, 0, (len(lanes.v), lanes.v.shape[1] // LANES, LANES)), lanes.lane
    q, waiting = view_into(lanes.p, LANES, (len(samples.p), LANES)), 0
    for k in range(LANES):
        lane[SAMPLE, k] = -1.0
    while True:
        busy = False
        for k in range(LANES):
            while lane[SAMPLE, k] < 0 and waiting < len(samples.status):
                if samples.status[waiting] == OK and open_sample(system, samples, plan, w, into, waiting) == OK:
                    _enter(system, samples, plan, w, v, q, lane, k, into, waiting)
                waiting += 1
            busy |= lane[SAMPLE, k] >= 0
        if not busy:
            return
        _aim(system, v, q, lane)
        explicit_step(lanes.system, lanes.p, lanes.v, 0.0, 1.0)
        _measure(system, v, q, lane)
        _judge(system, v, q, lane)
        for k in range(LANES):
            if lane[NOTICE, k] != 0 and lane[SAMPLE, k] >= 0:
                _attend(system, samples, plan, w, v, q, lane, k, into)
        _move_on(system, v, q, lane)


@inlined
def _enter(
    system: System,
    samples: Samples,
    plan: Plan,
    w: Floats,
    v: Floats,
    q: Floats,
    lane: Floats,
    k: int,
    into: Course,
    sample: int,
) -> None:
    for i in range(system.m):
        if w[NEW, i] != w[NEW, i] or (i < system.n and not system.logs >> i & 1 and w[NEW, i] <= TINY):
            return
    for i in range(2 * system.m - system.n):
        v[OLD, i, k], v[K1, i, k] = w[NEW, i], w[K7, i]
    for cell in range(len(q)):
        q[cell, k] = samples.p[cell]
    q[_TIME, k], q[_STEP, k], lane[RESCALE, k] = w[CLOCK, END], 1.0, w[CLOCK, NEXT_STEP]
    lane[SAMPLE, k], lane[UNTIL, k], lane[LONGEST, k] = sample, plan.spans[1, sample], w[CLOCK, MAX_STEP]
    lane[TAKEN, k], lane[VOTED, k], lane[UPCOMING, k] = 0.0, 0.0, 0.0
    _record(system, samples, plan, w, v, lane, k, into)


@inlined
def _aim(system: System, v: Floats, q: Floats, lane: Floats) -> None:
    """Change each step by its factor RESCALE, within its limits."""
    for k in range(LANES):
        t, h = q[_TIME, k], min(q[_STEP, k] * lane[RESCALE, k], lane[LONGEST, k])
        lane[FINISH, k] = lane[UNTIL, k] if t + 1.01 * h >= lane[UNTIL, k] else t + h
        h = lane[FINISH, k] - t
        lane[RESCALE, k], q[_STEP, k] = h / q[_STEP, k], h
        lane[WORST, k], lane[SLOPES, k], lane[POINTS, k], lane[NOTICE, k] = 0.0, 0.0, 0.0, 0.0
    for i in range(2 * system.m - system.n):
        for k in range(LANES):
            v[K1, i, k] *= lane[RESCALE, k]


@inlined
def _measure(system: System, v: Floats, q: Floats, lane: Floats) -> None:
    """The error and the signs of stiffness as in `stepper`, what may need recording, and in STAGE the lows."""
    for i in range(system.n):
        is_log = system.logs >> i & 1 == 1
        floor, ceiling = (-inf, LOG_HUGE) if is_log else (TINY, HUGE)
        for k in range(LANES):
            old, new = v[OLD, i, k], v[NEW, i, k]
            weight = 1 / (1 + 1e-4 * abs(old) if is_log else max(old, abs(new)))
            lane[WORST, k] = _worse(lane[WORST, k], abs(v[ERROR, i, k]) * weight)
            lane[SLOPES, k] += abs(v[K7, i, k] - v[K6, i, k]) * weight
            lane[POINTS, k] += abs(new - v[STAGE, i, k]) * weight
        for k in range(LANES):
            lowest, unsure = _bottom(v, i, k)
            lane[NOTICE, k] += unsure | (lowest <= max(v[LEVEL, i, k], floor)) | (v[NEW, i, k] > ceiling)
            v[STAGE, i, k] = lowest
    for i in range(system.n, system.m):
        size = i + system.m - system.n
        for k in range(LANES):
            steps = max(1.0, 1e-3 * lane[UNTIL, k] / q[_STEP, k])
            scale = abs(v[OLD, i, k]) + steps * max(v[K1, size, k], v[K7, size, k])
            lane[WORST, k] = _worse(lane[WORST, k], abs(v[ERROR, i, k]) / (scale + TINY))


@inlined
def _bottom(v: Floats, i: int, k: int) -> tuple[float, bool]:
    """`dense.extreme` without a branch: two steps of Newton's method, and whether they were too few."""
    first, last, c4 = v[K1, i, k], v[K7, i, k], v[BEND + 2, i, k]
    c2, c3 = v[BEND + 1, i, k] - v[BEND, i, k] + c4, -v[BEND + 1, i, k] - 2 * c4
    s, change = first / (first - last), 0.0
    for _ in range(2):
        change = (first + s * (2 * c2 + s * (3 * c3 + s * 4 * c4))) / (2 * c2 + s * (6 * c3 + s * 12 * c4))
        s -= change
    turns, found = (first < 0) & (last > 0), (abs(change) < 1e-2) & (s > 0) & (s < 1)
    value, new = v[OLD, i, k] + s * (first + s * (c2 + s * (c3 + s * c4))), v[NEW, i, k]
    return min(value, new) if turns & found else new, turns & (not found)


@inlined
def _worse(worst: float, error: float) -> float:
    return max(worst, error) if error == error else inf


@inlined
def _judge(system: System, v: Floats, q: Floats, lane: Floats) -> None:
    """NOTICE becomes 1 for an accepted step that may hold something to record, and negative to give a sample up."""
    for k in range(LANES):
        error, t, h = lane[WORST, k] / system.rtol, q[_TIME, k], q[_STEP, k]
        root = sqrt(sqrt(sqrt(error + 1e-10)))  # the power 3/16 stands in for 1/5, which has no vector instruction
        lane[WORST, k], lane[RESCALE, k] = error, min(max(0.9 / (root * sqrt(root)), 0.1), 8.0)
        stiff = lane[SLOPES, k] > STABILITY_LIMIT * lane[POINTS, k]
        lane[VOTED, k] = max(lane[VOTED, k] + (0.0 if error > 1 else 1.0 if stiff else -0.5), 0.0)
        lane[TAKEN, k] += 1
        stuck = (h < 1e-13 * t + 1e-50) | (lane[TAKEN, k] > system.max_steps)
        stuck |= (lane[VOTED, k] >= VOTES_TO_SWITCH) & (lane[UNTIL, k] - t > _WORTH_SWITCHING * h)
        notable = (error <= 1) & ((lane[NOTICE, k] > 0) | (lane[FINISH, k] >= lane[ALARM, k]))
        lane[NOTICE, k] = -1.0 if stuck else 1.0 if notable else 0.0


@inlined
def _move_on(system: System, v: Floats, q: Floats, lane: Floats) -> None:
    for i in range(2 * system.m - system.n):
        for k in range(LANES):
            accepted, old, new = lane[WORST, k] <= 1, v[OLD, i, k], v[NEW, i, k]
            first, last = v[K1, i, k], v[K7, i, k]
            v[OLD, i, k], v[K1, i, k] = new if accepted else old, last if accepted else first
    for i in range(system.n):
        for k in range(LANES):
            lowest, latest = v[LOWEST, i, k], v[STAGE, i, k]
            v[LOWEST, i, k] = latest if (lane[WORST, k] <= 1) & (latest < lowest) else lowest
    for k in range(LANES):
        t, finish = q[_TIME, k], lane[FINISH, k]
        q[_TIME, k] = finish if lane[WORST, k] <= 1 else t


@inlined
def _attend(
    system: System, samples: Samples, plan: Plan, w: Floats, v: Floats, q: Floats, lane: Floats, k: int, into: Course
) -> None:
    """Copy a lane's step into `w`, where the routines for one sample can read it."""
    sample, ordinary = int(lane[SAMPLE, k]), lane[NOTICE, k] > 0
    w[CLOCK, START], w[CLOCK, END], w[CLOCK, STEPS] = q[_TIME, k], lane[FINISH, k], lane[TAKEN, k]
    for i in range(system.m):
        w[OLD, i], w[NEW, i] = v[OLD, i, k], v[NEW, i, k]
    for i in range(system.n):
        for row in range(BEND, BEND + 3):
            w[row, i] = v[row, i, k]
        into.lowest[i, sample] = v[LOWEST, i, k]
    if len(into.seen) > system.n:
        load(samples, sample)
    if ordinary:
        _record(system, samples, plan, w, v, lane, k, into)
    for i in range(system.n):
        ordinary &= w[NEW, i] <= LOG_HUGE if system.logs >> i & 1 else v[LOWEST, i, k] > TINY and w[NEW, i] <= HUGE
    if not ordinary or lane[FINISH, k] >= lane[UNTIL, k]:
        lane[SAMPLE, k] = -1.0
        if ordinary:
            close_sample(system, samples, w, into, sample, OK)
            for i in range(system.n):
                into.highest[i, sample] = nan


@inlined
def _record(
    system: System, samples: Samples, plan: Plan, w: Floats, v: Floats, lane: Floats, k: int, into: Course
) -> None:
    sample = int(lane[SAMPLE, k])
    upcoming = record(system, samples.p, plan, w, into, sample, int(lane[UPCOMING, k]))
    lane[UPCOMING, k], lane[ALARM, k] = upcoming, plan.times[upcoming] if upcoming < len(plan.times) else lane[UNTIL, k]
    for i in range(system.n):
        watched = plan.levels[i] >= 0 and not into.first_below[i, sample] >= 0
        v[LOWEST, i, k] = into.lowest[i, sample]
        v[LEVEL, i, k] = from_state(system, i, plan.levels[i]) if watched else -inf
