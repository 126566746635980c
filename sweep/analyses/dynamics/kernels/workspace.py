"""The integrator's memory, and its coordinates.

A state whose rate has the state itself as a factor is carried as its logarithm: it cannot turn negative, and a
trough of any depth keeps its relative accuracy. Other states are carried as they are. The integrals of outputs
follow the states, so that the step size answers to them too.
"""

from math import inf, log
from typing import NamedTuple

from sweep.arrays import Floats
from sweep.numerics.exponential import exponential
from sweep.numerics.jit import call, inlined

ABSENT = -1e300  # the logarithm of 0, but safe to subtract from itself
DEEPEST = -700.0  # a lower logarithm is carried on, but its state is rounded up to stay positive
LANES = 32  # see `lanes`

# Rows of the workspace `w`. OLD and NEW are the ends of the last step, and K1 and K7 the slopes there. A row
# of slopes ends with the sizes (see `kernels.rounding`) of the integrands. BEND to BEND + 2 are for `dense`.
OLD, NEW, STAGE, ERROR, K1, K2, K3, K4, K5, K6, K7, DRIFT, LARGEST, CLOCK, BEND = range(15)
JACOBIAN = BEND + 3  # and a row more for each further component

# Cells of the row CLOCK.
START, END, NEXT_STEP, MAX_STEP, SPAN, STEPS, STIFF, VOTES = range(8)


class System(NamedTuple):
    """Its functions take a vector `p`: time, whether each state is held at 0, the parameters, the initial states."""

    slopes: int  # addresses
    jacobian: int
    observe: int
    pace: int
    corner: int
    n: int  # states
    m: int  # states and integrals
    logs: int  # the states that are carried as logarithms, as bits
    corners: int  # that min, max and abs make
    rtol: float
    max_step: float
    max_steps: int


@inlined
def population(logarithm: float) -> float:
    return exponential(-inf if logarithm == ABSENT else DEEPEST if logarithm < DEEPEST else logarithm)


@inlined
def to_state(system: System, i: int, y: float) -> float:
    return population(y) if system.logs >> i & 1 else max(y, 0.0)


@inlined
def from_state(system: System, i: int, x: float) -> float:
    if system.logs >> i & 1:
        return log(x) if x > 0 else ABSENT
    return x


@inlined
def evaluate(system: System, p: Floats, w: Floats, t: float, point: int, into: int) -> None:
    p[0] = t
    call(system.slopes, (w[point], p, w[into]))
