"""Iterate a map until it repeats itself or has used up its steps, and measure the orbit that it has come to.

A cycle is found as Brent (1980) finds one: the orbit is compared with a point of its past, which is renewed at
lengthening intervals.
"""

from math import exp, hypot, inf, isfinite, log, nan, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.dynamics.kernels.integrate import Samples, load_parameters
from sweep.analyses.dynamics.kernels.settle import CYCLE, EQUILIBRIUM, UNSETTLED
from sweep.analyses.dynamics.kernels.stepper import BLOW_UP, HUGE, OK, TINY
from sweep.arrays import Floats
from sweep.numerics.jit import call, copy, inlined, kernel
from sweep.numerics.lapack import spectrum
from sweep.status import Status

MAX_PERIOD = 1024
_UNDEFINED = int(Status.UNDEFINED)
_LONGEST_WINDOW = 4 * MAX_PERIOD
_NEGLIGIBLE = 1e-12  # of a state's peak: below the tightest tolerance, so that the others no longer feel it
# A return must be this much closer than any before it. An orbit that spirals in, or alternates as it converges, comes
# as close as that only if it loses less than a millionth in a lap, and then no budget would see it settle.
_CLOSER = 1e-6


class Stepping(NamedTuple):
    """A compiled map: the addresses of the functions from `write_map`, its dimensions, and room to iterate it."""

    step: int
    tangent: int
    outputs: int
    season: int
    n: int
    start: float
    rtol: float
    max_steps: int
    p: Floats  # time, parameters and initial states
    x: Floats  # the states, and then a small change in them
    image: Floats  # what a function gives
    anchor: Floats  # the point of the past
    high: Floats  # the highest value since then
    earlier_high: Floats
    peak: Floats
    dying: Floats  # 1 for a state that is dying out


class Orbits(NamedTuple):
    """By sample. What is not measured is left as it is."""

    kind: NDArray[np.int8]
    period: Floats
    point: Floats  # (state, sample): the start, and then the last point
    lowest: Floats
    highest: Floats
    means: Floats  # (output, sample)
    lyapunov: Floats
    points: Floats  # (state, sample, step): the first steps from the last point


@kernel
def iterate_block(model: Stepping, samples: Samples, lyapunov: bool, out: Orbits) -> None:
    """With `lyapunov`, an orbit that does not repeat is measured too, over as many steps again."""
    for sample in range(len(samples.status)):
        if samples.status[sample] != OK:
            continue
        load_parameters(samples, sample, model.p)
        copy(out.point[:, sample], model.x, model.n)
        status, period = _settle(model)
        copy(model.x, out.point[:, sample], model.n)
        if status == OK and (period or lyapunov):
            status = _measure(model, period if period else model.max_steps, out, sample)
        if status == OK and lyapunov:
            out.lyapunov[sample] = _cycle_exponent(model, period) if period else _orbit_exponent(model)
        for step in range(out.points.shape[2] if status == OK else 0):
            copy(model.x, out.points[:, sample, step], model.n)
            _advance(model)
        samples.status[sample] = status
        out.kind[sample], out.period[sample] = CYCLE if period else UNSETTLED, period
        if period and _stands_still(model, out, sample):
            out.kind[sample] = EQUILIBRIUM


@inlined
def _advance(model: Stepping) -> int:
    call(model.step, (model.x, model.p, model.image))
    model.p[0] += 1
    status = OK
    for i in range(model.n):
        model.x[i] = model.image[i]
        if not model.x[i] < HUGE:
            status = BLOW_UP if model.x[i] > 0 else _UNDEFINED
    return status


@inlined
def _settle(model: Stepping) -> tuple[int, int]:
    """The status, and the period once two windows in turn have shown the same one, or else 0."""
    model.p[0] = model.start
    call(model.season, (model.x, model.p, model.image))
    season, left, window, before = model.image[0], model.max_steps, 16, 0
    for i in range(model.n):
        model.peak[i], model.earlier_high[i], model.dying[i] = model.x[i], 0.0, 0.0
    while left > 0:
        status, period = _first_return(model, min(window, left), season)
        if status != OK:
            return status, 0
        for i in range(model.n):
            high, model.peak[i] = model.high[i], max(model.peak[i], model.high[i])
            fading = high < _NEGLIGIBLE * model.peak[i] and high < 0.999 * model.earlier_high[i]
            period = 0 if model.dying[i] and not (fading or high < TINY) else period
            model.dying[i], model.earlier_high[i] = fading or high < TINY, high
        if period and period == before:
            for i in range(model.n):
                model.x[i] = 0.0 if model.dying[i] else model.x[i]
            return OK, period
        left, window, before = left - window, min(2 * window, _LONGEST_WINDOW), period
    return OK, 0


@inlined
def _first_return(model: Stepping, steps: int, season: float) -> tuple[int, int]:
    """Take some steps. Returns the status, and after how many the orbit was back, in the same season, or 0."""
    period, closest = 0, inf
    for i in range(model.n):
        model.anchor[i], model.high[i] = model.x[i], 0.0
    for step in range(1, steps + 1):
        status = _advance(model)
        if status != OK:
            return status, 0
        for i in range(model.n):
            model.high[i] = max(model.high[i], model.x[i])
        if period == 0 and step <= MAX_PERIOD and _is_whole(step / season if season > 0 else 0.0):
            gap = 0.0
            for i in range(model.n):
                if not model.dying[i]:
                    gap = max(gap, abs(model.x[i] - model.anchor[i]) / (max(model.x[i], model.anchor[i]) + TINY))
            period, closest = step if gap <= min(model.rtol, _CLOSER * closest) else 0, min(closest, gap)
    return OK, period


@inlined
def _is_whole(value: float) -> bool:
    return bool(abs(value - np.floor(value + 0.5)) < 1e-9)


@inlined
def _stands_still(model: Stepping, out: Orbits, sample: int) -> bool:
    """Under seasons even a fixed point has their period."""
    for i in range(model.n):
        if out.highest[i, sample] - out.lowest[i, sample] > model.rtol * out.highest[i, sample]:
            return False
    return True


@inlined
def _measure(model: Stepping, steps: int, out: Orbits, sample: int) -> int:
    out.lowest[:, sample][:], out.highest[:, sample][:], out.means[:, sample][:] = inf, 0.0, 0.0
    for _ in range(steps):
        call(model.outputs, (model.x, model.p, model.image))
        for k in range(len(out.means)):
            out.means[k, sample] += model.image[k] / steps
        for i in range(model.n):
            out.lowest[i, sample] = min(out.lowest[i, sample], model.x[i])
            out.highest[i, sample] = max(out.highest[i, sample], model.x[i])
        status = _advance(model)
        if status != OK:
            return status
    return OK


@inlined
def _stretch(model: Stepping) -> float:
    """Take a step with the small change, keep that at length 1, and return the logarithm of its growth."""
    n, length = model.n, 0.0
    call(model.tangent, (model.x, model.p, model.image))
    for i in range(n):
        length = hypot(length, model.image[i])
    for i in range(n):
        model.x[n + i] = model.image[i] / length if length > 0 else 0.0
    _advance(model)
    return log(length)


@inlined
def _orbit_exponent(model: Stepping) -> float:
    """The mean growth of a small change (Benettin, Galgani, Giorgilli and Strelcyn, 1980), once it has turned."""
    total, turning = 0.0, model.max_steps // 100
    for i in range(model.n):
        model.x[model.n + i] = model.x[i] / sqrt(2 + i)  # uneven, so that no symmetry of the model traps it
    for step in range(turning + model.max_steps):
        growth = _stretch(model)
        total += growth if step >= turning else 0.0
    return total / model.max_steps


@kernel
def _cycle_exponent(model: Stepping, period: int) -> float:
    """From the largest multiplier of a whole lap. The columns of its Jacobian are kept as lengths and directions."""
    n, time, longest = model.n, model.p[0], -inf
    jacobian, logs, real, imaginary = np.empty((n, n)), np.zeros(n), np.empty(n), np.empty(n)
    copy(model.x, model.anchor, n)
    for j in range(n):
        for i in range(n):
            model.x[n + i] = i == j
        for _ in range(period):
            logs[j] += _stretch(model)
        copy(model.x[n:], jacobian[j], n)
        copy(model.anchor, model.x, n)
        model.p[0], longest = time, max(longest, logs[j]) if logs[j] == logs[j] else nan
    if not isfinite(longest):
        return longest
    for j in range(n):
        for i in range(n):
            jacobian[j, i] *= exp(logs[j] - longest)
    spectrum(jacobian, n, real, imaginary)
    largest = 0.0
    for i in range(n):
        largest = max(largest, hypot(real[i], imaginary[i]))
    return (longest + log(largest)) / period
