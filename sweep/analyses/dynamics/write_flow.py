"""A model's rates and outputs as expressions that hold where a state is 0, and from them the source of a `System`."""

from collections.abc import Sequence
from functools import cached_property

import sympy as sp

from sweep.analyses.dynamics.kernels.workspace import LANES, population
from sweep.model.definition import Model
from sweep.model.expression import Call, Name, Node
from sweep.model.kinds import MIN_STEPS
from sweep.model.symbolic import TIME, Equations, Select, corner_tests, divided
from sweep.numerics.exponential import exponential
from sweep.numerics.source import HEADER, Source, error_scale, python, without_noise

# A method that strides over a closed season, say, would never know of it.
_STEPS_PER_WAVE = 24  # half a month of a yearly cycle


class _OpaqueRates(Equations):
    """`rate(x)` is `x*own + inflow` in two symbols, so that `rate(x)/x` can be cancelled cheaply."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.own = [sp.Dummy(real=True) for _ in self.states]
        self.inflow = [sp.Dummy(real=True) for _ in self.states]

    def _build(self, node: Node, at_equilibrium: bool) -> sp.Expr:
        match node:
            case Call("rate", (Name(name),)):
                i = list(self.model.states).index(name)
                return self.states[i] * self.own[i] + self.inflow[i]
        return super()._build(node, at_equilibrium)


class FlowEquations:
    """`empty[i]` is a symbol that the generated code makes 0 while state i is held at 0, and negative otherwise."""

    def __init__(self, model: Model) -> None:
        self.model, self.equations, self._opaque = model, Equations(model), _OpaqueRates(model)
        self.states = self.equations.states
        self.logs = [rate is not None for rate in self.equations.per_capita]  # carried as logarithms
        self.signs = dict.fromkeys(self.states, 1)
        self.empty = sp.symbols(f"empty:{len(self.states)}", real=True)

    @cached_property
    def slopes(self) -> list[sp.Expr]:
        """Of each state's logarithm where it has a per-capita rate, and else of the state, which stops at 0."""
        return [
            _stopped(rate, empty) if per_capita is None else per_capita
            for rate, per_capita, empty in zip(self.equations.rates, self.equations.per_capita, self.empty, strict=True)
        ]

    def switching_functions(self, outputs: Sequence[str]) -> list[sp.Expr]:
        """What changes sign where the rates or these outputs have a corner.

        Each state's rate comes first, as a state that is held at 0 leaves when that turns positive.
        """
        integrands = [self.equations.expression(self.model.outputs[name].value) for name in outputs]
        tests = corner_tests([*self.equations.rates, *integrands])
        return [*self.equations.rates, *(test for test in tests if test.has(TIME, *self.states))]

    def output(self, name: str, *, integrand: bool) -> sp.Expr:
        """Inflow per head of an absent state is shown as 0, but an integral must see that it diverges."""
        output = self._opaque.expression(self.model.outputs[name].value)
        for i, state in enumerate(self.states):
            if self.equations.per_capita[i] is None:
                output = self._as_supplied(output, i)
            own, inflow = self._opaque.own[i], self._opaque.inflow[i]
            if output.has(own):
                per_head, rest = _split(self.equations.rates[i], state)
                rest = _stopped(rest, self.empty[i])
                ratio = Select(-abs(rest if integrand else state), 0, rest / state) if rest != 0 else sp.S.Zero
                if output.has(1 / state):
                    output = sp.expand_mul(output).replace(
                        lambda part, a=inflow, b=1 / state: part.is_Mul and a in part.args and b in part.args,
                        lambda part, a=inflow, x=state, ratio=ratio: part * x / a * ratio,
                    )
                output = output.xreplace({own: per_head, inflow: rest})
        return output

    def _as_supplied(self, output: sp.Expr, i: int) -> sp.Expr:
        """An empty stock cannot fill a quota: scale what is taken from it down to what still flows in."""
        rest = _split(self.equations.rates[i], self.states[i])[1]
        drains = [-term for term in sp.Add.make_args(rest) if term.could_extract_minus_sign()]
        if not drains:
            return output
        share = sp.Dummy(real=True)
        if output == sp.Add(*drains):
            output *= share
        elif not any(drain.is_number for drain in drains):
            for drain in drains:
                scaled = output.subs(drain, share * drain)
                expanded = sp.expand_mul(output).subs(drain, share * drain) if scaled == output else scaled
                output = expanded if expanded.has(share) else output
        return output.xreplace({share: Select(self.empty[i], Select(rest, 1, 1 + rest / sp.Add(*drains)), 1)})

    @cached_property
    def _timed(self) -> list[sp.Expr]:
        everything = [*self.equations.rates, *self.equations.outputs(at_equilibrium=False).values()]
        return [expression for expression in everything if expression.has(TIME)]

    @cached_property
    def _waves(self) -> list[sp.Expr]:
        waves = set().union(*(expression.atoms(sp.sin, sp.cos) for expression in self._timed))
        steady = (w for w in waves if w.has(TIME) and not w.args[0].diff(TIME).has(TIME, *self.states))
        return sorted(steady, key=str)

    @property
    def frequencies(self) -> list[sp.Expr]:
        """The angular frequency of each sine and cosine of time."""
        return [wave.args[0].diff(TIME) for wave in self._waves]

    @property
    def has_trend(self) -> bool:
        """Whether time enters in any other way."""
        hidden = {wave: sp.Dummy() for wave in self._waves}
        return any(expression.xreplace(hidden).has(TIME) for expression in self._timed)

    @property
    def season(self) -> sp.Expr | None:
        """The time after which the equations repeat: 0 if they never change, and None if they do not repeat."""
        if not self._timed:
            return sp.S.Zero
        ratios = [sp.cancel(frequency / self.frequencies[0]) for frequency in self.frequencies]
        if self.has_trend or not all(ratio.is_Rational for ratio in ratios):
            return None
        season = 2 * sp.pi * sp.ilcm(1, *(ratio.q for ratio in ratios)) / self.frequencies[0]
        halves = all(_plain(e.subs(TIME, TIME + season / 2)) == _plain(e) for e in self._timed)  # sin(pi*t)^2
        return abs(season / 2 if halves else season)


def _plain(expression: sp.Expr) -> sp.Expr:
    """A form in which sympy sees the symmetries of sines, cosines and absolute values."""
    expression = expression.replace(lambda e: isinstance(e, sp.sin | sp.cos), lambda e: e.func(sp.expand(e.args[0])))
    return expression.replace(lambda e: isinstance(e, Select) and e.args[1] == -e.args[2], lambda e: abs(e.args[1]))


def _stopped(rate: sp.Expr, empty: sp.Symbol) -> sp.Expr:
    return Select(empty, Select(rate, rate, 0), rate)


def _split(rate: sp.Expr, state: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """`rate` as `state*own + rest`."""
    if (own := divided(rate, state)) is not None:
        return own, sp.S.Zero
    if rate.is_Add:
        owns, rests = zip(*(_split(term, state) for term in rate.args), strict=True)
        return sp.Add(*owns), sp.Add(*rests)
    factor, inner = rate.as_independent(state, as_Add=False)
    if inner.is_Add:
        own, rest = _split(inner, state)
        return factor * own, sp.Add(*(factor * term for term in sp.Add.make_args(rest)))
    return sp.S.Zero, rate


def write(model: Model, integrands: Sequence[tuple[str, str]], width: int) -> str:
    """Each integrand is an output and its discount rate. `width` is that of the workspace."""
    flow, source = FlowEquations(model), Source()
    source.line(HEADER + f"from {population.__module__} import ABSENT, population")
    source.line(f"from {exponential.__module__} import exponential as exp", "")
    source.line(f"LOGS = {sum(log << i for i, log in enumerate(flow.logs))}", f"REPEATS = {flow.season is not None}")

    outputs = [(flow.output(name, integrand=True), flow.equations.expression(rate)) for name, rate in integrands]
    slopes = [*flow.slopes, *(sp.exp(-rate * TIME) * output for output, rate in outputs)]
    scales = [sp.exp(-rate * TIME) * error_scale(output, flow.signs) for output, rate in outputs]
    _write_function(source, "slopes", flow, [[cell] for cell in slopes + scales], 1)
    _write_lanes(source, flow, slopes + scales)
    gradients = [
        [*(_derivative(slope, x, log) for x, log in zip(flow.states, flow.logs, strict=True)), slope.diff(TIME)]
        for slope in slopes
    ]
    _write_function(source, "jacobian", flow, gradients, width)
    _write_outputs(source, flow)
    _write_step_limits(source, flow)
    _write_switching(source, flow, flow.switching_functions([name for name, _ in integrands]))
    return str(source)


def _derivative(slope: sp.Expr, state: sp.Symbol, logarithmic: bool) -> sp.Expr:
    return state * slope.diff(state) if logarithmic else slope.diff(state)


def _unpack_parameters(source: Source, flow: FlowEquations, used_by: Sequence[sp.Expr]) -> None:
    unused = [sp.Dummy() for _ in flow.states]
    source.unpack("p", [TIME, *unused, *flow.equations.parameters], used_by)


def _write_function(source: Source, name: str, flow: FlowEquations, rows: list[list[sp.Expr]], width: int) -> None:
    cells = {f"out[{i * width + j}]": cell for i, row in enumerate(rows) for j, cell in enumerate(row)}
    with source.function(name, "y, p, out"):
        _unpack_parameters(source, flow, list(cells.values()))
        for i, (state, empty) in enumerate(zip(flow.states, flow.empty, strict=True)):
            source.line(f"{state} = population(y[{i}])" if flow.logs[i] else f"{state} = y[{i}]")
            if not flow.logs[i]:
                source.line(f"{empty} = 0.0 if p[{1 + i}] and {state} <= 0 else -1.0")
        source.assign(cells)
        for i in (i for i, log in enumerate(flow.logs) if log):
            with source.block(f"if y[{i}] == ABSENT"):
                source.line(" = ".join(f"out[{i * width + j}]" for j in range(len(rows[i]))) + " = 0.0")
        source.line("return 0")


def _write_lanes(source: Source, flow: FlowEquations, slopes: list[sp.Expr]) -> None:
    """The slopes for `lanes`, where no state is held at 0."""
    slopes = [slope.xreplace(dict.fromkeys(flow.empty, sp.S.NegativeOne)) for slope in slopes]
    used = set().union(*(slope.free_symbols for slope in slopes))
    with source.function("lane_slopes", "y, p, out"):
        source.line("stage = p[0]")
        with source.block(f"for k in range({LANES})"):
            source.line(f"step = p[{2 * LANES} + k]", f"t = p[{LANES} + k] + stage * step")
            for cell, parameter in enumerate(flow.equations.parameters, 2 + len(flow.logs)):
                source.line(*[f"{parameter} = p[{cell * LANES} + k]"] * (parameter in used))
            for i, state in enumerate(flow.states):
                source.line(
                    f"y{i} = y[{i * LANES} + k]", f"{state} = population(y{i})" if flow.logs[i] else f"{state} = y{i}"
                )
            source.assign({f"slope{i}": slope for i, slope in enumerate(slopes)})
            for i in range(len(slopes)):
                unless_absent = f" if y{i} != ABSENT else 0.0" if i < len(flow.logs) and flow.logs[i] else ""
                source.line(f"out[{i * LANES} + k] = step * slope{i}{unless_absent}")
        source.line("return 0")


def _write_outputs(source: Source, flow: FlowEquations) -> None:
    """`x` holds the states, and gets the outputs after them."""
    outputs = [without_noise(flow.output(name, integrand=False), flow.signs) for name in flow.model.outputs]
    with source.function("outputs", "p, x"):
        _unpack_parameters(source, flow, outputs)
        source.unpack("x", flow.states, outputs)
        for i, empty in enumerate(flow.empty):
            if any(output.has(empty) for output in outputs):
                source.line(f"{empty} = -x[{i}]")
        source.assign({f"x[{index}]": output for index, output in enumerate(outputs, len(flow.states))})
        source.line("return 0")


def _write_step_limits(source: Source, flow: FlowEquations) -> None:
    """The longest step in time and as a fraction of the span, then the length of a season."""
    season = flow.season or sp.S.Zero
    steps = [python(2 * sp.pi / _STEPS_PER_WAVE / abs(frequency)) for frequency in flow.frequencies]
    with source.function("step_limits", "p, out"):
        _unpack_parameters(source, flow, [season, *flow.frequencies])
        source.line(f"out[0] = min(inf, {', '.join(steps)})" if steps else "out[0] = inf")
        source.line(f"out[1] = {1 / MIN_STEPS if flow.has_trend else 1.0}")
        source.line(f"out[2] = {python(season)}", "return 0")


def _write_switching(source: Source, flow: FlowEquations, tests: list[sp.Expr]) -> None:
    """`out[0]` picks a switching function, and gets its value. `out[1]` gets its error scale."""
    with source.function("switching", "y, p, out"):
        _unpack_parameters(source, flow, tests)
        source.line("which = out[0]")
        for i, state in enumerate(flow.states):
            source.line(f"{state} = population(y[{i}])" if flow.logs[i] else f"{state} = max(y[{i}], 0.0)")
        for index, test in enumerate(tests):
            if index >= len(flow.logs) or not flow.logs[index]:
                with source.block(f"if which == {index}"):
                    source.assign({"out[0]": test, "out[1]": error_scale(test, flow.signs)})
        source.line("return 0")
    source.line("", "", f"CORNERS = {len(tests) - len(flow.logs)}")
