"""Integrate each sample until an equilibrium captures it, it repeats itself, or it has used up its steps.

A cycle is a periodic point of a Poincare map (Parker and Chua, Practical Numerical Algorithms for Chaotic Systems,
chapter 2). Under seasonal forcing the section is the end of each season. Otherwise it is where one state rises
through the middle of its range, chosen anew each time that the run doubles.
"""

from math import inf, log
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.dynamics.kernels.dense import crossing, time_at, value_at
from sweep.analyses.dynamics.kernels.integrate import Samples, load_parameters
from sweep.analyses.dynamics.kernels.jacobian import fill_jacobian
from sweep.analyses.dynamics.kernels.stepper import OK, STEP_BUDGET, advance, begin
from sweep.analyses.dynamics.kernels.workspace import ABSENT, System, Workspace, from_state, is_log, to_state
from sweep.analyses.equilibria.labels import UNSTABLE
from sweep.arrays import Floats
from sweep.numerics.eigen import abscissa_by_qr
from sweep.numerics.jit import call, copy, inlined, kernel

UNSETTLED, EQUILIBRIUM, CYCLE = 0, 1, 2

_HORIZON = 1e12  # at rest the steps grow so fast that this is a few dozen of them away
_JITTER = 3e3  # times the tolerance: the method's own errors can keep up an amplitude this small
CAPTURED = 1e-4  # the relative distance from which a stable equilibrium is taken not to be escaped
_NEGLIGIBLE = 1e-9  # of a state's peak: the default tolerance, so that the others no longer feel it
_UNDERFLOWED = 1e-250  # a state that nears `TINY` no longer falls by a measurable factor
_MAX_LAG = 16  # returns in one period: four period doublings


class KnownEquilibria(NamedTuple):
    states: Floats  # (state, sample, label); NaN where there is none
    verdicts: NDArray[np.int8]  # (sample, label)


class LimitSets(NamedTuple):
    kind: NDArray[np.int8]
    label: NDArray[np.int16]  # of a known equilibrium, or -1
    point: Floats  # (state, sample): a point of the attractor, as the integrator carries it
    period: Floats
    t_end: Floats  # the time of the point, where nothing was settled on


class History(NamedTuple):
    """What is remembered of each state. Ranges and returns are as the integrator carries it."""

    lap_low: Floats  # the range since the last return to the section
    lap_high: Floats
    window_low: Floats  # the range since the section was chosen
    window_high: Floats
    peak: Floats
    dying: Floats  # 1 if it is dying out
    returns: Floats  # (return, state), latest first
    return_times: Floats


def make_history(n: int) -> History:
    return History._make([*np.zeros((6, n)), np.zeros((2 * _MAX_LAG + 1, n)), np.zeros(2 * _MAX_LAG + 1)])


@kernel
def settle_block(
    system: System, samples: Samples, y0: Floats, known: KnownEquilibria, work: Workspace, past: History, out: LimitSets
) -> None:
    for sample in range(len(samples.status)):
        if samples.status[sample] != OK:
            continue
        load_parameters(samples, sample, work.p)
        for i in range(system.n):
            work.y_new[i], past.peak[i] = y0[i, sample], to_state(system, i, y0[i, sample])
        _restart_range(work.y_new, past.lap_low, past.lap_high)
        _restart_range(work.y_new, past.window_low, past.window_high)
        call(system.step_limits, (work.p, work.scratch))
        season = work.scratch[2]
        status = begin(system, work, system.start if season > 0 else 0.0, _HORIZON)
        if status == OK and 0 < season < inf:
            status = _settle_forced(system, season, work, past, out, sample)
        elif status == OK:
            status = _settle_autonomous(system, known, work, past, out, sample)
        if out.kind[sample] == UNSETTLED:
            out.t_end[sample] = work.clock.t_new
            copy(work.y_new, out.point[:, sample], system.n)
        samples.status[sample] = OK if status == STEP_BUDGET else status


@inlined
def _settle_forced(system: System, season: float, work: Workspace, past: History, out: LimitSets, sample: int) -> int:
    """Here a point is as good an answer as a cycle, so the amplitude has a floor that lets it pass."""
    count = 0
    while True:
        status = advance(system, work, system.start + (count + 1) * season)
        if status != OK:
            return int(status)
        _widen_ranges(system, work.y_new, past)
        if work.clock.t_new >= system.start + (count + 1) * season:
            count += 1
            if _record_return(system, work, past, 1.0, count, 1e-2, out, sample):
                out.kind[sample] = CYCLE if _amplitude(system, past) > 10 * system.rtol else EQUILIBRIUM
                return OK


@inlined
def _settle_autonomous(
    system: System, known: KnownEquilibria, work: Workspace, past: History, out: LimitSets, sample: int
) -> int:
    clock, lead, level, count, steps, window = work.clock, 0, inf, 0, 0, 32
    while clock.t_new < _HORIZON:
        status = advance(system, work, _HORIZON if clock.t_new >= _HORIZON / 2 else _HORIZON / 2)
        if status != OK:
            return int(status)
        steps += 1
        _widen_ranges(system, work.y_new, past)
        if steps % 8 == 0 and _is_captured(system, known, work, past.peak, False, out, sample):
            return OK
        if work.y_old[lead] < level <= work.y_new[lead]:
            count += 1
            repeats = _record_return(system, work, past, crossing(work, lead, level, 1.0), count, 0.0, out, sample)
            if repeats and _amplitude(system, past) > _JITTER * system.rtol:
                out.kind[sample] = CYCLE
                return OK
        if steps == window:
            # Jitter keeps the steps short, so such a run would never reach the horizon.
            if steps >= 8192 and count >= 100 and _is_at_rest(system, work, past, out, sample):
                break
            lead, level = _choose_section(system, past)
            count, window = 0, 2 * window
            _restart_range(work.y_new, past.window_low, past.window_high)
        if clock.t_new == _HORIZON / 2:
            _restart_range(work.y_new, past.window_low, past.window_high)
            window = 0
    at_rest = _is_at_rest(system, work, past, out, sample)
    if _is_captured(system, known, work, past.peak, at_rest, out, sample) or at_rest:
        out.kind[sample] = EQUILIBRIUM
    return OK


@inlined
def _restart_range(y: Floats, low: Floats, high: Floats) -> None:
    for i in range(len(low)):
        low[i] = high[i] = y[i]


@inlined
def _widen_ranges(system: System, y: Floats, past: History) -> None:
    for i in range(system.n):
        if y[i] > past.window_high[i]:
            past.window_high[i], past.peak[i] = y[i], max(past.peak[i], to_state(system, i, y[i]))
        past.lap_low[i], past.lap_high[i] = min(past.lap_low[i], y[i]), max(past.lap_high[i], y[i])
        past.window_low[i] = min(past.window_low[i], y[i])


@inlined
def _choose_section(system: System, past: History) -> tuple[int, float]:
    """The state with the widest range for its peak. One that only rises or falls is soon passed over."""
    lead, level, widest = 0, inf, 0.0
    for i in range(system.n):
        low, high = to_state(system, i, past.window_low[i]), to_state(system, i, past.window_high[i])
        if high - low > widest * past.peak[i]:
            lead, level, widest = i, from_state(system, i, (low + high) / 2), (high - low) / past.peak[i]
    return lead, level


@kernel
def _record_return(
    system: System, work: Workspace, past: History, theta: float, count: int, floor: float, out: LimitSets, sample: int
) -> bool:
    """Remember the return at `theta` in the last step. If it closes a cycle, record that and say so."""
    for row in range(min(count, len(past.returns)) - 1, 0, -1):
        past.return_times[row] = past.return_times[row - 1]
        for i in range(system.n):
            past.returns[row, i] = past.returns[row - 1, i]
    for i in range(system.n):
        past.returns[0, i] = value_at(work, i, theta) if theta < 1 else work.y_new[i]
    past.return_times[0] = time_at(work.clock, theta)
    lag = _repeating_lag(system, past, count, floor)
    if lag == 0:
        _restart_range(work.y_new, past.lap_low, past.lap_high)
        return False
    out.period[sample] = past.return_times[0] - past.return_times[lag]
    for i in range(system.n):
        out.point[i, sample] = from_state(system, i, 0.0) if past.dying[i] else past.returns[0, i]
    return True


@inlined
def _repeating_lag(system: System, past: History, count: int, floor: float) -> int:
    """After how many of its `count` returns the trajectory repeats itself, or 0 if it does not yet.

    Gaps are measured against the amplitude, or its `floor`, so a spiral that shrinks to a point never passes. A lap
    takes some hundred steps, so a gap of 100 rtol is noise, and 1000 rtol can be reached. Above the noise, the rest
    of the geometric series of gaps (Aitken's estimate) must be that small too. Chaos comes close to an unstable cycle
    now and then, but not twice in turn without drawing away.
    """
    times = past.return_times
    for lag in range(1, min((count - 1) // 2, _MAX_LAG) + 1):
        _mark_dying(system, past, lag)
        gap = _distance(system, past, past.returns[0], past.returns[lag])
        amplitude = max(_amplitude(system, past), floor)
        if gap < 1e-3 * amplitude:  # the first near miss decides: a multiple of the period can converge sooner
            earlier = _distance(system, past, past.returns[lag], past.returns[2 * lag])
            allowed = 1e3 * system.rtol * amplitude
            converged = gap < 100 * system.rtol or gap * gap < allowed * (earlier - gap)
            stays = earlier < 1e-3 * amplitude and gap <= 1.5 * earlier
            period, before = times[0] - times[lag], times[lag] - times[2 * lag]
            steady = abs(period - before) < 1e5 * system.rtol * period  # laps round a rest on a switch keep shortening
            return lag if gap < allowed and converged and stays and steady else 0
    return 0


@inlined
def _amplitude(system: System, past: History) -> float:
    """The largest relative range of a state in the last lap, up to 1."""
    return min(_distance(system, past, past.lap_high, past.lap_low), 1.0)


@inlined
def _distance(system: System, past: History, a: Floats, b: Floats) -> float:
    """The largest relative difference in a state that is not dying out."""
    largest = 0.0
    for i in range(system.n):
        if not past.dying[i]:
            largest = max(largest, abs(a[i] - b[i]) / (1.0 if is_log(system, i) else past.lap_high[i]))
    return largest


@inlined
def _mark_dying(system: System, past: History, lag: int) -> None:
    """A state is dying out if it is negligible all through a lap, and falls by the same factor each period."""
    for i in range(system.n):
        high, now, before, first = past.lap_high[i], past.returns[0, i], past.returns[lag, i], past.returns[2 * lag, i]
        if is_log(system, i):
            gone, fall, earlier = high == ABSENT, before - now, first - before
        else:
            gone, fall, earlier = high < _UNDERFLOWED, log(before / now) if now > 0 else inf, log(first / before)
        steady = fall > 1e-5 and abs(fall - earlier) < 1e-3 * earlier  # above a lap's noise at the loosest rtol
        past.dying[i] = gone or (steady and to_state(system, i, high) < _NEGLIGIBLE * past.peak[i])


@kernel
def _is_captured(
    system: System, known: KnownEquilibria, work: Workspace, peak: Floats, at_rest: bool, out: LimitSets, sample: int
) -> bool:
    """Record the known equilibrium that the trajectory has come to."""
    x = work.error_estimate  # free between steps
    for i in range(system.n):
        x[i] = to_state(system, i, work.y_new[i])
    for label in range(known.verdicts.shape[1]):
        verdict = known.verdicts[sample, label]
        close = verdict > 0
        for i in range(system.n if close else 0):
            target = known.states[i, sample, label]
            if target > 0:
                close &= abs(x[i] - target) <= CAPTURED * target
            elif close:
                close = work.f_new[i] <= 0 and x[i] <= CAPTURED * _smallest_scale(known, peak, i, sample)
        if close and (verdict != UNSTABLE or at_rest or _attracts_on_its_face(system, known, work, x, sample, label)):
            out.kind[sample], out.label[sample] = EQUILIBRIUM, label
            return True
    return False


@inlined
def _attracts_on_its_face(
    system: System, known: KnownEquilibria, work: Workspace, x: Floats, sample: int, label: int
) -> bool:
    """An equilibrium that others could invade is still reached where they are absent from the start."""
    for i in range(system.n):
        if known.states[i, sample, label] == 0 and x[i] > 0 and not (is_log(system, i) and x[i] < 1e-30):
            return False
    a, order = work.jacobian, 0
    fill_jacobian(system, work, work.clock.t_new, work.y_new, work.f_new, work.clock.t_new - work.clock.t_old)
    for i in range(system.n):
        if known.states[i, sample, label] > 0:
            column = 0
            for j in range(system.n):
                a[order, column] = a[i, j]
                column += known.states[j, sample, label] > 0
            order += 1
    return bool(order < system.n and abscissa_by_qr(a, order, work.scratch) < 0)


@inlined
def _smallest_scale(known: KnownEquilibria, peak: Floats, i: int, sample: int) -> float:
    """What to measure a vanishing state by. Another equilibrium may lie close to 0, as an Allee threshold does."""
    scale = 1e-2 * peak[i]
    for label in range(known.verdicts.shape[1]):
        if 0 < known.states[i, sample, label] < scale:
            scale = known.states[i, sample, label]
    return float(scale)


@inlined
def _is_at_rest(system: System, work: Workspace, past: History, out: LimitSets, sample: int) -> bool:
    """Whether since the section was chosen each state has stood still or has been dying out.

    It is falling if it loses a thousandth by the horizon, which is more than _JITTER at the loosest rtol.
    """
    for i in range(system.n):
        low, high = to_state(system, i, past.window_low[i]), to_state(system, i, past.window_high[i])
        if is_log(system, i):  # the logarithm still moves where the state is too small to
            falling = work.f_new[i] * _HORIZON < -1e-3
            still = past.window_high[i] - past.window_low[i] <= _JITTER * system.rtol
        else:
            falling = work.y_new[i] < 0.999 * high or high < _UNDERFLOWED
            still = high - low <= _JITTER * system.rtol * high
        dying = falling and high <= _NEGLIGIBLE * past.peak[i]
        if not (dying or still):
            return False
        out.point[i, sample] = from_state(system, i, 0.0) if dying else work.y_new[i]
    return True
