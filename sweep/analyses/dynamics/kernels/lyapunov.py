"""The largest Lyapunov exponent of a flow: how fast a neighbouring orbit, kept close, draws away.

See Benettin, Galgani and Strelcyn, Physical Review A 14 (1976). Two orbits need no Jacobian, and pass corners and
switches as one does.
"""

from math import hypot, inf, log, nan, sqrt

from sweep.analyses.dynamics.kernels.integrate import Samples, load_parameters
from sweep.analyses.dynamics.kernels.jacobian import fill_jacobian
from sweep.analyses.dynamics.kernels.stepper import OK, advance, begin, pass_switches
from sweep.analyses.dynamics.kernels.workspace import ABSENT, System, Workspace, is_log
from sweep.arrays import Floats
from sweep.numerics.eigen import abscissa_by_qr
from sweep.numerics.jit import copy, inlined, kernel

_APART = 1e-6  # relative: the distance stays within a factor of ten of this, which is linear yet far above rounding
_TURNING = 0.2  # of the run, in which the gap turns to the direction of fastest growth and is not yet measured


@kernel
def exponents_block(
    system: System, samples: Samples, y0: Floats, t_span: Floats, work: Workspace, twin: Workspace, out: Floats
) -> None:
    """A sample whose span is empty is at rest, and gets the largest real part among the states present."""
    for sample in range(len(samples.status)):
        if samples.status[sample] != OK:
            continue
        load_parameters(samples, sample, work.p)
        load_parameters(samples, sample, twin.p)
        first, last = t_span[0, sample], t_span[1, sample]
        copy(y0[:, sample], work.y_new, system.n)
        status = begin(system, work, first, last - first)
        if status == OK and last > first:
            status, out[sample] = _divergence(system, work, twin, first, last)
        elif status == OK:
            out[sample] = _abscissa(system, work)
        samples.status[sample] = status


@inlined
def _divergence(system: System, work: Workspace, twin: Workspace, first: float, last: float) -> tuple[int, float]:
    for i in range(system.n):  # unevenly, so that no symmetry of the model traps the gap
        y = work.y_new[i]
        twin.y_new[i] = y + _APART / sqrt(2 + i) * (1.0 if is_log(system, i) else y)
    status, turned, total = begin(system, twin, first, last - first), first + _TURNING * (last - first), 0.0
    while status == OK and work.clock.t_new < last:
        stop = turned if work.clock.t_new < turned else last
        status = advance(system, work, stop)
        t = work.clock.t_new
        twin.clock.next_step = t - work.clock.t_old  # the same steps make the same errors
        while status == OK and twin.clock.t_new < t:
            status = advance(system, twin, t)
        growth = _distance(system, work, twin) / _APART
        if growth < 1e-7:  # all that is left is rounding: the orbits have merged, as on a switch or in an empty stock
            return status, -inf
        if t == stop or not 0.1 < growth < 10:
            total += log(growth) if t > turned else 0.0
            for i in range(system.n):
                twin.y_new[i] = work.y_new[i] + (twin.y_new[i] - work.y_new[i]) / growth
                twin.y_new[i] = twin.y_new[i] if is_log(system, i) else max(twin.y_new[i], 0.0)
            pass_switches(system, twin)
    return status, total / (last - turned) if status == OK else nan


@inlined
def _distance(system: System, work: Workspace, twin: Workspace) -> float:
    length = 0.0
    for i in range(system.n):
        gap = twin.y_new[i] - work.y_new[i]
        length = hypot(length, gap if is_log(system, i) or gap == 0 else gap / max(work.peak[i], twin.peak[i]))
    return length


@inlined
def _abscissa(system: System, work: Workspace) -> float:
    a, y, order = work.jacobian, work.y_new, 0
    fill_jacobian(system, work, work.clock.t_new, y, work.f_new, 1.0)
    for i in range(system.n):
        if y[i] != (ABSENT if is_log(system, i) else 0.0):
            column = 0
            for j in range(system.n):
                a[order, column] = a[i, j]
                column += y[j] != (ABSENT if is_log(system, j) else 0.0)
            order += 1
    return abscissa_by_qr(a, order, work.scratch) if order else -inf
