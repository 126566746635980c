"""The source of a `System`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import sympy as sp

from sweep.analyses.dynamics.flow import FlowEquations, stopped
from sweep.analyses.dynamics.jumps import Jump, Jumps
from sweep.analyses.dynamics.kernels.workspace import FLOOR, LANES, SCHEDULED, population
from sweep.analyses.dynamics.seasons import waves_in, without
from sweep.model.definition import Model
from sweep.model.kinds import MIN_STEPS
from sweep.model.symbolic import TIME, corner_tests, rational
from sweep.numerics.exponential import exponential
from sweep.numerics.source import HEADER, Source, error_scale, python, without_noise

# A method that strides over a closed season, say, would never know of it.
_STEPS_PER_WAVE = 24  # half a month of a yearly cycle
_SMALL = 12  # states. Beyond that the rates are written once, and the kernels derive from them all else that they need


def write(model: Model, integrands: Sequence[tuple[str, str]], width: int, *, outputs: bool, lanes: bool) -> str:
    """Each integrand is an output and its discount rate. `width` is that of the workspace."""
    writer = _Writer(FlowEquations(model), integrands, list(model.outputs) if outputs else [])
    writer.constants()
    writer.all_slopes()
    if lanes and not writer.corners and all(writer.kind(jump) & SCHEDULED for jump in writer.jumps.found):
        writer.lanes()
    if len(model.states) <= _SMALL:
        writer.jacobian(width)
    if outputs:
        writer.outputs()
    if writer.jumps.found:
        writer.switches()
    writer.step_limits()
    writer.switching()
    return str(writer.source)


class _Writer:
    """Its expressions have levels in place of their jumps. Each function is named as in `System`."""

    def __init__(self, flow: FlowEquations, integrands: Sequence[tuple[str, str]], shown: Sequence[str]) -> None:
        equations, self.flow, self.source = flow.equations, flow, Source()
        self.jumps = Jumps(flow.states, [TIME])
        frozen, elapsed = self.jumps.frozen, TIME - rational(equations.kind.start)
        discounts = [sp.exp(-equations.expression(rate) * elapsed) for _, rate in integrands]
        outputs = [frozen(flow.output(name, integrand=True)) for name, _ in integrands]
        self.rates = [frozen(rate) for rate in equations.rates]
        self.slopes = [*map(frozen, flow.slopes), *(d * output for d, output in zip(discounts, outputs, strict=True))]
        self.scales = [d * error_scale(output, flow.signs) for d, output in zip(discounts, outputs, strict=True)]
        self.shown = [without_noise(frozen(flow.output(name, integrand=False)), flow.signs) for name in shown]
        plain = [frozen(equations.expression(flow.model.outputs[name].value)) for name, _ in integrands]
        self.smooth = [*self.rates, *plain, *(j.test for j in self.jumps.found if not self.kind(j) & SCHEDULED)]
        moving = {TIME, *flow.states}
        self.corners = [test for test in corner_tests([*self.rates, *plain]) if test.free_symbols & moving]
        self.cells = [*equations.parameters, *equations.series.values(), *(jump.level for jump in self.jumps.found)]

    def kind(self, jump: Jump) -> int:
        linear = not self.jumps.in_state(jump) and not jump.test.diff(TIME).has(TIME)
        return FLOOR * jump.whole + SCHEDULED * linear

    def gradient(self, expression: sp.Expr) -> list[sp.Expr]:
        """In the states as the integrator carries them, and then in time."""
        used, factors = expression.free_symbols, zip(self.flow.states, self.flow.logs, strict=True)
        by_state = [(x if log else 1) * expression.diff(x) if x in used else sp.S.Zero for x, log in factors]
        return [*by_state, expression.diff(TIME)]

    def constants(self) -> None:
        self.source.line(HEADER + f"from {population.__module__} import ABSENT, population")
        self.source.line(f"from {exponential.__module__} import exponential as exp", "")
        self.source.line(f"LOGS = {self.flow.logs}", f"REPEATS = {self.flow.season is not None}")
        self.source.line(f"CORNERS = {len(self.corners)}", f"SWITCHES = {list(map(self.kind, self.jumps.found))}")

    def all_slopes(self) -> None:
        """A state that is held at 0 does not fall."""
        with self._rows("slopes", [[cell] for cell in self.slopes + self.scales], 1):
            for i in (i for i, log in enumerate(self.flow.logs) if not log):
                self.source.line(f"out[{i}] = 0.0 if {self.flow.empty[i]} == 0 and out[{i}] < 0 else out[{i}]")

    def jacobian(self, width: int) -> None:
        slopes = list(self.slopes)
        for i in (i for i, log in enumerate(self.flow.logs) if not log):
            slopes[i] = stopped(slopes[i], self.flow.empty[i])
        with self._rows("jacobian", list(map(self.gradient, slopes)), width):
            pass

    @contextmanager
    def _rows(self, name: str, rows: list[list[sp.Expr]], width: int) -> Iterator[None]:
        """A row for each state and integral, which is 0 for an absent state."""
        flow, source = self.flow, self.source
        cells = {f"out[{i * width + j}]": cell for i, row in enumerate(rows) for j, cell in enumerate(row)}
        with self._function(name, "y, p, out", list(cells.values())):
            for i, (state, empty) in enumerate(zip(flow.states, flow.empty, strict=True)):
                source.line(f"{state} = population(y[{i}])" if flow.logs[i] else f"{state} = y[{i}]")
                if not flow.logs[i]:
                    source.line(f"{empty} = 0.0 if (p[{1 + i}] != 0) & ({state} <= 0) else -1.0")
            source.assign(cells)
            for i in (i for i, log in enumerate(flow.logs) if log):
                with source.block(f"if y[{i}] == ABSENT"):
                    source.line(" = ".join(f"out[{i * width + j}]" for j in range(len(rows[i]))) + " = 0.0")
            yield

    def lanes(self) -> None:
        """The slopes for `lanes`, where no state is held at 0."""
        flow, source, never_empty = self.flow, self.source, dict.fromkeys(self.flow.empty, sp.S.NegativeOne)
        slopes = [slope.xreplace(never_empty) for slope in self.slopes + self.scales]
        used = set().union(*(slope.free_symbols for slope in slopes))
        with source.function("lane_slopes", "y, p, out"):
            source.line("stage = p[0]")
            with source.block(f"for k in range({LANES})"):
                source.line(f"step = p[{2 * LANES} + k]", f"t = p[{LANES} + k] + stage * step")
                for cell, symbol in enumerate(self.cells, 2 + len(flow.logs)):
                    source.line(*[f"{symbol} = p[{cell * LANES} + k]"] * (symbol in used))
                for i, state in enumerate(flow.states):
                    source.line(f"y{i} = y[{i * LANES} + k]")
                    source.line(f"{state} = population(y{i})" if flow.logs[i] else f"{state} = y{i}")
                source.assign({f"slope{i}": slope for i, slope in enumerate(slopes)})
                for i in range(len(slopes)):
                    unless_absent = f" if y{i} != ABSENT else 0.0" if i < len(flow.logs) and flow.logs[i] else ""
                    source.line(f"out[{i * LANES} + k] = step * slope{i}{unless_absent}")
            source.line("return 0")

    def outputs(self) -> None:
        """`x` holds the states, and gets the outputs after them. A jump in time is read at its very time."""
        flow, source = self.flow, self.source
        timed = [jump for jump in self.jumps.found if not self.jumps.in_state(jump)]
        used = set().union(*(output.free_symbols for output in self.shown))
        with self._function("outputs", "p, x", [*self.shown, *(jump.test for jump in timed)]):
            source.unpack("x", flow.states, self.shown)
            source.line(*(f"{empty} = -x[{i}]" for i, empty in enumerate(flow.empty) if empty in used))
            source.line(*(f"{j.level} = np.{'floor' if j.whole else 'sign'}({python(j.test)})" for j in timed))
            source.assign({f"x[{index}]": output for index, output in enumerate(self.shown, len(flow.states))})

    def switches(self) -> None:
        tests, width = [jump.test for jump in self.jumps.found], len(self.flow.states) + 1
        values = [cell for test in tests for cell in (test, error_scale(test, self.flow.signs))]
        gradients = [
            (k * width + j, cell) for k, test in enumerate(tests) for j, cell in enumerate(self.gradient(test))
        ]
        self._fill("switch_tests", dict(enumerate(values)))
        self._fill("switch_gradients", {index: cell for index, cell in gradients if cell != 0})

    def step_limits(self) -> None:
        """The longest step in time and as a fraction of the span, then the length of a season."""
        timed = [expression for expression in self.smooth if expression.has(TIME)]
        season, waves = self.flow.season or sp.S.Zero, waves_in(timed, self.flow.states)
        steps = [2 * sp.pi / _STEPS_PER_WAVE / abs(wave.args[0].diff(TIME)) for wave in waves]
        with self._function("step_limits", "p, out", [season, *steps]):
            self.source.line(f"out[0] = min(inf, {', '.join(map(python, steps))})" if steps else "out[0] = inf")
            self.source.line(f"out[1] = {1 / MIN_STEPS if without(waves, timed) else 1.0}")
            self.source.line(f"out[2] = {python(season)}")

    def switching(self) -> None:
        """What changes sign at a corner. `out[0]` picks one, and gets its value; `out[1]` gets its error scale.

        Each state's rate comes first, as a state that is held at 0 leaves when that turns positive.
        """
        flow, source, n = self.flow, self.source, len(self.rates)
        rates = {i: rate for i, rate in enumerate(self.rates) if not flow.logs[i] and n <= _SMALL}
        if not (rates or self.corners):
            return
        with self._function("switching", "y, p, out", [*rates.values(), *self.corners]):
            source.line("which = out[0]")
            self._states()
            for condition, tests in ((f"< {n}", rates), (f">= {n}", dict(enumerate(self.corners, n)))):
                if tests:
                    with source.block(f"if which {condition}"):
                        self._pick(tests)

    def _pick(self, tests: Mapping[int, sp.Expr]) -> None:
        scales = {f"scale{k}": error_scale(test, self.flow.signs) for k, test in tests.items()}
        self.source.assign({f"test{k}": test for k, test in tests.items()} | scales)
        for k in tests:
            with self.source.block(f"if which == {k}"):
                self.source.line(f"out[0] = test{k}", f"out[1] = scale{k}")

    def _fill(self, name: str, cells: Mapping[int, sp.Expr]) -> None:
        with self._function(name, "y, p, out", list(cells.values())):
            self._states()
            self.source.assign({f"out[{index}]": cell for index, cell in cells.items()})

    def _states(self) -> None:
        for i, state in enumerate(self.flow.states):
            self.source.line(f"{state} = population(y[{i}])" if self.flow.logs[i] else f"{state} = max(y[{i}], 0.0)")

    @contextmanager
    def _function(self, name: str, arguments: str, used_by: Sequence[sp.Expr]) -> Iterator[None]:
        with self.source.function(name, arguments):
            self.source.unpack("p", [TIME, *(sp.Dummy() for _ in self.flow.states), *self.cells], used_by)
            yield
            self.source.line("return 0")
