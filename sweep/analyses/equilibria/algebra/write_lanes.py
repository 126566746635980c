"""Source for a plan that has only closed forms, as loops without early exits: see `kernels.lanes`."""

from collections.abc import Mapping, Sequence

import sympy as sp

from sweep.analyses.equilibria.algebra.faces import Face, Orthant
from sweep.analyses.equilibria.algebra.plan import plan
from sweep.analyses.equilibria.algebra.ring import OverBudget
from sweep.analyses.equilibria.algebra.steps import Guard, Root, Step
from sweep.analyses.equilibria.algebra.write_candidates import linear_targets, sign_tests
from sweep.analyses.equilibria.algebra.write_system import gradient
from sweep.analyses.equilibria.kernels.lanes import LANES, STRIDE
from sweep.model.definition import Model
from sweep.model.symbolic import Equations, is_undefined
from sweep.numerics.eigen import abscissa_2x2, abscissa_3x3
from sweep.numerics.polynomial import quadratic_pair
from sweep.numerics.source import HEADER, Source, error_scale, sign_of, without_noise

_MAX_SLOTS = 24  # every lane works through every slot, so a longer plan is better off with branches


class _Unsuited(Exception):
    pass


def write(model: Model, pinned: Mapping[str, float], signs: Mapping[str, int]) -> str:
    try:
        return _Writer(Orthant(model, pinned, signs)).module()
    except (_Unsuited, OverBudget):
        return "SLOTS = []\n"


def _cell(row: int) -> str:
    return f"tile[{row * STRIDE} + lane]"


class _Writer:
    def __init__(self, orthant: Orthant) -> None:
        self.orthant, self.states, self.signs = orthant, orthant.states, orthant.signs
        self.parameters = orthant.equations.parameters
        self.outputs = list(Equations(orthant.equations.model).outputs(at_equilibrium=True).values())  # none pinned
        self.unresolved_row = len(self.parameters) + len(self.states) + 1 + len(self.outputs)
        self.code = Source()
        self.slots: list[int] = []

    def module(self) -> str:
        code, n = self.code, len(self.states)
        code.line(HEADER + "from sweep.numerics.rounding import MAX_CONDITION, RESIDUAL_TOLERANCE")
        code.line(*(f"from {f.__module__} import {f.__name__}" for f in (abscissa_3x3, abscissa_2x2, quadratic_pair)))
        with code.function("candidates", "tile"):
            with code.block(f"for lane in range({LANES})"):
                code.line(*(f"{symbol} = {_cell(k)}" for k, symbol in enumerate(self.parameters)))
                code.line(f"sure = {' & '.join(f'({test})' for test in sign_tests(self.orthant)) or True}")
                for face in self.orthant.faces:
                    self._face(face)
                code.line(f"{_cell(self.unresolved_row)} = 0.0 if sure else 1.0")
            code.line("return 0")
        with code.function("outputs", "tile"):
            with code.block(f"for lane in range({LANES})"):
                code.line(*(f"{s} = {_cell(k)}" for k, s in enumerate([*self.parameters, *self.states])))
                cells = enumerate(self.outputs, len(self.parameters) + n + 1)
                code.assign({_cell(row): without_noise(value, dict.fromkeys(self.states, 1)) for row, value in cells})
            code.line("return 0")
        code.line("", "", f"SLOTS = {self.slots}")
        return str(code)

    def _face(self, face: Face) -> None:
        self.face, branches = face, plan(face)
        if branches is None:
            raise _Unsuited
        self.code.line("", f"# present: {', '.join(self.states[k].name for k in face.present) or 'none'}")
        for branch in branches:
            self._steps(branch.steps, branch.ending, sp.S.One)

    def _steps(self, steps: Sequence[Step], ending: str, condition: sp.Expr) -> None:
        code, expression, own = self.code, self.face.ring.expression, sp.Symbol(f"condition{len(steps)}")
        match steps:
            case []:
                self._stability(condition) if ending == "root" else code.line(
                    "pass" if ending == "nothing" else "sure = False"
                )
            case [Guard(poly), *rest]:
                code.assign({"value": expression(poly), "scale": condition * error_scale(expression(poly), self.signs)})
                code.line("sure &= not sign_unknown(value, scale)")
                self._steps(rest, ending, condition)
            case [Root(state, [constant, slope]), *rest]:
                targets = linear_targets(
                    self.states[state], expression(constant), expression(slope), condition, own, self.signs
                )
                code.assign(targets)
                if own.name in targets:
                    self._if_positive(state, own, rest, ending)
                else:
                    self._steps(rest, ending, condition)
            case [Root(state, [_, _, _] as polys, most), *rest]:
                values = [expression(poly) for poly in polys]
                scales = [condition * error_scale(value, self.signs) for value in values]
                code.assign({f"{kind}{k}": row[k] for kind, row in (("c", values), ("s", scales)) for k in range(3)})
                code.line(f"pair{len(steps)} = quadratic_pair(c0, c1, c2, s0, s1, s2)")
                for which in range(2 - most, 2):
                    code.line(f"{self.states[state]}, {own} = pair{len(steps)}[{which}]")
                    self._if_positive(state, own, rest, ending)
            case _:
                raise _Unsuited

    def _if_positive(self, state: int, condition: sp.Symbol, rest: Sequence[Step], ending: str) -> None:
        self.code.line(f"sure &= {condition} < MAX_CONDITION")
        with self.code.block(f"if {self.states[state]} > 0"):
            self._steps(rest, ending, condition)

    def _stability(self, condition: sp.Expr) -> None:
        code, face, n = self.code, self.face, len(self.states)
        first = self.unresolved_row + 1 + len(self.slots) * (n + 2)
        self.slots.append(face.bits)
        if len(self.slots) > _MAX_SLOTS:
            raise _Unsuited
        code.line(*(f"{_cell(first + k)} = {self.states[k]}" for k in face.present))
        if any(sign_of(rate, self.signs) > 0 for rate in face.invasion.values()):
            return code.line(f"{_cell(first + n)} = {_cell(first + n + 1)} = inf")
        code.line("invasion = -inf")
        for rate in face.invasion.values():
            code.assign({"value": rate, "scale": condition * error_scale(rate, self.signs)})
            code.line("sure &= not sign_unknown(value, scale)", "invasion = max(invasion, value)")
        code.line("rate = invasion")
        if core := [k for k in range(n) if k not in face.invasion]:
            with code.block("if invasion < 0"):
                self._growth(core)
        code.line(f"{_cell(first + n)} = rate", f"{_cell(first + n + 1)} = invasion")

    def _growth(self, core: list[int]) -> None:
        """Check the residuals, and take the eigenvalues of the states whose rates are not eigenvalues already."""
        present, equations = self.face.present, self.orthant.equations
        if len(core) > 3 or (present and len(core) > len(present)):
            raise _Unsuited
        zeros = {x: sp.S.Zero for k, x in enumerate(self.states) if k not in present}
        targets: dict[str, sp.Expr] = {}
        for i in core:
            per_capita = equations.per_capita[i] if present else None
            rate, factor = (equations.rates[i], 1) if per_capita is None else (per_capita, self.states[i])
            slopes = [slope.xreplace(zeros) for slope in gradient(rate, [self.states[j] for j in core])]
            targets |= {f"j{i}_{j}": factor * without_noise(s, self.signs) for j, s in zip(core, slopes, strict=True)}
            if present:
                targets |= {f"f{i}": rate.xreplace(zeros), f"scale{i}": error_scale(rate.xreplace(zeros), self.signs)}
        if any(map(is_undefined, targets.values())):
            raise _Unsuited
        self.code.assign(targets)
        self.code.line(*(f"sure &= abs(f{i}) <= RESIDUAL_TOLERANCE*scale{i}" for i in present))
        entries = ", ".join(f"j{i}_{j}" for i in core for j in core)
        self.code.line(f"own = {['', 'abscissa_2x2', 'abscissa_3x3'][len(core) - 1]}({entries})", "sure &= own == own")
        self.code.line("rate = max(invasion, own)" if present else "rate = invasion = max(invasion, own)")
