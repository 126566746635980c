"""The source of a model's part of a likelihood. Every function reads one vector, laid out as `Cells` says."""

from collections.abc import Mapping, Sequence

import sympy as sp

from sweep.analyses.dynamics.projection.removals import MapEquations
from sweep.analyses.dynamics.projection.write_step import hoisted
from sweep.model.definition import Model
from sweep.model.kinds import kind_of
from sweep.model.symbolic import TIME, Equations, Switch, rational
from sweep.numerics.source import HEADER, Source


def write(model: Model, observed: Sequence[tuple[str, str, bool]], columns: Sequence[str]) -> str:
    """`observed` has, for each series, the outputs that hold its value and its sd, and whether it is logged."""
    equations, nexts, outputs = _equations(model)
    shocks = [sp.Symbol(f"shock{k}", real=True) for k in range(len(model.noise))]
    noises, memories = _noises(equations, shocks)
    carried = [*equations.states, *memories]
    data = [sp.Symbol(f"datum{j}", real=True) for j in range(len(observed))]
    covariates = [equations.symbols[name] for name in columns]
    parameters = [symbol for symbol in equations.parameters if symbol not in covariates]
    coefficients: dict[sp.Expr, sp.Symbol] = {}

    def prepared(values: Sequence[sp.Expr]) -> list[sp.Expr]:
        return [hoisted(sp.S(value).xreplace(noises), set(parameters), coefficients) for value in values]

    values, sds = [outputs.pop(value) for value, _, _ in observed], [outputs.pop(sd) for _, sd, _ in observed]
    means = [sp.log(value) if logged else value for value, (*_, logged) in zip(values, observed, strict=True)]
    residuals = [(datum - mean) / sd for datum, mean, sd in zip(data, means, sds, strict=True)]
    stepped, compared = prepared([*nexts, *memories.values()]), prepared([*residuals, *map(sp.log, sds)])
    functions = {
        "step": stepped,
        "compare": compared,
        "expect": prepared([*values, *sds]),
        "describe": prepared([*equations.states, *noises, *outputs.values()]),
    }
    step_slopes, compare_slopes = (_slopes(each, carried + shocks) if shocks else {} for each in (stepped, compared))
    functions |= {"step_slopes": list(step_slopes.values()), "compare_slopes": list(compare_slopes.values())}

    cells = [*carried, *shocks, TIME, *equations.series.values(), *data, *covariates, *parameters]
    source = Source()
    source.line(HEADER, f"CARRIED = {len(carried)}", f"COEFFICIENTS = {len(coefficients)}")
    source.line(f"STEP_PATTERN = {list(step_slopes)}", f"COMPARE_PATTERN = {list(compare_slopes)}")
    _write(source, "prepare", cells, {f"v[{k}]": value for k, value in enumerate(coefficients, len(cells))})
    for name, results in functions.items():
        targets = {f"out[{k}]": value for k, value in enumerate(results)}
        _write(source, name, [*cells, *coefficients.values()], targets)
    return str(source)


def _equations(model: Model) -> tuple[Equations, list[sp.Expr], dict[str, sp.Expr]]:
    if kind_of(model).discrete:
        stepped = MapEquations(model, noisy=True)
        return stepped.equations, stepped.nexts, dict(stepped.outputs)
    equations = Equations(model)
    return equations, [], equations.outputs(at_equilibrium=False)


def _noises(
    equations: Equations, shocks: Sequence[sp.Symbol]
) -> tuple[dict[sp.Symbol, sp.Expr], dict[sp.Symbol, sp.Expr]]:
    """Each noise in terms of its standard normal shock, and what each autocorrelated one leaves to the next step."""
    noises, memories = {}, {}
    for shock, (name, noise) in zip(shocks, equations.model.noise.items(), strict=True):
        sd, rho = equations.expression(noise.sd), equations.expression(noise.autocorrelation)
        value = sd * shock
        if rho != 0:
            before = sp.Symbol(f"{shock}_before", real=True)
            later = rho * before + sp.sqrt(1 - rho**2) * value
            value = memories[before] = Switch(rational(equations.kind.start) - TIME, value, later)
        noises[equations.noises[name]] = value
    return noises, memories


def _slopes(values: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> dict[tuple[int, int], sp.Expr]:
    """The entries of the Jacobian that are not 0, by row and column."""
    used = [value.free_symbols for value in values]
    return {(i, j): value.diff(x) for i, value in enumerate(values) for j, x in enumerate(unknowns) if x in used[i]}


def _write(source: Source, name: str, cells: Sequence[sp.Symbol], targets: Mapping[str, sp.Expr]) -> None:
    with source.function(name, "v, out"):
        source.unpack("v", cells, targets.values())
        source.assign(targets)
        source.line("return 0")
