"""The Jacobian of the slopes: exact where it was generated, and else by differences."""

from sweep.analyses.dynamics.kernels.sliding import evaluate
from sweep.analyses.dynamics.kernels.workspace import ABSENT, System, Workspace, is_log
from sweep.arrays import Floats
from sweep.numerics.jit import call, copy, inlined, kernel

_STEP = 6e-6  # the cube root of the machine epsilon, which leaves central differences ten good digits


@inlined
def fill_jacobian(system: System, work: Workspace, t: float, y: Floats, slopes: Floats, h: float) -> None:
    """`slopes` are those at `y`, and `h` is the step that the Jacobian is to serve."""
    work.p[0] = t
    if system.jacobian and not work.clock.sliding:
        call(system.jacobian, (y, work.p, work.jacobian))
    else:
        _differences(system, work, t, y, slopes, h)


@kernel
def _differences(system: System, work: Workspace, t: float, y: Floats, slopes: Floats, h: float) -> None:
    n, moved, ahead, behind = system.n, work.y_stage, work.stages[1], work.stages[2]
    copy(y, moved, n)
    for j in range(n):
        high, low = _bracket(system, work, j, y[j], abs(h * slopes[j]))
        moved[j] = high
        evaluate(system, work, t, moved, ahead)
        moved[j] = low
        evaluate(system, work, t, moved, behind)
        moved[j] = y[j]
        for i in range(system.m):
            work.jacobian[i, j] = (ahead[i] - behind[i]) / (high - low) if high > low else 0.0
    later, earlier = t + _STEP * (h + 1e-6 * abs(t)), t - _STEP * (h + 1e-6 * abs(t))
    evaluate(system, work, later, y, ahead)
    evaluate(system, work, earlier, y, behind)
    for i in range(system.m):
        work.jacobian[i, n] = (ahead[i] - behind[i]) / (later - earlier)


@inlined
def _bracket(system: System, work: Workspace, j: int, y: float, change: float) -> tuple[float, float]:
    """Values either side of `y`, and not below 0. A state near 0 is measured by its `change` over the step."""
    if is_log(system, j):
        return (y, y) if y == ABSENT else (y + _STEP, y - _STEP)
    step = _STEP * max(y, change)
    step = step if step > 0 else _STEP**2 * (work.peak[j] if work.peak[j] > 0 else _STEP)
    return y + step, max(y - step, 0.0)
