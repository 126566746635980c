"""Source for the functions of a `System`."""

from collections.abc import Sequence

import sympy as sp

from sweep.analyses.dynamics.along import Along
from sweep.analyses.dynamics.kernels.workspace import LANES, population
from sweep.model.definition import Model
from sweep.model.symbolic import TIME
from sweep.numerics.exponential import exponential
from sweep.numerics.source import HEADER, Source, error_scale, python, without_noise

# A method that strides over a closed season, say, would never know of it.
_STEPS_PER_WAVE = 24
_STEPS_PER_TREND = 400


def write(model: Model, integrands: Sequence[tuple[str, str]], width: int) -> str:
    """Each integrand is an output and its discount rate. `width` is that of the workspace."""
    along, source = Along(model), Source()
    logs = [rate is not None for rate in along.equations.per_capita]
    source.line(HEADER + f"from {population.__module__} import ABSENT, population")
    source.line(f"from {exponential.__module__} import exponential as exp", "")
    source.line(f"LOGS = {sum(log << i for i, log in enumerate(logs))}", f"REPEATS = {along.season is not None}")

    signs = dict.fromkeys(along.states, 1)
    outputs = [(along.output(name, integrand=True), along.equations.expression(rate)) for name, rate in integrands]
    slopes = [*along.slopes, *(sp.exp(-rate * TIME) * output for output, rate in outputs)]
    sizes = [sp.exp(-rate * TIME) * error_scale(output, signs) for output, rate in outputs]
    _write_function(source, "slopes", along, logs, [[cell] for cell in slopes + sizes], 1)
    _write_lanes(source, along, logs, slopes + sizes)
    gradients = [
        [*(_derivative(slope, x, log) for x, log in zip(along.states, logs, strict=True)), slope.diff(TIME)]
        for slope in slopes
    ]
    _write_function(source, "jacobian", along, logs, gradients, width)
    _write_observe(source, along)
    _write_pace(source, along)
    _write_corner(source, along, logs, along.corners([name for name, _ in integrands]))
    return str(source)


def _derivative(slope: sp.Expr, state: sp.Symbol, logarithmic: bool) -> sp.Expr:
    return state * slope.diff(state) if logarithmic else slope.diff(state)


def _unpack_parameters(source: Source, along: Along, used_by: Sequence[sp.Expr]) -> None:
    unused = [sp.Dummy() for _ in along.states]
    source.unpack("p", [TIME, *unused, *along.equations.parameters], used_by)


def _write_function(
    source: Source, name: str, along: Along, logs: list[bool], rows: list[list[sp.Expr]], width: int
) -> None:
    cells = {f"out[{i * width + j}]": cell for i, row in enumerate(rows) for j, cell in enumerate(row)}
    with source.function(name, "y, p, out"):
        _unpack_parameters(source, along, list(cells.values()))
        for i, (state, empty) in enumerate(zip(along.states, along.empty, strict=True)):
            source.line(f"{state} = population(y[{i}])" if logs[i] else f"{state} = y[{i}]")
            if not logs[i]:
                source.line(f"{empty} = 0.0 if p[{1 + i}] and {state} <= 0 else -1.0")
        source.assign(cells)
        for i in (i for i, log in enumerate(logs) if log):
            with source.block(f"if y[{i}] == ABSENT"):
                source.line(" = ".join(f"out[{i * width + j}]" for j in range(len(rows[i]))) + " = 0.0")
        source.line("return 0")


def _write_lanes(source: Source, along: Along, logs: list[bool], slopes: list[sp.Expr]) -> None:
    """The slopes for `lanes`, where no state is held at 0."""
    slopes = [slope.xreplace(dict.fromkeys(along.empty, sp.S.NegativeOne)) for slope in slopes]
    used = set().union(*(slope.free_symbols for slope in slopes))
    with source.function("lane_slopes", "y, p, out"):
        source.line("stage = p[0]")
        with source.block(f"for k in range({LANES})"):
            source.line(f"step = p[{2 * LANES} + k]", f"t = p[{LANES} + k] + stage * step")
            for cell, parameter in enumerate(along.equations.parameters, 2 + len(logs)):
                source.line(*[f"{parameter} = p[{cell * LANES} + k]"] * (parameter in used))
            for i, state in enumerate(along.states):
                source.line(
                    f"y{i} = y[{i * LANES} + k]", f"{state} = population(y{i})" if logs[i] else f"{state} = y{i}"
                )
            source.assign({f"slope{i}": slope for i, slope in enumerate(slopes)})
            for i in range(len(slopes)):
                unless_absent = f" if y{i} != ABSENT else 0.0" if i < len(logs) and logs[i] else ""
                source.line(f"out[{i * LANES} + k] = step * slope{i}{unless_absent}")
        source.line("return 0")


def _write_observe(source: Source, along: Along) -> None:
    """`x` holds the states, and gets the outputs after them."""
    signs = dict.fromkeys(along.states, 1)
    outputs = [without_noise(along.output(name, integrand=False), signs) for name in along.model.outputs]
    with source.function("observe", "p, x"):
        _unpack_parameters(source, along, outputs)
        source.unpack("x", along.states, outputs)
        for i, empty in enumerate(along.empty):
            if any(output.has(empty) for output in outputs):
                source.line(f"{empty} = -x[{i}]")
        source.assign({f"x[{index}]": output for index, output in enumerate(outputs, len(along.states))})
        source.line("return 0")


def _write_pace(source: Source, along: Along) -> None:
    """The longest step in time and as a share of the span, then the length of a season."""
    season = along.season or sp.S.Zero
    steps = [python(2 * sp.pi / _STEPS_PER_WAVE / abs(frequency)) for frequency in along.frequencies]
    with source.function("pace", "p, out"):
        _unpack_parameters(source, along, [season, *along.frequencies])
        source.line(f"out[0] = min(inf, {', '.join(steps)})" if steps else "out[0] = inf")
        source.line(f"out[1] = {1 / _STEPS_PER_TREND if along.has_trend else 1.0}")
        source.line(f"out[2] = {python(season)}", "return 0")


def _write_corner(source: Source, along: Along, logs: list[bool], tests: list[sp.Expr]) -> None:
    """`out[0]` picks a test, and gets its value. `out[1]` gets its size."""
    signs = dict.fromkeys(along.states, 1)
    with source.function("corner", "y, p, out"):
        _unpack_parameters(source, along, tests)
        source.line("which = out[0]")
        for i, state in enumerate(along.states):
            source.line(f"{state} = population(y[{i}])" if logs[i] else f"{state} = max(y[{i}], 0.0)")
        for index, test in enumerate(tests):
            if index >= len(logs) or not logs[index]:
                with source.block(f"if which == {index}"):
                    source.assign({"out[0]": test, "out[1]": error_scale(test, signs)})
        source.line("return 0")
    source.line("", "", f"CORNERS = {len(tests) - len(logs)}")
