"""Integrate each sample until it is caught by an equilibrium, repeats itself, or has used up its steps."""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.dynamics.kernels.dense import crossing, time_at, value_at
from sweep.analyses.dynamics.kernels.follow import Samples, load
from sweep.analyses.dynamics.kernels.returns import (
    DYING,
    LAP_HIGH,
    LAP_LOW,
    NEGLIGIBLE,
    PEAK,
    RETURNS,
    ROWS,
    WINDOW_HIGH,
    WINDOW_LOW,
    repeating_lag,
    swing,
)
from sweep.analyses.dynamics.kernels.stepper import OK, STEP_BUDGET, advance, begin
from sweep.analyses.dynamics.kernels.workspace import (
    CLOCK,
    DRIFT,
    END,
    JACOBIAN,
    K7,
    NEW,
    OLD,
    STAGE,
    System,
    from_state,
    to_state,
)
from sweep.analyses.equilibria.labels import UNSTABLE
from sweep.arrays import Floats
from sweep.numerics.eigen import abscissa_by_qr
from sweep.numerics.jit import call, inlined, kernel, view_into

UNSETTLED, EQUILIBRIUM, CYCLE = 0, 1, 2

_HORIZON = 1e12  # at rest the steps grow so fast that this is a few dozen of them away
_JITTER = 3e3  # times the tolerance: the method's own errors can keep up a swing this small
_CAUGHT = 1e-4  # the relative distance from which a stable equilibrium is not escaped


class Rests(NamedTuple):
    """The known equilibria."""

    places: Floats  # (state, sample, label); NaN where there is none
    verdicts: NDArray[np.int8]  # (sample, label)


class Fates(NamedTuple):
    kind: NDArray[np.int8]
    label: NDArray[np.int16]  # of a known equilibrium, or -1
    point: Floats  # (state, sample): a point of the attractor, as the integrator carries it
    period: Floats


@kernel
def settle_block(
    system: System, samples: Samples, starts: Floats, rests: Rests, w: Floats, memory: Floats, into: Fates
) -> None:
    for sample in range(len(samples.status)):
        if samples.status[sample] != OK:
            continue
        load(samples, sample)
        for i in range(system.n):
            w[NEW, i], memory[PEAK, i] = starts[i, sample], to_state(system, i, starts[i, sample])
        _restart_range(system, w, memory, LAP_LOW)
        _restart_range(system, w, memory, WINDOW_LOW)
        status = begin(system, samples.p, w, 0.0, _HORIZON)
        call(system.pace, (samples.p, w[DRIFT]))
        season = w[DRIFT, 2]
        if status == OK and 0 < season < inf:
            status = _settle_by_seasons(system, samples.p, season, w, memory, into, sample)
        elif status == OK:
            status = _settle_freely(system, samples.p, rests, w, memory, into, sample)
        samples.status[sample] = OK if status == STEP_BUDGET else status


@inlined
def _settle_by_seasons(
    system: System, p: Floats, season: float, w: Floats, memory: Floats, into: Fates, sample: int
) -> int:
    count = 0
    while True:
        status = advance(system, p, w, (count + 1) * season)
        if status != OK:
            return int(status)
        _widen_ranges(system, w, memory)
        if w[CLOCK, END] >= (count + 1) * season:
            count += 1
            if _has_returned(system, w, memory, 1.0, count, 1e-2, into, sample):
                into.kind[sample] = CYCLE if swing(system, memory) > 10 * system.rtol else EQUILIBRIUM
                return OK


@inlined
def _settle_freely(system: System, p: Floats, rests: Rests, w: Floats, memory: Floats, into: Fates, sample: int) -> int:
    """The section is where one state rises through the middle of its range, chosen anew as the run doubles."""
    lead, level, count, steps, window = 0, inf, 0, 0, 32
    while w[CLOCK, END] < _HORIZON:
        status = advance(system, p, w, _HORIZON if w[CLOCK, END] >= _HORIZON / 2 else _HORIZON / 2)
        if status != OK:
            return int(status)
        steps += 1
        _widen_ranges(system, w, memory)
        if steps % 8 == 0 and _is_caught(system, p, rests, w, memory, False, into, sample):
            return OK
        if w[OLD, lead] < level <= w[NEW, lead]:
            count += 1
            repeats = _has_returned(system, w, memory, crossing(w, lead, level, 1.0), count, 0.0, into, sample)
            if repeats and swing(system, memory) > _JITTER * system.rtol:
                into.kind[sample] = CYCLE
                return OK
        if steps == window:
            if steps >= 8192 and count >= 100 and _is_at_rest(system, w, memory, into, sample):
                break
            lead, level = _choose_section(system, memory)
            count, window = 0, 2 * window
            _restart_range(system, w, memory, WINDOW_LOW)
        if w[CLOCK, END] == _HORIZON / 2:
            _restart_range(system, w, memory, WINDOW_LOW)
            window = 0
    at_rest = _is_at_rest(system, w, memory, into, sample)
    if _is_caught(system, p, rests, w, memory, at_rest, into, sample) or at_rest:
        into.kind[sample] = EQUILIBRIUM
    return OK


@inlined
def _restart_range(system: System, w: Floats, memory: Floats, low: int) -> None:
    for i in range(system.n):
        memory[low, i] = memory[low + 1, i] = w[NEW, i]


@inlined
def _widen_ranges(system: System, w: Floats, memory: Floats) -> None:
    for i in range(system.n):
        y = w[NEW, i]
        if y > memory[WINDOW_HIGH, i]:
            memory[WINDOW_HIGH, i], memory[PEAK, i] = y, max(memory[PEAK, i], to_state(system, i, y))
        memory[LAP_LOW, i], memory[LAP_HIGH, i] = min(memory[LAP_LOW, i], y), max(memory[LAP_HIGH, i], y)
        memory[WINDOW_LOW, i] = min(memory[WINDOW_LOW, i], y)


@inlined
def _choose_section(system: System, memory: Floats) -> tuple[int, float]:
    """The state with the widest range for its peak. One that only rises or falls is soon passed over."""
    lead, level, widest = 0, inf, 0.0
    for i in range(system.n):
        low, high = to_state(system, i, memory[WINDOW_LOW, i]), to_state(system, i, memory[WINDOW_HIGH, i])
        if high - low > widest * memory[PEAK, i]:
            lead, level, widest = i, from_state(system, i, (low + high) / 2), (high - low) / memory[PEAK, i]
    return lead, level


@kernel
def _has_returned(
    system: System, w: Floats, memory: Floats, s: float, count: int, least_swing: float, into: Fates, sample: int
) -> bool:
    """Remember the return at share `s` of the last step, and record the cycle if it closes one."""
    n = system.n
    for row in range(min(RETURNS + count, ROWS) - 1, RETURNS, -1):
        for i in range(n + 1):
            memory[row, i] = memory[row - 1, i]
    for i in range(n):
        memory[RETURNS, i] = value_at(w, i, s) if s < 1 else w[NEW, i]
    memory[RETURNS, n] = time_at(w, s)
    lag = repeating_lag(system, memory, count, least_swing)
    if lag == 0:
        _restart_range(system, w, memory, LAP_LOW)
        return False
    into.period[sample] = memory[RETURNS, n] - memory[RETURNS + lag, n]
    for i in range(n):
        into.point[i, sample] = from_state(system, i, 0.0) if memory[DYING, i] else memory[RETURNS, i]
    return True


@kernel
def _is_caught(
    system: System, p: Floats, rests: Rests, w: Floats, memory: Floats, at_rest: bool, into: Fates, sample: int
) -> bool:
    """Record the known equilibrium that the trajectory has come to."""
    for i in range(system.n):
        w[STAGE, i] = to_state(system, i, w[NEW, i])
    for label in range(rests.verdicts.shape[1]):
        verdict = rests.verdicts[sample, label]
        close = verdict > 0
        for i in range(system.n if close else 0):
            place = rests.places[i, sample, label]
            if place > 0:
                close &= abs(w[STAGE, i] - place) <= _CAUGHT * place
            elif close:
                close = w[K7, i] <= 0 and w[STAGE, i] <= _CAUGHT * _smallest_scale(rests, memory, i, sample)
        if close and (verdict != UNSTABLE or at_rest or _attracts_on_its_face(system, p, rests, w, sample, label)):
            into.kind[sample], into.label[sample] = EQUILIBRIUM, label
            return True
    return False


@inlined
def _attracts_on_its_face(system: System, p: Floats, rests: Rests, w: Floats, sample: int, label: int) -> bool:
    """An equilibrium that others could invade is still reached where they are absent from the start."""
    a, k = view_into(w, JACOBIAN * w.shape[1], (system.n, w.shape[1])), 0
    call(system.jacobian, (w[NEW], p, w[JACOBIAN]))
    for i in range(system.n):
        if rests.places[i, sample, label] > 0:
            column = 0
            for j in range(system.n):
                a[k, column] = a[i, j]
                column += rests.places[j, sample, label] > 0
            k += 1
        elif w[STAGE, i] > 0 and not (system.logs >> i & 1 and w[STAGE, i] < 1e-30):
            return False
    return bool(k < system.n and abscissa_by_qr(a, k, w[DRIFT]) < 0)


@inlined
def _smallest_scale(rests: Rests, memory: Floats, i: int, sample: int) -> float:
    """Another equilibrium may lie close to 0, as an Allee threshold does."""
    scale = 1e-2 * memory[PEAK, i]
    for label in range(rests.verdicts.shape[1]):
        if 0 < rests.places[i, sample, label] < scale:
            scale = rests.places[i, sample, label]
    return float(scale)


@inlined
def _is_at_rest(system: System, w: Floats, memory: Floats, into: Fates, sample: int) -> bool:
    """Whether since the section was chosen each state has stood still or has been dying out."""
    for i in range(system.n):
        low, high = to_state(system, i, memory[WINDOW_LOW, i]), to_state(system, i, memory[WINDOW_HIGH, i])
        if system.logs >> i & 1:  # the logarithm still moves where the state is too small to
            falling, still = (
                w[K7, i] * _HORIZON < -1e-3,
                memory[WINDOW_HIGH, i] - memory[WINDOW_LOW, i] <= _JITTER * system.rtol,
            )
        else:
            falling, still = w[NEW, i] < 0.999 * high or high < 1e-250, high - low <= _JITTER * system.rtol * high
        dying = falling and high <= NEGLIGIBLE * memory[PEAK, i]
        if not (dying or still):
            return False
        into.point[i, sample] = from_state(system, i, 0.0) if dying else w[NEW, i]
    return True
