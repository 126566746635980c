"""One step of the Runge-Kutta pair of orders 5 and 4 by Dormand and Prince (1980)."""

from sweep.dynamics.numerics.workspace import (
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
from sweep.kernels.jit import Floats, inlined

_A3 = (3 / 40, 9 / 40)
_A4 = (44 / 45, -56 / 15, 32 / 9)
_A5 = (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729)
_A6 = (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656)
_B = (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)
_E = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_DENSE = (
    -12715105075 / 11282082432,
    0.0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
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
    n = system.n & 31  # a known bound keeps LLVM from vectorising loops that are too short to gain by it
    for i in range(n):
        w[STAGE, i] = w[OLD, i] + h * 0.2 * w[K1, i]
    evaluate(system, p, w, t + 0.2 * h, STAGE, K2)
    for i in range(n):
        w[STAGE, i] = w[OLD, i] + h * _blend(w, i, _A3)
    evaluate(system, p, w, t + 0.3 * h, STAGE, K3)
    for i in range(n):
        w[STAGE, i] = w[OLD, i] + h * _blend(w, i, _A4)
    evaluate(system, p, w, t + 0.8 * h, STAGE, K4)
    for i in range(n):
        w[STAGE, i] = w[OLD, i] + h * _blend(w, i, _A5)
    evaluate(system, p, w, t + 8 / 9 * h, STAGE, K5)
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
    return h * slopes > 2.0 * points
