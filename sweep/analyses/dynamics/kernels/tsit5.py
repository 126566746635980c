"""One step of Tsit5, the explicit Runge-Kutta pair of orders 5 and 4.

Tsitouras, Computers and Mathematics with Applications 62 (2011), 770-775.
"""

from sweep.analyses.dynamics.kernels.sliding import evaluate
from sweep.analyses.dynamics.kernels.workspace import System, Workspace, is_log
from sweep.arrays import Floats
from sweep.numerics.jit import inlined

STABILITY_LIMIT = 2.0  # for step times eigenvalue; the true one is 3.5, but errors grow before it

# The Butcher tableau, and in _E the weights of the error estimate.
_C = (0.0, 0.161, 0.327, 0.9, 0.9800255409045097)
_A3 = (-0.008480655492356989, 0.335480655492357)
_A4 = (2.8971530571054935, -6.359448489975075, 4.3622954328695815)
_A5 = (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525)
_A6 = (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383)
_B = (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774)
_E = (
    0.0017800110522257773,
    0.0008164344596567463,
    -0.007880878010261994,
    0.1447110071732629,
    -0.5823571654525552,
    0.45808210592918686,
    -0.015151515151515152,
)
# The leading coefficients of the paper's interpolant; its others follow from the slopes at both ends.
_DENSE = (
    -1.0530884977290216,
    0.1017,
    2.490627285651253,
    -16.548102889244902,
    47.37952196281928,
    -34.87065786149661,
    2.5,
)


@inlined
def _weighted_sum(k: Floats, i: int, weights: tuple[float, ...]) -> float:
    total = weights[0] * k[0, i]
    for stage in range(1, len(weights)):
        total += weights[stage] * k[stage, i]
    return total


@inlined
def tsit5_step(system: System, work: Workspace, t: float, h: float) -> None:
    """From `y_old` and `f_old`, fill `y_new`, `f_new`, `error_estimate` and `dense`.

    No slope depends on an integral, so the stages leave them out.
    """
    n, k, y_old, y_stage = system.n, work.stages, work.y_old, work.y_stage
    for i in range(n):
        y_stage[i] = y_old[i] + h * _C[1] * k[0, i]
    evaluate(system, work, t + _C[1] * h, y_stage, k[1])
    for i in range(n):
        y_stage[i] = y_old[i] + h * _weighted_sum(k, i, _A3)
    evaluate(system, work, t + _C[2] * h, y_stage, k[2])
    for i in range(n):
        y_stage[i] = y_old[i] + h * _weighted_sum(k, i, _A4)
    evaluate(system, work, t + _C[3] * h, y_stage, k[3])
    for i in range(n):
        y_stage[i] = y_old[i] + h * _weighted_sum(k, i, _A5)
    evaluate(system, work, t + _C[4] * h, y_stage, k[4])
    for i in range(n):
        y_stage[i] = y_old[i] + h * _weighted_sum(k, i, _A6)
    evaluate(system, work, t + h, y_stage, k[5])
    for i in range(system.m):
        work.y_new[i] = y_old[i] + h * _weighted_sum(k, i, _B)
    evaluate(system, work, t + h, work.y_new, k[6])
    for i in range(system.m):
        work.error_estimate[i] = h * _weighted_sum(k, i, _E)
    for i in range(n):
        change = work.y_new[i] - y_old[i]
        work.dense[0, i] = h * k[0, i] - change
        work.dense[1, i] = change - h * k[6, i] - work.dense[0, i]
        work.dense[2, i] = h * _weighted_sum(k, i, _DENSE)


@inlined
def seems_stiff(system: System, work: Workspace, h: float) -> bool:
    """The last two stages share a time, so their slopes measure the fastest eigenvalue (Hairer and Wanner, IV.2)."""
    df, dy = 0.0, 0.0
    for i in range(system.n):
        weight = 1.0 if is_log(system, i) else 1 / (abs(work.y_new[i]) + 1e-290)  # finite at 0
        df += abs(work.stages[6, i] - work.stages[5, i]) * weight
        dy += abs(work.y_new[i] - work.y_stage[i]) * weight
    return h * df > STABILITY_LIMIT * dy
