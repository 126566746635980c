"""The likelihood of a map with noise, whose standard normal shocks must be integrated out.

The likeliest shocks are found by Gauss-Newton steps, each a backward Riccati sweep and a forward pass with feedback
(iterative LQR: Li and Todorov, 2004), which takes time in proportion to the number of years. The sweep's factors give
Laplace's approximation. They also give a normal law for each shock given the states so far, from which paths are
drawn and weighted (Durbin and Koopman, 1997): an unbiased estimate, and an exact one for a linear Gaussian model.

A path's *cost* is its misfit plus half the sum of its squared shocks.
"""

from math import exp, inf, isnan, log, sqrt
from typing import Any, NamedTuple

import numpy as np

from sweep.arrays import Floats, Integers
from sweep.fitting.kernels.course import Schedule, System, load_clock, load_row, load_sample, misfit_at
from sweep.numerics.jit import call, copy, inlined, kernel
from sweep.numerics.random import Keys, exponential_deviate, normal_pair

_MOST_STEPS = 200
_SHORTEST_STEP = 2.0**-12
_ROUNDING = 1e-12  # of a cost
_STRONGEST_PUSH = 4.0  # a stock that needs more than this many standard deviations in every year has no chance
_WINDOW = 3  # steps: enough for a shock to be seen, and too few for chaos


class Smoothing(NamedTuple):
    step_pattern: Integers  # the row and column of each result of `step_slopes`
    compare_pattern: Integers
    relative: int  # so many of the states err by factors, so feedback acts on their logarithms
    tolerance: float  # on the fall in cost that a further step promises
    suspicious: float  # a sum of squares so high that it may belong to a false minimum
    paths: int  # to draw; with none, the answer is Laplace's


class Work(NamedTuple):
    v: Floats
    out: Floats
    path: Floats  # (node, state or shock)
    trial: Floats
    gain: Floats  # (node, shock, state); its last column is the change in the shock at the path's own states
    factor: Floats  # (node, shock, shock): Cholesky's, of the shocks' precision
    hessian: Floats  # of the cost from this node on, by states and shocks; its last column is the gradient
    ahead: Floats  # the same at the next node, by states alone
    product: Floats
    slopes: Floats  # of the results of `compare`
    deviate: Floats


def allocate(system: System, nodes: int) -> Work:
    n, m = system.cells.shocks, system.cells.clock
    paths, sweeps = [(nodes, m)] * 2, [(nodes, m - n, n + 1), (nodes, m - n, m - n), (m, m + 1), (n, n + 1), (n, m)]
    shapes: list[Any] = [len(system.v), system.width, *paths, *sweeps, (2 * len(system.degrees), m), m - n + 1]
    return Work(*map(np.zeros, shapes))


class Problem(NamedTuple):
    system: System
    schedule: Schedule
    smoothing: Smoothing
    work: Work


@kernel
def marginal_misfits(problem: Problem, values: Floats, keys: Keys, totals: Floats, shocks: Floats) -> None:
    """`shocks`, unless it is empty, gets each sample's likeliest shocks, or those of a path picked by its weight."""
    system, work, nodes = problem.system, problem.work, len(problem.schedule.clock)
    n, keep = system.cells.shocks, len(shocks) > 0
    for sample in range(len(values)):
        load_sample(system, values[sample], work.v, work.out)
        copy(work.v, work.path[0], n)
        cost = _likeliest(problem)
        totals[sample] = inf
        if not cost < inf:
            continue
        if keep:
            _keep_shocks(work.path, shocks[sample], n)
        if problem.smoothing.paths:
            cost = _weighted_cost(problem, keys[sample], shocks[sample if keep else 0], keep)
        for node in range(nodes):
            for i in range(work.factor.shape[1]):
                cost += log(work.factor[node, i, i])
        totals[sample] = cost


@inlined
def _keep_shocks(path: Floats, shocks: Floats, n: int) -> None:
    for node in range(len(path)):
        copy(path[node, n:], shocks[node], shocks.shape[1])


@kernel
def _likeliest(problem: Problem) -> float:
    """Where the dynamics are unstable, a path without shocks leads to a false minimum. Then follow the data instead."""
    nodes = len(problem.schedule.clock)
    cost = _descend(problem, 0, nodes, _push(problem, 0, nodes))
    if cost < inf and _squares(problem) < problem.smoothing.suspicious:
        return float(cost)
    for node in range(nodes):
        last = min(node + _WINDOW, nodes)
        if not _descend(problem, node, last, _push(problem, node, last)) < inf:
            break
    followed = _descend(problem, 0, nodes, _accept(problem, 0, nodes, _roll(problem, 0, nodes, 0.0, False)))
    return float(followed if followed <= cost else _descend(problem, 0, nodes, _push(problem, 0, nodes)))


@kernel
def _squares(problem: Problem) -> float:
    """Of the path's shocks and residuals."""
    system, schedule, work, total = problem.system, problem.schedule, problem.work, 0.0
    for node in range(len(schedule.clock)):
        _load_node(problem, work.path, node)
        for i in range(system.cells.shocks, system.cells.clock):
            total += work.v[i] ** 2
        for row in range(schedule.first_row[node], schedule.first_row[node + 1]):
            load_row(system, schedule, row, work.v)
            call(system.functions.compare, (work.v, work.out))
            for j in range(len(system.degrees)):
                if not isnan(schedule.data[row, j]):
                    total += _weight(work.out[j], system.degrees[j]) * work.out[j] ** 2
    return total


@kernel
def _push(problem: Problem, first: int, last: int) -> float:
    """Start from equal shocks: none, unless a steady push does better, as it does where the stock would collapse."""
    best, best_push = _roll_steadily(problem, first, last, 0.0), 0.0
    for sign in (1.0, -1.0):
        push = 0.5 * sign
        while abs(push) <= _STRONGEST_PUSH and best_push * sign >= 0:
            cost = _roll_steadily(problem, first, last, push)
            if cost < best:
                best, best_push = cost, push
            elif best < inf:
                break
            push *= 2
    return float(_accept(problem, first, last, _roll_steadily(problem, first, last, best_push)))


@inlined
def _roll_steadily(problem: Problem, first: int, last: int, push: float) -> float:
    for node in range(first, last):
        problem.work.path[node, problem.system.cells.shocks :] = push
    return float(_roll(problem, first, last, 0.0, False))


@kernel
def _descend(problem: Problem, first: int, last: int, cost: float) -> float:
    """Improve the path between two nodes. It ends on a sweep, so the gains and factors belong to the path."""
    if not cost < inf:
        return inf
    for steps in range(_MOST_STEPS + 1):
        promise = _sweep(problem, first, last)
        if not promise < inf:
            return inf
        if promise < problem.smoothing.tolerance or steps == _MOST_STEPS:
            break
        length, trial = 1.0, _roll(problem, first, last, 1.0, True)
        while not trial < cost - 0.1 * length * promise + _ROUNDING and length > _SHORTEST_STEP:
            length *= 0.5
            trial = _roll(problem, first, last, length, True)
        if not trial < cost + _ROUNDING:
            break
        cost = _accept(problem, first, last, trial)
    return cost


@inlined
def _accept(problem: Problem, first: int, last: int, cost: float) -> float:
    for node in range(first, last):
        copy(problem.work.trial[node], problem.work.path[node], problem.system.cells.clock)
    return cost


@kernel
def _roll(problem: Problem, first: int, last: int, length: float, feedback: bool) -> float:
    """The cost of a trial path, `length` along the last sweep's step."""
    work, cost = problem.work, 0.0
    copy(work.path[first], work.v, problem.system.cells.shocks)
    for node in range(first, last):
        _choose_shocks(problem, node, length, feedback)
        cost += _pass_node(problem, node)
        if not cost < inf:
            return inf
    return cost


@inlined
def _choose_shocks(problem: Problem, node: int, length: float, feedback: bool) -> None:
    work, n, m = problem.work, problem.system.cells.shocks, problem.system.cells.clock
    for i in range(n, m):
        work.v[i] = work.path[node, i] + (length * work.gain[node, i - n, n] if feedback else 0.0)
    for j in range(n if feedback else 0):
        x, planned = work.v[j], work.path[node, j]
        is_relative = j < problem.smoothing.relative and x > 0 and planned > 0
        departure = planned * log(x / planned) if is_relative else x - planned
        for i in range(n, m):
            work.v[i] += work.gain[node, i - n, j] * departure


@inlined
def _pass_node(problem: Problem, node: int) -> float:
    """Record the states and shocks in `v`, and step on. Returns this node's cost."""
    system, work = problem.system, problem.work
    copy(work.v, work.trial[node], system.cells.clock)
    load_clock(system, problem.schedule, node, work.v)
    cost = misfit_at(system, problem.schedule, node, work.v, work.out)
    for i in range(system.cells.shocks, system.cells.clock):
        cost += 0.5 * work.v[i] ** 2
    call(system.functions.step, (work.v, work.out))
    copy(work.out, work.v, system.cells.shocks)
    return float(cost)


@inlined
def _load_node(problem: Problem, path: Floats, node: int) -> None:
    copy(path[node], problem.work.v, problem.system.cells.clock)
    load_clock(problem.system, problem.schedule, node, problem.work.v)


@kernel
def _sweep(problem: Problem, first: int, last: int) -> float:
    """Fill the gains and factors, backwards. Returns the fall in cost that a full step promises."""
    work, n, m, promise = problem.work, problem.system.cells.shocks, problem.system.cells.clock, 0.0
    for node in range(last - 1, first - 1, -1):
        _load_node(problem, work.path, node)
        for i in range(m):
            work.hessian[i, :] = 0.0
            if i >= n:
                work.hessian[i, i], work.hessian[i, m] = 1.0, work.v[i]
        _add_data(problem, node)
        if node < last - 1:
            _add_future(problem)
        promise += _eliminate_shocks(work, node, n, m)
    return promise


@inlined
def _weight(residual: float, df: float) -> float:
    """The misfit's slope over the residual, as in iteratively reweighted least squares."""
    return 1.0 if df == inf else (df + 1) / (df + residual * residual)


@inlined
def _add_data(problem: Problem, node: int) -> None:
    system, schedule, work, pattern = problem.system, problem.schedule, problem.work, problem.smoothing.compare_pattern
    count, m = len(system.degrees), system.cells.clock
    for row in range(schedule.first_row[node], schedule.first_row[node + 1]):
        load_row(system, schedule, row, work.v)
        call(system.functions.compare_slopes, (work.v, work.out))
        for k in range(len(pattern)):
            work.slopes[pattern[k, 0], pattern[k, 1]] = work.out[k]
        call(system.functions.compare, (work.v, work.out))
        for j in range(count):
            if not isnan(schedule.data[row, j]):
                weight = _weight(work.out[j], system.degrees[j])
                for a in range(m):
                    work.hessian[a, m] += weight * work.out[j] * work.slopes[j, a] + work.slopes[count + j, a]
                    for b in range(m):
                        work.hessian[a, b] += weight * work.slopes[j, a] * work.slopes[j, b]


@inlined
def _add_future(problem: Problem) -> None:
    """F' V F and F' g, for the sparse Jacobian F of a step and the Hessian V and gradient g of what lies ahead."""
    work, pattern = problem.work, problem.smoothing.step_pattern
    n, m = problem.system.cells.shocks, problem.system.cells.clock
    call(problem.system.functions.step_slopes, (work.v, work.out))
    for i in range(n):
        work.product[i, :] = 0.0
        for k in range(len(pattern)):
            work.product[i, pattern[k, 1]] += work.ahead[i, pattern[k, 0]] * work.out[k]
    for k in range(len(pattern)):
        i, a = pattern[k, 0], pattern[k, 1]
        work.hessian[a, m] += work.out[k] * work.ahead[i, n]
        for b in range(m):
            work.hessian[a, b] += work.out[k] * work.product[i, b]


@inlined
def _eliminate_shocks(work: Work, node: int, n: int, m: int) -> float:
    """Minimise the quadratic over this node's shocks, which leaves its Schur complement in `ahead`."""
    hessian, factor, gain, shocks, promise = work.hessian, work.factor[node], work.gain[node], m - n, 0.0
    for i in range(shocks):
        for j in range(i + 1):
            total = hessian[n + i, n + j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = sqrt(total) if i == j else total / factor[j, j]
    for j in range(n + 1):
        column = j if j < n else m
        for i in range(shocks):
            total = -hessian[n + i, column]
            for k in range(i):
                total -= factor[i, k] * work.deviate[k]
            work.deviate[i] = total / factor[i, i]
            promise += 0.5 * work.deviate[i] ** 2 if j == n else 0.0
        _back_substitute(factor, work.deviate)
        for i in range(shocks):
            gain[i, j] = work.deviate[i]
        for a in range(n):
            work.ahead[a, j] = hessian[a, column]
            for i in range(shocks):
                work.ahead[a, j] += hessian[a, n + i] * gain[i, j]
    return promise


@inlined
def _back_substitute(factor: Floats, x: Floats) -> None:
    for i in range(len(factor) - 1, -1, -1):
        for k in range(i + 1, len(factor)):
            x[i] -= factor[k, i] * x[k]
        x[i] /= factor[i, i]


@kernel
def _weighted_cost(problem: Problem, key: Any, shocks: Floats, keep: bool) -> float:
    """Minus the logarithm of the drawn paths' mean weight, but for the factors' determinants."""
    paths, least, total = problem.smoothing.paths, inf, 0.0
    stride = len(problem.schedule.clock) * problem.system.cells.clock + 1  # counters for each path
    for path in range(paths):
        cost = _draw(problem, key, path * stride + 1)
        if cost < least:
            least, total = cost, total * exp(cost - least)
        if cost < inf:
            total += exp(least - cost)
            if keep and exponential_deviate(key, path * stride) >= log(total) + cost - least:
                _keep_shocks(problem.work.trial, shocks, problem.system.cells.shocks)
    return least - log(total / paths)


@inlined
def _draw(problem: Problem, key: Any, counter: int) -> float:
    """The cost of a random trial path, less that of the deviates that made it."""
    work, n, m, cost = problem.work, problem.system.cells.shocks, problem.system.cells.clock, 0.0
    copy(work.path[0], work.v, n)
    for node in range(len(problem.schedule.clock)):
        _choose_shocks(problem, node, 1.0, True)
        for i in range(0, m - n, 2):
            work.deviate[i], work.deviate[i + 1] = normal_pair(key, counter + node * m + i)
        for i in range(m - n):
            cost -= 0.5 * work.deviate[i] ** 2
        _back_substitute(work.factor[node], work.deviate)
        for i in range(n, m):
            work.v[i] += work.deviate[i - n]
        cost += _pass_node(problem, node)
    return cost
