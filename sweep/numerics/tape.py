"""Equations as data: a list of operations that one compiled routine evaluates, so a new model compiles nothing.

Gradients come by forward differentiation over the entries that can be non-zero (Griewank and Walther, Evaluating
Derivatives, chapter 7), and each value carries its scale (see `rounding`).

A tape is a `bundle`. Its CELLS hold WIDTH numbers for each constant, then each unknown, then each step; then the
number 1, which is an unknown's own gradient, and then the gradients. Other parts refer to cells by index.
"""

from math import atan, cos, erf, exp, expm1, inf, log, log1p, nan, pi, sin, sqrt, tanh

from sweep.arrays import Floats
from sweep.numerics.bundle import number, part, table
from sweep.numerics.jit import entry, inlined, kernel, view_into
from sweep.numerics.limits import bernoulli, exprel, moment

UNKNOWNS = 0  # how many
SOURCES = 1  # for each constant, its cell on the tape that computes it
STEPS = 2  # rows: the operation and three operands. A sum has the range of its TERMS
TERMS = 3  # rows: a weight and what it multiplies
CHAIN_RULE = 4  # rows: a run of entries of a gradient to add to, the run that is added, its length, and its factor
RESULTS = 5
ENTRIES = 6  # rows: a run in the `out` of `system`, the run of a gradient that goes there, and its length
CELLS = 7

# A value is followed by how far its scale exceeds its magnitude, and by its partial derivatives.
WIDTH, EXCESS, PARTIALS = 4, 1, 2

SUM, PRODUCT, QUOTIENT, EXP, POWER, MIN, MAX, SELECT, EXPM1, LOG, LOG1P, TANH, ATAN, ERF, SIN, COS, FLOOR = range(17)
EXPREL, BERNOULLI = 17, 18


@kernel
def load(tape: Floats, source: Floats) -> None:
    """Take the constants from the tape that has computed them."""
    cells, sources, computed = part(tape, CELLS), part(tape, SOURCES), part(source, CELLS)
    for k in range(len(sources)):
        cell = int(sources[k])
        cells[WIDTH * k], cells[WIDTH * k + EXCESS] = computed[cell], computed[cell + EXCESS]


@kernel
def evaluate(tape: Floats, x: Floats) -> None:
    cells, steps, terms = part(tape, CELLS), table(tape, STEPS, 4), table(tape, TERMS, 2)
    own = WIDTH * len(part(tape, SOURCES))
    for i in range(number(tape, UNKNOWNS)):
        cells[own], own = x[i], own + WIDTH
    for step in range(len(steps)):
        operation, a, b = int(steps[step, 0]), int(steps[step, 1]), int(steps[step, 2])
        if operation == SUM:
            value, scale = 0.0, 0.0
            for term in range(a, b):
                weight, factor = int(terms[term, 0]), int(terms[term, 1])
                value += cells[weight] * cells[factor]
                scale += abs(cells[weight]) * (abs(cells[factor]) + cells[factor + EXCESS])
                scale += cells[weight + EXCESS] * abs(cells[factor])
            excess = scale - abs(value)
        else:
            value, by_a, by_b = _apply(operation, cells[a], cells[b], cells[int(steps[step, 3])])
            excess = _times(abs(by_a), cells[a + EXCESS]) + _times(abs(by_b), cells[b + EXCESS])
            if operation == LOG:  # its argument's rounding is an absolute error
                excess += 1.0
            cells[own + PARTIALS], cells[own + PARTIALS + 1] = by_a, by_b
        cells[own], cells[own + EXCESS] = value, excess if excess < inf else 0.0
        own += WIDTH


@inlined
def _apply(operation: int, a: float, b: float, test: float) -> tuple[float, float, float]:
    """The value, and its derivatives in `a` and `b`."""
    if operation == PRODUCT:
        return a * b, b, a
    if operation == QUOTIENT:
        return a / b, 1 / b, -(a / b) * (1 / b)
    if operation == EXP:
        value = exp(a)
        return value, value, 0.0
    if operation == POWER:  # the exponent holds no unknown
        value = sqrt(a) if b == 0.5 else a**b
        return value, b * value / a if a != 0 else _times(b, a ** (b - 1)), 0.0
    if operation <= SELECT:
        lead = test if operation == SELECT else a - b if operation == MAX else b - a
        if lead != lead:
            return nan, nan, nan
        if lead == 0 and operation != SELECT:  # a corner has no derivative
            return a, nan, nan
        return (a, 1.0, 0.0) if lead >= 0 else (b, 0.0, 1.0)
    value, slope = _elementary(operation, a)
    return value, slope, 0.0


@kernel
def _elementary(operation: int, a: float) -> tuple[float, float]:
    if operation == EXPM1:
        return expm1(a), exp(a)
    if operation == LOG:
        return log(a), 1 / a
    if operation == LOG1P:
        return log1p(a), 1 / (1 + a)
    if operation == TANH:
        return tanh(a), 1 - tanh(a) ** 2
    if operation == ATAN:
        return atan(a), 1 / (1 + a * a)
    if operation == ERF:
        return erf(a), 2 / sqrt(pi) * exp(-a * a)
    if operation == SIN:
        return sin(a), cos(a)
    if operation == COS:
        return cos(a), -sin(a)
    if operation == EXPREL:
        return exprel(a), exprel(a) * moment(1.0, a)
    if operation == BERNOULLI:
        return bernoulli(a), -bernoulli(a) * moment(1.0, a)
    return a // 1.0, 0.0


@inlined
def _times(a: float, b: float) -> float:
    """A factor of 0 wins over infinity and NaN: the branch not taken, or a root's slope at an absent state."""
    return 0.0 if (a == 0) | (b == 0) else a * b


@inlined
def result(tape: Floats, k: int) -> tuple[float, float]:
    """The value and the scale of a result, after `evaluate`."""
    cells, cell = part(tape, CELLS), int(part(tape, RESULTS)[k])
    return cells[cell], abs(cells[cell]) + cells[cell + EXCESS]


@kernel
def linearise(tape: Floats, x: Floats, out: Floats) -> None:
    """Fill `out` as a `system` does (see `newton`), but for the entries that are always 0."""
    evaluate(tape, x)
    cells, rule, entries = part(tape, CELLS), table(tape, CHAIN_RULE, 4), table(tape, ENTRIES, 3)
    n = number(tape, UNKNOWNS)
    for cell in range(WIDTH * (len(part(tape, SOURCES)) + n + len(table(tape, STEPS, 4))) + 1, len(cells)):
        cells[cell] = 0.0
    for row in range(len(rule)):
        target, source, factor = int(rule[row, 0]), int(rule[row, 1]), cells[int(rule[row, 3])]
        cells[target] += _times(factor, cells[source])
        for k in range(1, int(rule[row, 2])):
            cells[target + k] += _times(factor, cells[source + k])
    flat = view_into(out, 0, (n * (n + 2),))
    for row in range(len(entries)):
        target, source = int(entries[row, 0]), int(entries[row, 1])
        flat[target] = cells[source]
        for k in range(1, int(entries[row, 2])):
            flat[target + k] = cells[source + k]
    for i in range(n):
        out[i, n], out[i, n + 1] = result(tape, i)


@entry
def system(x: Floats, p: Floats, out: Floats) -> int:
    """For the routines of `newton`, with a tape as `p`."""
    tape = view_into(p, 0, (int(p[CELLS + 1]),))
    n = number(tape, UNKNOWNS)
    rows = view_into(out, 0, (n, n + 2))
    for i in range(n):
        for j in range(n):
            rows[i, j] = 0.0
    linearise(tape, view_into(x, 0, (n,)), rows)
    return 0


@entry
def curve(point: Floats, p: Floats, out: Floats) -> int:
    """For `scan_roots`, with a tape of one unknown as `p`. `out` is scratch space."""
    row = view_into(out, 0, (1, 3))
    row[0, 0] = 0.0
    linearise(view_into(p, 0, (int(p[CELLS + 1]),)), view_into(point, 0, (1,)), row)
    point[1], point[2], point[3] = row[0, 1], point[0] * row[0, 0], row[0, 2]
    return 0
