"""Source for a plan: `candidates(p, found, work)` lists a sample's equilibria and returns their number."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from math import prod

import sympy as sp

from sweep.analyses.equilibria.algebra.faces import Face, Orthant
from sweep.analyses.equilibria.algebra.plan import plan
from sweep.analyses.equilibria.algebra.ring import OverBudget, Poly
from sweep.analyses.equilibria.algebra.steps import Branch, Coupled, Guard, Root, Scan, Step, Table
from sweep.analyses.equilibria.algebra.write_system import per_capita_bits
from sweep.analyses.equilibria.labels import SEARCHED_LABELS, UNSTABLE
from sweep.model.definition import Model
from sweep.model.symbolic import Equations
from sweep.numerics.homotopy import homotopy_roots
from sweep.numerics.newton import search_roots
from sweep.numerics.polynomial import polynomial_roots, quadratic_roots
from sweep.numerics.rounding import MAX_SEARCHED
from sweep.numerics.scan import scan_roots
from sweep.numerics.source import HEADER, Signs, Source, cancels, error_scale, sign_of
from sweep.numerics.structured import linear_root, patches_root

_ROUTINES = (homotopy_roots, linear_root, search_roots, patches_root, polynomial_roots, quadratic_roots, scan_roots)
_LINES_PER_FUNCTION = 250  # LLVM's time grows faster than a function's length
_Positive, _Cancellation = sp.Function("clearly_positive"), sp.Function("cancellation")  # in `rounding`
_ENDINGS = {"continuum": "return CONTINUUM", "unresolved": "return UNRESOLVED", "nothing": "pass"}


def write(model: Model, pinned: Mapping[str, float], signs: Mapping[str, int]) -> str:
    """Parameters are multiplied out if the budget allows, since what cancels among them simplifies the plan."""
    for opaque in (False, True):
        with suppress(OverBudget):
            return _Writer(Orthant(model, pinned, signs, opaque=opaque)).module()
    return "FACES = None\n"


def write_faces(model: Model, pinned: Mapping[str, float], signs: Mapping[str, int]) -> str:
    return f"FACES = {[face.bits for face in Orthant(model, pinned, signs).faces]}\n"


def sign_tests(orthant: Orthant) -> list[str]:
    signed = [symbol for symbol in orthant.equations.parameters if symbol in orthant.signs]
    return [f"{symbol} {'>' if orthant.signs[symbol] > 0 else '<'} 0" for symbol in signed]


def linear_targets(
    state: sp.Symbol, constant: sp.Expr, slope: sp.Expr, before: sp.Expr, condition: sp.Symbol, signs: Signs
) -> dict[str, sp.Expr]:
    """The root of a linear equation and, unless its sign is known, its condition, given the condition `before` it."""
    # The ratios are opaque to sympy, so that 0/0 shows a vanishing coefficient even where nothing cancels.
    ratios = [_Cancellation(error_scale(part, signs), part) for part in (constant, slope) if not sign_of(part, signs)]
    return {state.name: -constant / slope} | ({condition.name: before * sp.Add(*ratios)} if ratios else {})


def _most_roots(branches: list[Branch] | None, scanned: int) -> int:
    if branches is None:
        return scanned
    return sum(
        prod(scanned if isinstance(s, Scan) else s.at_most for s in branch.steps if not isinstance(s, Guard))
        for branch in branches
        if branch.ending == "root"
    )


def _seconds(branches: list[Branch] | None) -> float:
    """Roughly what a face costs per sample."""
    if branches is None:
        return 5e-4
    costs = {Scan: 1e-5, Table: 4e-7}
    steps = [step for branch in branches for step in branch.steps]
    return sum(3e-5 * s.at_most if isinstance(s, Coupled) else costs.get(type(s), 2e-8) for s in steps) + 1e-8


class _Writer:
    """`work` starts with the addresses of `system` and of each curve; float64 holds them exactly."""

    def __init__(self, orthant: Orthant) -> None:
        self.orthant, self.states, self.signs = orthant, orthant.states, orthant.signs
        self.plans = [plan(face) for face in orthant.faces]
        steps = [step for branches in self.plans for branch in branches or () for step in branch.steps]
        self.scans = list({id(step): step for step in steps if isinstance(step, Scan)}.values())
        self.paths = sum(len(step.constants["STARTS"]) for step in steps if isinstance(step, Coupled))
        self.rows = 1 + sum(_most_roots(branches, MAX_SEARCHED) for branches in self.plans)
        self.top, self.body = Source(), Source()  # constants and curves; the face being written
        self.first_free = self.next_free = self.work_size = 1 + len(self.scans)
        self.condition: sp.Expr = sp.S.One  # of the states found so far
        self.known: list[int] = []
        self.serial = 0

    def module(self) -> str:
        groups: list[list[str]] = [[]]
        for index, (face, branches) in enumerate(zip(self.orthant.faces, self.plans, strict=True)):
            self.body = Source()
            self._face(index, face, branches)
            if groups[-1] and len(groups[-1]) + len(self.body.lines) > _LINES_PER_FUNCTION:
                groups.append([])
            groups[-1] += self.body.lines
        for index, scan in enumerate(self.scans):
            self._curve(index, scan)
        code = self.top
        for index, lines in enumerate(groups[:-1]):
            with code.function(f"faces{index}", "p, found, work, count", "kernel"):
                self._finish_function(lines)
        with code.function("candidates", "values, rows, scratch"):
            code.line(
                f"p = view_into(values, 0, ({len(self.orthant.equations.parameters)},))",
                f"found = view_into(rows, 0, ({self.rows}, {len(self.states) + 2}))",
                f"work = view_into(scratch, 0, ({self.work_size},))",
                "count = 0",
            )
            self._check_assumptions()
            for index in range(len(groups) - 1):
                code.line(f"count = faces{index}(p, found, work, count)", "if count < 0:", "    return count")
            self._finish_function(groups[-1], self.signs)
        return "\n".join([*self._preamble(str(code)), str(code)])

    def _preamble(self, code: str) -> list[str]:
        unproven = bool(self.scans) or None in self.plans
        return [
            HEADER + "from sweep.numerics.rounding import CONTINUUM, UNRESOLVED, MAX_CONDITION, UNDEFINED",
            *(f"from {r.__module__} import {r.__name__}" for r in _ROUTINES if r.__name__ in code),
            "",
            f"FACES = {[face.bits for face in self.orthant.faces]}",
            f"MOST_ROOTS = {[_most_roots(branches, SEARCHED_LABELS) for branches in self.plans]}",
            f"PROVEN_COMPLETE = {not unproven}",
            f"PATHS = {self.paths}",
            f"SECONDS = {sum(map(_seconds, self.plans)):.1e}",
            f"ROWS, WORK, CURVES = {self.rows}, {self.work_size}, {len(self.scans)}",
        ]

    def _check_assumptions(self) -> None:
        if self.orthant.undefined:
            self.top.line("return UNDEFINED")
        if tests := sign_tests(self.orthant):
            self.top.unpack("p", self.orthant.equations.parameters, self.signs)
            self.top.line(f"if not ({' and '.join(tests)}):", "    return UNRESOLVED")

    def _finish_function(self, lines: list[str], known: Collection[sp.Symbol] = ()) -> None:
        text, parameters = " ".join(lines), self.orthant.equations.parameters
        self.top.unpack("p", parameters, [s for s in parameters if s.name in text and s not in known])
        self.top.line(*lines, "return count")

    def _face(self, index: int, face: Face, branches: list[Branch] | None) -> None:
        self.face, code, n = face, self.body, len(self.states)
        code.line("", f"# present: {', '.join(self.states[k].name for k in face.present) or 'none'}")
        if branches is None:
            per_capita = per_capita_bits(Equations(self.orthant.equations.model))  # as `system` has them
            code.line(f"total = search_roots(int(work[0]), p, {per_capita}, {face.bits}, found, count)")
            code.line("if total < 0:", "    return UNRESOLVED", "for row in range(count, total):")
            code.line(f"    found[row, {n}], found[row, {n + 1}] = {index}, 0", "count = total")
        for branch in branches or ():
            self.condition, self.known, self.next_free = sp.S.One, [], self.first_free
            with ExitStack() as blocks:
                for step in branch.steps:
                    self._step(step, blocks)
                if branch.ending == "root":
                    self._record(index)
                else:
                    code.line(_ENDINGS[branch.ending])

    def _step(self, step: Step, blocks: ExitStack) -> None:
        self.serial += 1
        match step:
            case Guard(poly):
                value = self.face.ring.expression(poly)
                self.body.assign({"value": value, "scale": self.condition * error_scale(value, self.signs)})
                self.body.line("if sign_unknown(value, scale):", "    return UNRESOLVED")
            case Root(state, [constant, slope]):
                self._linear(state, self.face.ring.expression(constant), self.face.ring.expression(slope), blocks)
            case Root(state, coefficients):
                c, s = self._coefficients(coefficients)
                order, roots = len(coefficients) - 1, self._array("roots", 4, len(coefficients))
                call = f"polynomial_roots({c}, {s}, {order}, {roots})"
                call = f"quadratic_roots({c}, {s}, {roots})" if order == 2 else call
                blocks.enter_context(self._each(call, [state], f"{roots}[{{column}}, {{row}}]"))
            case Table(routine, states, rows):
                c, s = self._coefficients([cell for row in rows for cell in row])
                k = len(states)
                matrix, root = self._array("matrix", k, 2 * k + 1), self._array("root", k + 1)
                call = f"{routine}({c}, {s}, {k}, {matrix}, {root})"
                blocks.enter_context(self._each(call, states, f"{root}[{{column}}]"))
            case Coupled(states, coefficients, constants, generic):
                c, s = self._coefficients(coefficients)
                self.top.line(*(f"{name}{self.serial} = np.array({value})" for name, value in constants.items()))
                self.body.line(f"for n in range({len(coefficients)}):")
                self.body.line(f"    if sign_unknown({c}[n], {s}[n]):", "        return UNRESOLVED")
                roots = self._array("roots", len(constants["STARTS"]) + 1, len(states) + 1)
                names = ", ".join(f"{name}{self.serial}" for name in constants)
                call = f"homotopy_roots({c}, {names}, {generic}, {roots})"
                blocks.enter_context(self._each(call, states, f"{roots}[{{row}}, {{column}}]"))
            case Scan(state):
                known, roots = self._array("known", len(self.states)), self._array("roots", 2, MAX_SEARCHED)
                self.body.line(*(f"{known}[{k}] = {self.states[k]}" for k in self.known))
                curve = 1 + [id(scan) for scan in self.scans].index(id(step))
                call = f"scan_roots(int(work[{curve}]), p, {known}, {roots})"
                blocks.enter_context(self._each(call, [state], f"{roots}[{{column}}, {{row}}]"))

    def _linear(self, state: int, constant: sp.Expr, slope: sp.Expr, blocks: ExitStack) -> None:
        condition = sp.Symbol(f"condition{self.serial}")
        targets = linear_targets(self.states[state], constant, slope, self.condition, condition, self.signs)
        self.body.assign(targets)
        self.known.append(state)
        if condition.name in targets:
            self.condition = condition
            self._check_condition()
            blocks.enter_context(self.body.block(f"if {self.states[state]} > 0"))

    @contextmanager
    def _each(self, call: str, states: Sequence[int], cell: str) -> Iterator[None]:
        """Loop over the roots that a routine finds; `cell` addresses their coordinates and then their condition."""
        count, row = f"count{self.serial}", f"row{self.serial}"
        self.body.line(f"{count} = {call}", f"if {count} < 0:", "    return UNRESOLVED")
        with self.body.block(f"for {row} in range({count})"):
            self.body.line(*(f"{self.states[k]} = {cell.format(row=row, column=j)}" for j, k in enumerate(states)))
            own = cell.format(row=row, column=len(states))
            self.body.line(f"condition{self.serial} = {own if self.condition == 1 else f'{self.condition}*{own}'}")
            self.condition, self.known = sp.Symbol(f"condition{self.serial}"), [*self.known, *states]
            self._check_condition()
            yield

    def _check_condition(self) -> None:
        self.body.line(f"if not {self.condition} < MAX_CONDITION:", "    return UNRESOLVED")

    def _coefficients(self, polys: Sequence[Poly]) -> tuple[str, str]:
        c, s = self._array("c", len(polys)), self._array("s", len(polys))
        values = [self.face.ring.expression(poly) for poly in polys]
        self.body.assign(
            {f"{c}[{k}]": value for k, value in enumerate(values)}
            | {
                f"{s}[{k}]": self.condition * error_scale(v, self.signs)
                for k, v in enumerate(values)
                if cancels(v, self.signs)
            }
        )
        self.body.line(*(f"{s}[{k}] = abs({c}[{k}])" for k, v in enumerate(values) if not cancels(v, self.signs)))
        return c, s

    def _array(self, kind: str, *shape: int) -> str:
        name = f"{kind}{self.serial}"
        self.body.line(f"{name} = view_into(work, {self.next_free}, {shape})")
        self.next_free += prod(shape)
        self.work_size = max(self.work_size, self.next_free)
        return name

    def _record(self, index: int) -> None:
        code, n = self.body, len(self.states)
        code.line(*(f"found[count, {k}] = {x if k in self.face.present else 0.0}" for k, x in enumerate(self.states)))
        # Most boundary equilibria can be invaded, and then need no Jacobian.
        rates = [rate for rate in self.face.invasion.values() if rate != 0 and sign_of(rate, self.signs) >= 0]
        if any(sign_of(rate, self.signs) for rate in rates):
            verdict = str(UNSTABLE)
        elif rates:
            tests = {
                f"invades{k}": _Positive(r, self.condition * error_scale(r, self.signs)) for k, r in enumerate(rates)
            }
            code.assign(tests)
            verdict = f"{UNSTABLE} if {' or '.join(tests)} else 0"
        else:
            verdict = "0"
        code.line(f"found[count, {n}] = {index}", f"found[count, {n + 1}] = {verdict}", "count += 1")

    def _curve(self, index: int, scan: Scan) -> None:
        z, curve = self.states[scan.state], scan.curve
        with self.top.function(f"curve{index}", "point, p, x"):
            self.top.line(f"{z} = point[0]")
            self.top.unpack("x", self.states, curve.free_symbols - {z})
            self.top.unpack("p", self.orthant.equations.parameters, [curve])
            self.top.assign(
                {"point[1]": curve, "point[2]": z * curve.diff(z), "point[3]": error_scale(curve, self.signs)}
            )
            self.top.line("return 0")
