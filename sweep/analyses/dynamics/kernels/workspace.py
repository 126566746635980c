"""The integrator's memory, and its coordinates.

A state whose rate has the state itself as a factor is carried as its logarithm: it cannot turn negative, and a
trough of any depth keeps its relative accuracy. Other states are carried as they are. The integrals of outputs
follow the states, so that the step size answers to them too. `x` is a state, and `y` what is carried for it.
"""

from math import inf, log
from typing import Any, NamedTuple

import numpy as np

from sweep.arrays import Floats, Integers
from sweep.numerics.exponential import exponential
from sweep.numerics.jit import inlined

ABSENT = -1e300  # the logarithm of 0, but safe to subtract from itself
DEEPEST = -700.0  # exp underflows soon below: a lower logarithm is carried on, but its state is rounded up
LANES = 32  # samples integrated side by side (see `lanes`): several vectors' worth, yet within the fastest cache

# The kind of a switch, as bits: it has a boundary at every whole number, not just at 0; it is linear in time alone.
FLOOR, SCHEDULED = 1, 2


class System(NamedTuple):
    """A compiled model: the addresses of the functions from `write_flow`, its dimensions, and the user's limits."""

    slopes: int
    jacobian: int  # 0 if it is to be found by differences
    outputs: int
    step_limits: int
    switching: int  # the tests of the corners
    switch_tests: int
    switch_gradients: int
    n: int  # states
    m: int  # states and integrals
    logs: Integers  # 1 for each state that is carried as its logarithm
    all_logs: bool
    corners: int  # that min, max and abs make
    searched: int  # switches that are not scheduled
    start: float  # the time of the initial states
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
    t_change: float  # when the levels of the switches, or the series, are next to be chosen
    row: float  # of the series
    sliding: float  # how many switches the motion slides along


class Series(NamedTuple):
    times: Floats  # at which each row starts to hold, and then infinity
    values: Floats  # (row, series)
    now: Floats  # the row that holds: a part of `Workspace.p`


class Switches(NamedTuple):
    """By switch. See `switches` and `sliding`."""

    kind: Integers
    level: Floats  # the sign of the test, or its whole part: a part of `Workspace.p`
    boundary: Floats  # the value of the test at which it was last to change
    slack: Floats  # how near the last step could be expected to come to that
    noise: Floats  # the rounding error of its margin
    weight: Floats  # of the upper side, while it slides
    pull: Floats  # the rate at which a drift from the boundary is undone, while it slides
    orientation: Floats  # 1 if it has the same upper side as its leader, and else -1
    leader: Integers  # the switch that it coincides with and follows, or -1
    sliding: Integers  # the first `Clock.sliding` of these slide
    tests: Floats  # (switch, value and error scale)
    gradients: Floats  # (switch, state and time)
    margins: Floats  # (start, middle and end of the step, and a spare; switch)
    sides: Floats  # (choice of sides, component)
    matrix: Floats  # of the equations for the weights


class Workspace(NamedTuple):
    """The last step. A vector of slopes ends with the error scales (see `numerics.rounding`) of the integrands."""

    clock: Clock
    series: Series
    switches: Switches
    p: Floats  # for `System`'s functions: time, which states are held at 0, parameters, series, levels, initial states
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


def allocate(p: Floats, series: Series, switches: Switches, m: int, *row: int) -> Workspace:
    """For `m` components. `row` is the length of each vector, followed by LANES if there is one for each lane."""
    vectors, stages, dense, jacobian = np.split(aligned_zeros(16 + m, *row), [6, 13, 16])
    return Workspace._make([record(Clock), series, switches, p, *vectors, *stages[::6], stages, dense, jacobian])


def allocate_switches(kinds: Integers, level: Floats, n: int, width: int) -> Switches:
    count = len(kinds)
    shapes = (count, 2), (count, n + 1), (4, count), (count + 2, width), (count, count + 1)
    indices = np.zeros((2, count), np.int64)
    return Switches._make([kinds, level, *np.zeros((6, count)), *indices, *map(np.zeros, shapes)])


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
    return bool(system.logs[i])


@inlined
def to_state(system: System, i: int, y: float) -> float:
    return population(y) if is_log(system, i) else max(y, 0.0)


@inlined
def from_state(system: System, i: int, x: float) -> float:
    return (log(x) if x > 0 else ABSENT) if is_log(system, i) else x
