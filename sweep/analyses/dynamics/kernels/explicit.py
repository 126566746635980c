"""One step of the Runge-Kutta pair of orders 5 and 4 by Tsitouras (2011)."""

from sweep.analyses.dynamics.kernels.workspace import (
    BEND,
    ERROR,
    K1,
    K2,
    K3,
    K4,
    K5,
    K6,
    K7,
    NEW,
    OLD,
    STAGE,
    System,
    evaluate,
)
from sweep.arrays import Floats
from sweep.numerics.jit import inlined

STABILITY_LIMIT = 2.0  # for step times eigenvalue; the true one is 3.5, but errors grow before it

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
def _blend(w: Floats, i: int, weights: tuple[float, ...]) -> float:
    total = weights[0] * w[K1, i]
    for stage in range(1, len(weights)):
        total += weights[stage] * w[K1 + stage, i]
    return total


@inlined
def explicit_step(system: System, p: Floats, w: Floats, t: float, h: float) -> None:
    """From OLD and K1, fill NEW, K7, ERROR and BEND. No slope depends on an integral, so stages leave them out."""
    n = system.n
    for i in range(n):
        w[STAGE, i] = w[OLD, i] + h * _C[1] * w[K1, i]
    evaluate(system, p, w, t + _C[1] * h, STAGE, K2)
    for i in range(n):
        w[STAGE, i] = w[OLD, i] + h * _blend(w, i, _A3)
    evaluate(system, p, w, t + _C[2] * h, STAGE, K3)
    for i in range(n):
        w[STAGE, i] = w[OLD, i] + h * _blend(w, i, _A4)
    evaluate(system, p, w, t + _C[3] * h, STAGE, K4)
    for i in range(n):
        w[STAGE, i] = w[OLD, i] + h * _blend(w, i, _A5)
    evaluate(system, p, w, t + _C[4] * h, STAGE, K5)
    for i in range(n):
        w[STAGE, i] = w[OLD, i] + h * _blend(w, i, _A6)
    evaluate(system, p, w, t + h, STAGE, K6)
    for i in range(system.m):
        w[NEW, i] = w[OLD, i] + h * _blend(w, i, _B)
    evaluate(system, p, w, t + h, NEW, K7)
    for i in range(system.m):
        w[ERROR, i] = h * _blend(w, i, _E)
    for i in range(n):
        change = w[NEW, i] - w[OLD, i]
        w[BEND, i] = h * w[K1, i] - change
        w[BEND + 1, i] = change - h * w[K7, i] - w[BEND, i]
        w[BEND + 2, i] = h * _blend(w, i, _DENSE)


@inlined
def held_back_by_stability(system: System, w: Floats, h: float) -> bool:
    """The last two stages share a time, so their slopes measure the fastest eigenvalue (Hairer and Wanner, IV.2)."""
    slopes, points = 0.0, 0.0
    for i in range(system.n):
        weight = 1.0 if system.logs >> i & 1 else 1 / (abs(w[NEW, i]) + 1e-290)
        slopes += abs(w[K7, i] - w[K6, i]) * weight
        points += abs(w[NEW, i] - w[STAGE, i]) * weight
    return h * slopes > STABILITY_LIMIT * points
