"""The integrator's memory, and its coordinates.

A state whose rate has the state itself as a factor is carried as its logarithm: it cannot turn negative, and a
trough of any depth keeps its relative accuracy. Other states are carried as they are. The integrals of outputs
follow the states, so that the step size answers to them too. `x` is a state, and `y` what is carried for it.
"""

from math import inf, log
from typing import Any, NamedTuple

import numpy as np

from sweep.arrays import Floats
from sweep.numerics.exponential import exponential
from sweep.numerics.jit import call, inlined

ABSENT = -1e300  # the logarithm of 0, but safe to subtract from itself
DEEPEST = -700.0  # exp underflows soon below: a lower logarithm is carried on, but its state is rounded up
LANES = 32  # samples integrated side by side (see `lanes`): several vectors' worth, yet within the fastest cache


class System(NamedTuple):
    """A compiled model: the addresses of the functions from `write_flow`, its dimensions, and the user's limits."""

    slopes: int
    jacobian: int
    outputs: int
    step_limits: int
    switching: int
    n: int  # states
    m: int  # states and integrals
    logs: int  # the states that are carried as logarithms, as bits
    corners: int  # that min, max and abs make
    rtol: float
    max_step: float
    max_steps: int


class Clock:
    """The scalars that change as a sample is integrated, as the fields of a numpy record."""

    t_old: float  # the ends of the last step
    t_new: float
    next_step: float
    max_step: float
    span: float  # about how long the run will be
    n_steps: float  # rejected ones too
    stiff: float  # 1 while the stiff method is in use
    votes: float  # for changing to the other method


class Workspace(NamedTuple):
    """The last step. A vector of slopes ends with the error scales (see `numerics.rounding`) of the integrands."""

    clock: Clock
    p: Floats  # what `System`'s functions take: time, whether each state is held at 0, parameters, initial states
    y_old: Floats
    y_new: Floats
    y_stage: Floats
    error_estimate: Floats
    peak: Floats  # of each state so far
    scratch: Floats
    f_old: Floats  # the slopes at the ends of the step: the first and last rows of `stages`
    f_new: Floats
    stages: Floats  # (7, component)
    dense: Floats  # (3, component): coefficients of the interpolant
    jacobian: Floats  # (component, state), and a column for the derivatives in time


def allocate(p: Floats, m: int, *row: int) -> Workspace:
    """For `m` components. `row` is the length of each vector, followed by LANES if there is one for each lane."""
    vectors, stages, dense, jacobian = np.split(aligned_zeros(16 + m, *row), [6, 13, 16])
    return Workspace._make([record(Clock), p, *vectors, stages[0], stages[-1], stages, dense, jacobian])


def record(fields: type, *shape: int) -> Any:
    """Zeros under the names that a class declares. Compiled code passes a record as one pointer."""
    dtype = np.dtype([(name, np.float64, shape) for name in fields.__annotations__], align=True)
    return aligned_zeros(dtype.itemsize // 8).view(dtype)[0]


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    room = np.zeros(np.prod(shape) + 8)
    return room[-room.ctypes.data % 64 // 8 :][: len(room) - 8].reshape(shape)


@inlined
def population(logarithm: float) -> float:
    return exponential(-inf if logarithm == ABSENT else DEEPEST if logarithm < DEEPEST else logarithm)


@inlined
def is_log(system: System, i: int) -> bool:
    return system.logs >> i & 1 == 1


@inlined
def to_state(system: System, i: int, y: float) -> float:
    return population(y) if is_log(system, i) else max(y, 0.0)


@inlined
def from_state(system: System, i: int, x: float) -> float:
    return (log(x) if x > 0 else ABSENT) if is_log(system, i) else x


@inlined
def evaluate(system: System, p: Floats, t: float, y: Floats, slopes: Floats) -> None:
    p[0] = t
    call(system.slopes, (y, p, slopes))
