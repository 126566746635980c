"""One step of RODAS, the L-stable Rosenbrock pair of orders 4 and 3 by Hairer and Wanner (Solving ODEs II, VI.4)."""

from math import isfinite, sqrt

import numpy as np

from sweep.analyses.dynamics.kernels.jacobian import fill_jacobian
from sweep.analyses.dynamics.kernels.sliding import evaluate
from sweep.analyses.dynamics.kernels.workspace import System, Workspace
from sweep.arrays import Floats
from sweep.numerics.jit import inlined, kernel
from sweep.numerics.linear import lu_factor, lu_solve

_GAMMA = 0.25
_TIMES = np.array([0.0, 0.386, 0.21, 0.63, 1.0, 1.0])
_TIME_WEIGHTS = np.array([0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0])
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
def rodas_step(system: System, work: Workspace, t: float, h: float) -> float:
    """From `y_old` and `f_old`, fill `y_new`, `f_new`, `error_estimate` and `dense`.

    Returns the rough modulus of the fastest eigenvalue.
    """
    n, m, k, df_dt = system.n, system.m, work.stages, work.scratch
    fastest = _iteration_matrix(system, work, t, h, df_dt)
    lu_factor(work.jacobian, n, m)
    for stage in range(6):
        if stage:
            for i in range(m):
                work.y_new[i] = work.y_old[i] + _weighted_sum(k, i, _A[stage], stage)
            evaluate(system, work, t + _TIMES[stage] * h, work.y_new, work.f_new)
        for i in range(m):
            slope = work.f_new[i] if stage else work.f_old[i]
            k[1 + stage, i] = slope + _weighted_sum(k, i, _C[stage], stage) / h + h * _TIME_WEIGHTS[stage] * df_dt[i]
        lu_solve(work.jacobian, k[1 + stage], n, m)
        for i in range(n, m):  # no slope depends on an integral, so its diagonal element is just 1/(gamma h)
            k[1 + stage, i] *= _GAMMA * h
    for i in range(m):
        work.error_estimate[i] = k[6, i]
        work.y_new[i] += k[6, i]
        for row in range(3):
            work.dense[row, i] = _weighted_sum(k, i, _DENSE[row], 5)
    evaluate(system, work, t + h, work.y_new, work.f_new)
    return fastest


@inlined
def _weighted_sum(k: Floats, i: int, weights: Floats, stages: int) -> float:
    """The stages start at row 1, as row 0 keeps `f_old` in case the step is rejected."""
    total = 0.0
    for stage in range(stages):
        total += weights[stage] * k[1 + stage, i]
    return total


@inlined
def _iteration_matrix(system: System, work: Workspace, t: float, h: float, df_dt: Floats) -> float:
    """Make `jacobian` into 1/(gamma h) - J and fill `df_dt`. The trace of J^2 measures the fastest eigenvalue."""
    n, a, squares = system.n, work.jacobian, 0.0
    fill_jacobian(system, work, t, work.y_old, work.f_old, h)
    for i in range(system.m):
        for j in range(n + 1):  # an infinite derivative belongs to an absent state, which does not move
            a[i, j] = -a[i, j] if isfinite(a[i, j]) else 0.0
        df_dt[i] = -a[i, n]
    for i in range(n):
        for j in range(n):
            squares += abs(a[i, j] * a[j, i])
    for i in range(n):
        a[i, i] += 1 / (_GAMMA * h)
    return sqrt(squares)
