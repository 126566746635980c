"""Slopes and outputs, which on a switch that both sides push towards are a mix of the two sides'.

The weight of the upper side is the one that keeps the motion on the switch (Filippov, Differential Equations with
Discontinuous Righthand Sides, section 4). Any drift from it is pulled back (Baumgarte, 1972). Several switches can hold
at once if their effects add up. If they do not, the mix is not unique, and is NaN.
"""

from math import nan

from sweep.analyses.dynamics.kernels.workspace import FLOOR, Switches, System, Workspace
from sweep.arrays import Floats
from sweep.numerics.jit import call, inlined, kernel
from sweep.numerics.linear import gauss_solve

_ADDITIVE = 1e-10  # relative: far above rounding, and below any tolerance that matters


@inlined
def evaluate(system: System, work: Workspace, t: float, y: Floats, slopes: Floats) -> None:
    work.p[0] = t
    if work.clock.sliding:
        mix_slopes(system, work, y, slopes, False)
    else:
        call(system.slopes, (y, work.p, slopes))


@kernel
def mix_slopes(system: System, work: Workspace, y: Floats, slopes: Floats, clip: bool) -> None:
    """Find the weights at `y`, and mix. They are left to pass 0 and 1 smoothly, unless `clip`."""
    switches, count = work.switches, int(work.clock.sliding)
    for row in range(_rows(count) - 1, -1, -1):
        _take_row(switches, count, row)
        call(system.slopes, (y, work.p, switches.sides[row]))
    call(system.switch_tests, (y, work.p, switches.tests))
    call(system.switch_gradients, (y, work.p, switches.gradients))
    _solve_weights(system, switches, count)
    for a in range(count):
        weight = switches.matrix[a, count]
        switches.weight[switches.sliding[a]] = (min(weight, 1.0) if weight > 0 else 0.0) if clip else weight
    for i in range(2 * system.m - system.n):
        slopes[i] = _mixed(switches, count, i, i < system.m and not clip)


@kernel
def mix_outputs(system: System, work: Workspace, x: Floats, columns: int) -> None:
    """Put the outputs after the states in `x`, by the weights last found."""
    switches, count = work.switches, int(work.clock.sliding)
    for row in range(_rows(count) - 1, -1, -1):
        _take_row(switches, count, row)
        for i in range(system.n):
            switches.sides[row, i] = x[i]
        call(system.outputs, (work.p, switches.sides[row]))
    for i in range(system.n, columns):
        x[i] = _mixed(switches, count, i, True)


@inlined
def take_side(switches: Switches, k: int, side: float) -> None:
    """Put a switch, and those that coincide with it, above its boundary (`side` is 1) or below it (-1)."""
    for j in range(len(switches.level)):
        if j == k or switches.leader[j] == k:
            own = side if j == k else side * switches.orientation[j]
            switches.level[j] = switches.boundary[j] - (own < 0) if switches.kind[j] & FLOOR else own


@inlined
def approach(system: System, switches: Switches, k: int, slopes: Floats) -> float:
    """How fast a switch's test changes under these slopes, plus the pull on its drift."""
    total = switches.gradients[k, system.n] + switches.pull[k] * (switches.tests[k, 0] - switches.boundary[k])
    for i in range(system.n):
        if switches.gradients[k, i] != 0:
            total += switches.gradients[k, i] * slopes[i]
    return float(total)


@inlined
def _rows(count: int) -> int:
    """Of `sides`: all sliding switches below, then each above by itself, and as a check all above."""
    return count + 2 if count > 1 else count + 1


@inlined
def _take_row(switches: Switches, count: int, row: int) -> None:
    """The rows are taken from the last to the first, so most differ from the one before in two switches."""
    for a in range(count):
        if row >= count or a == row or a == row - 1:
            take_side(switches, switches.sliding[a], 1.0 if row == a + 1 or row == count + 1 else -1.0)


@inlined
def _solve_weights(system: System, switches: Switches, count: int) -> None:
    """Leave in column `count` of the matrix the weights at which no sliding switch's test changes."""
    matrix, sides, coupled = switches.matrix, switches.sides, False
    for a in range(count):
        k = switches.sliding[a]
        for b in range(count):
            matrix[a, b] = 0.0
        for i in range(system.n):
            for b in range(count if switches.gradients[k, i] != 0 else 0):
                matrix[a, b] += switches.gradients[k, i] * (sides[1 + b, i] - sides[0, i])
        matrix[a, count] = -approach(system, switches, k, sides[0])
        for b in range(count):
            coupled |= a != b and matrix[a, b] != 0
    if coupled:
        gauss_solve(matrix, count, count + 1)
    else:  # each patch has a limit of its own, and there may be hundreds
        for a in range(count):
            matrix[a, count] /= matrix[a, a]


@inlined
def _mixed(switches: Switches, count: int, i: int, checked: bool) -> float:
    sides = switches.sides
    mixed, summed, scale = sides[0, i], sides[0, i], abs(sides[0, i])
    for a in range(count):
        effect = sides[1 + a, i] - sides[0, i]
        if effect != 0:
            mixed += switches.weight[switches.sliding[a]] * effect
            summed, scale = summed + effect, scale + abs(effect)
    return nan if checked and count > 1 and abs(sides[count + 1, i] - summed) > _ADDITIVE * scale else float(mixed)
