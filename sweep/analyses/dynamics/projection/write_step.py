"""The source of a model's part of a projection: `prepare` once for a batch of lanes, and `evaluate` at each step."""

from collections.abc import Mapping, Sequence
from itertools import accumulate

import sympy as sp

from sweep.analyses.dynamics.flow import FlowEquations
from sweep.analyses.dynamics.projection.kernels import LANES, Rows
from sweep.analyses.dynamics.projection.removals import MapEquations
from sweep.model.definition import Model
from sweep.model.kinds import kind_of
from sweep.model.symbolic import TIME, Equations, Select, divided, is_undefined, switching_tests
from sweep.numerics.exponential import exponential
from sweep.numerics.random import logarithm
from sweep.numerics.source import HEADER, Source


def write(model: Model, tracked: Sequence[str], catch: str, profit: str, discount: str) -> str:
    """`tracked` names outputs. A `catch` or `profit` that is no output counts as 0."""
    kind, source = kind_of(model), Source()
    source.line(HEADER + f"from {exponential.__module__} import exponential as exp")
    source.line(f"from {logarithm.__module__} import logarithm as log", "")
    equations, slopes, outputs = _of_map(model, catch) if kind.discrete else _of_flow(model)
    rate = equations.expression(discount)
    worth = sp.exp(-(sp.log(1 + rate) if kind.discrete else rate) * (TIME - kind.start)) * outputs.get(profit, 0)
    noises = [equations.expression(state.noise or "0") for state in model.states.values()]
    volatilities = [_volatility(noise, state) for noise, state in zip(noises, equations.states, strict=True)]
    values = [outputs[name] for name in tracked]
    variances = [v**2 for v, _ in volatilities] + [_variance(value, equations.states, noises) for value in values]
    coefficients: dict[sp.Expr, sp.Symbol] = {}
    written = [*values, *slopes, outputs.get(catch, 0), worth, *([] if kind.discrete else variances)]
    written = [hoisted(sp.S(value), set(equations.parameters), coefficients) for value in written]

    clock, n = [TIME, *equations.series.values()], len(slopes)
    inputs = [*clock, *equations.noises.values(), *equations.parameters, *coefficients.values()]
    sizes = [n + len(values), n + 2, 0 if kind.discrete else len(variances)]
    sizes += [len(clock), len(equations.noises), len(equations.parameters), len(coefficients)]
    bounds = [0, *accumulate(sizes)]
    rows = {state: row for row, state in enumerate(equations.states)}
    rows |= {symbol: row for row, symbol in enumerate(inputs, bounds[Rows._fields.index("clock")])}
    source.line(f"BOUNDS = {bounds}", f"PROPORTIONAL = {[int(flag) for _, flag in volatilities]}")
    source.line(f"JUMPS = {bool(switching_tests(slopes))}")
    _write_loop(source, "prepare", rows, {rows[symbol]: value for value, symbol in coefficients.items()})
    _write_loop(source, "evaluate", rows, dict(enumerate(written, n)))
    return str(source)


def _of_map(model: Model, catch: str) -> tuple[Equations, list[sp.Expr], dict[str, sp.Expr]]:
    stepped = MapEquations(model, catch=catch, noisy=True)
    return stepped.equations, stepped.nexts, stepped.outputs


def _of_flow(model: Model) -> tuple[Equations, list[sp.Expr], dict[str, sp.Expr]]:
    flow = FlowEquations(model)
    empty = {symbol: -state for symbol, state in zip(flow.empty, flow.states, strict=True)}
    slopes = [
        rate if logarithmic else Select(-state, Select(rate, rate, 0), rate)
        for rate, state, logarithmic in zip(flow.equations.rates, flow.states, flow.logs, strict=True)
    ]
    outputs = {name: flow.output(name, integrand=False).xreplace(empty) for name in model.outputs}
    return flow.equations, slopes, outputs


def _volatility(noise: sp.Expr, state: sp.Symbol) -> tuple[sp.Expr, bool]:
    """The noise per head, and whether that stays finite as the state vanishes."""
    per_head = divided(noise, state)
    return (noise / state, False) if per_head is None else (per_head, not is_undefined(per_head.subs(state, 0)))


def _variance(output: sp.Expr, states: Sequence[sp.Symbol], noises: Sequence[sp.Expr]) -> sp.Expr:
    """In a unit of time, by Ito's lemma. Each state has a Wiener process of its own."""
    return sp.Add(*((output.diff(x) * noise) ** 2 for x, noise in zip(states, noises, strict=True) if noise != 0))


def hoisted(value: sp.Expr, parameters: set[sp.Symbol], coefficients: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    """With a coefficient for each part that depends on the parameters alone, such as a selectivity or 1/K."""
    if value.is_Atom or value.is_number:
        return value
    if value.free_symbols <= parameters:
        return coefficients.setdefault(value, sp.Symbol(f"coefficient{len(coefficients)}", real=True))
    parts = list(value.args)
    if value.is_Add or value.is_Mul:
        constant = [part for part in parts if part.free_symbols <= parameters]
        parts = [value.func(*constant), *(part for part in parts if part not in constant)]
    return value.func(*(hoisted(part, parameters, coefficients) for part in parts))


def _write_loop(source: Source, name: str, rows: Mapping[sp.Symbol, int], targets: Mapping[int, sp.Expr]) -> None:
    """All rows lie in one array at fixed distances, so LLVM sees that they do not overlap."""
    used = set().union(*(value.free_symbols for value in targets.values()))
    with source.function(name, "w"):
        if targets:
            with source.block(f"for k in range({LANES})"):
                source.line(*(f"{symbol} = w[{row * LANES} + k]" for symbol, row in rows.items() if symbol in used))
                source.assign({f"w[{row * LANES} + k]": value for row, value in targets.items()})
        source.line("return 0")
