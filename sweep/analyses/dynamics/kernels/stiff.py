"""One step of RODAS, the L-stable Rosenbrock pair of orders 4 and 3 by Hairer and Wanner (Solving ODEs II, VI.4)."""

from math import isfinite, sqrt

import numpy as np

from sweep.analyses.dynamics.kernels.workspace import (
    BEND,
    DRIFT,
    ERROR,
    JACOBIAN,
    K1,
    K2,
    K7,
    NEW,
    OLD,
    System,
    evaluate,
)
from sweep.arrays import Floats
from sweep.numerics.jit import call, inlined, kernel

_GAMMA = 0.25
_TIMES = np.array([0.0, 0.386, 0.21, 0.63, 1.0, 1.0])
_DRIFTS = np.array([0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0])
_A = np.array(
    [
        [0.0, 0.0, 0.0, 0.0, 0.0],
        [1.544, 0.0, 0.0, 0.0, 0.0],
        [0.9466785280815826, 0.2557011698983284, 0.0, 0.0, 0.0],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0.0, 0.0],
        [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 0.0],
        [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1.0],
    ]
)
_C = np.array(
    [
        [0.0, 0.0, 0.0, 0.0, 0.0],
        [-5.6688, 0.0, 0.0, 0.0, 0.0],
        [-2.430093356833875, -0.2063599157091915, 0.0, 0.0, 0.0],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0.0, 0.0],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616, 0.0],
        [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
    ]
)
_DENSE = np.array(
    [
        [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662],
        [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872],
        [0.0, 0.0, 0.0, 0.0, 0.0],
    ]
)


@kernel
def stiff_step(system: System, p: Floats, w: Floats, t: float, h: float) -> float:
    """From OLD and K1, fill NEW, K7, ERROR and BEND. Returns the rough size of the fastest eigenvalue."""
    m = system.m
    fastest = _linearise(system, p, w, t, h)
    _factorise(w, system.n, m)
    for stage in range(6):
        if stage:
            for i in range(m):
                w[NEW, i] = w[OLD, i] + _blend(w, i, _A[stage], stage)
            evaluate(system, p, w, t + _TIMES[stage] * h, NEW, K7)
        for i in range(m):
            slope = w[K7 if stage else K1, i]
            w[K2 + stage, i] = slope + _blend(w, i, _C[stage], stage) / h + h * _DRIFTS[stage] * w[DRIFT, i]
        _substitute(w, K2 + stage, system.n, m)
    for i in range(m):
        w[ERROR, i] = w[K2 + 5, i]
        w[NEW, i] += w[ERROR, i]
        for row in range(3):
            w[BEND + row, i] = _blend(w, i, _DENSE[row], 5)
    evaluate(system, p, w, t + h, NEW, K7)
    return fastest


@inlined
def _blend(w: Floats, i: int, weights: Floats, stages: int) -> float:
    total = 0.0
    for stage in range(stages):
        total += weights[stage] * w[K2 + stage, i]
    return total


@inlined
def _linearise(system: System, p: Floats, w: Floats, t: float, h: float) -> float:
    """Turn the rows from JACOBIAN on into 1/(gamma h) - J. The columns of integrals would be zero."""
    n, squares = system.n, 0.0
    p[0] = t
    call(system.jacobian, (w[OLD], p, w[JACOBIAN]))
    for i in range(system.m):
        for j in range(n + 1):  # an infinite derivative belongs to an absent state, which does not move
            w[JACOBIAN + i, j] = -w[JACOBIAN + i, j] if isfinite(w[JACOBIAN + i, j]) else 0.0
        w[DRIFT, i], w[JACOBIAN + i, n] = -w[JACOBIAN + i, n], _GAMMA * h
    for i in range(n):
        for j in range(n):
            squares += abs(w[JACOBIAN + i, j] * w[JACOBIAN + j, i])
    for i in range(n):
        w[JACOBIAN + i, i] += 1 / (_GAMMA * h)
    return sqrt(squares)


@inlined
def _factorise(w: Floats, n: int, m: int) -> None:
    """LU without pivoting: swapping rows would leak rounding errors into states that are exactly 0."""
    for j in range(n):
        for i in range(j + 1, m):
            w[JACOBIAN + i, j] /= w[JACOBIAN + j, j]
            for k in range(j + 1, n):
                w[JACOBIAN + i, k] -= w[JACOBIAN + i, j] * w[JACOBIAN + j, k]


@inlined
def _substitute(w: Floats, row: int, n: int, m: int) -> None:
    for i in range(m):
        for j in range(min(i, n)):
            w[row, i] -= w[JACOBIAN + i, j] * w[row, j]
    for i in range(n, m):
        w[row, i] *= w[JACOBIAN + i, n]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            w[row, i] -= w[JACOBIAN + i, j] * w[row, j]
        w[row, i] /= w[JACOBIAN + i, i]
