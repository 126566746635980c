"""Source for the functions of a `Curve`.

A rest on a switch, or at a conserved total, is not isolated among the roots of the rates. The rates are therefore
given a pull onto the switch or the total. That moves no such rest, and adds one eigenvalue, -PULL, to its own.
"""

import math
from collections.abc import Mapping, Sequence

import sympy as sp

from sweep.analyses.bifurcations.kernels.point import PULL
from sweep.analyses.dynamics.jumps import Jump, Jumps
from sweep.analyses.equilibria.outcomes.totals import conserved_weights
from sweep.model.definition import Model
from sweep.model.kinds import kind_of
from sweep.model.symbolic import Equations, Floor, Select, Switch, rational
from sweep.numerics.source import HEADER, Source, error_scale, without_noise
from sweep.numerics.tangents import differentials

_MAX_WRITTEN_OUT = 12  # states. A larger Jacobian is filled by a loop over its columns
_ROOT_ERROR = 1000  # a test is 0 within so many times its own rounding, since a root has an error too


def write(model: Model, name: str, sliding: Sequence[int], totals: int, fixed: Mapping[str, float]) -> str:
    """`sliding` has the switches that hold the rest. The `fixed` values may be needed to find all its `totals`."""
    curve, source = _Curve(model, name), Source()
    followed = curve.slide(sliding)
    curve.conserve(totals, {curve.equations.symbols[key]: rational(value) for key, value in fixed.items()})
    source.line(HEADER, f"PER_CAPITA = {[int(flag) for flag in curve.per_capita]}")
    source.line(f"FOLLOWED, PULLED, SWITCHES = {followed}, {curve.pulled}, {len(curve.jumps.found)}")
    if followed:
        curve.write_system(source)
        curve.write_regions(source, kind_of(model).domain, sliding)
    return str(source)


class _Curve:
    """`rates` are per capita where they can be, and have levels in place of their jumps."""

    def __init__(self, model: Model, name: str) -> None:
        self.equations = equations = Equations(model)
        self.states, self.unknowns = equations.states, [*equations.states, equations.symbols[name]]
        self.signs, self.starts = dict.fromkeys(self.states, 1), sp.symbols(f"start:{len(self.states)}", real=True)
        self.per_capita, self.jumps = [g is not None for g in equations.per_capita], Jumps(self.states, self.unknowns)
        pairs = zip(equations.rates, equations.per_capita, strict=True)
        self.rates = [self.jumps.frozen(whole if per_capita is None else per_capita) for whole, per_capita in pairs]
        self.pulled, self.weights, self.pushes = 0, list[sp.Expr](), list[sp.Expr]()

    def slide(self, sliding: Sequence[int]) -> bool:
        """Take Filippov's mix of the sides of these switches. False unless their effects add up."""
        jumps = [self.jumps.found[k] for k in sliding]
        if not jumps:
            return True
        below = {jump.level: sp.S.NegativeOne for jump in jumps}
        base = self._with(below)
        effects = [self._with(below | {jump.level: sp.S.One}) - base for jump in jumps]
        rest = self._with(dict.fromkeys(below, sp.S.One)) - sum(effects, base)
        if any(jump.whole or jump.test.has(*below) for jump in jumps) or any(sp.expand_mul(e) != 0 for e in rest):
            return False
        normals = sp.Matrix([[jump.test.diff(x) for x in self.states] for jump in jumps]) * self._heads()
        control = normals * sp.Matrix.hstack(*effects)
        drift = normals * base + PULL * sp.Matrix([jump.test for jump in jumps])
        weights = -control.adjugate() * drift / control.det(method="berkowitz")
        self.rates, self.pulled = list(base + sp.Matrix.hstack(*effects) * weights), len(jumps)
        self.weights, self.pushes = list(weights), [-push for push in control.diagonal()]
        return True

    def conserve(self, totals: int, fixed: Mapping[sp.Symbol, sp.Expr]) -> None:
        """The pull is in proportion to each state, so that absent ones stay so."""
        rows = conserved_weights(self.equations.rates, self.states) if totals else []
        if len(rows) < totals:
            rows = conserved_weights([rate.xreplace(fixed) for rate in self.equations.rates], self.states)
        if rows:
            weights, x = sp.Matrix(rows), sp.Matrix(self.states)
            gram, excess = weights * sp.diag(*x) * weights.T, weights * (x - sp.Matrix(self.starts))
            pulls = PULL * weights.T * gram.adjugate() * excess / gram.det(method="berkowitz")
            self.rates = [
                rate - (pull if per_capita else state * pull)
                for rate, pull, state, per_capita in zip(self.rates, pulls, x, self.per_capita, strict=True)
            ]
            self.pulled += len(rows)

    def _with(self, levels: Mapping[sp.Symbol, sp.Expr]) -> sp.Matrix:
        return sp.Matrix([rate.xreplace(levels) for rate in self.rates])

    def _heads(self) -> sp.Matrix:
        return sp.diag(*(x if flag else 1 for x, flag in zip(self.states, self.per_capita, strict=True)))

    def write_system(self, source: Source) -> None:
        n, rates = len(self.states), self.rates
        cells = {f"out[{i * (n + 3) + n}]": rate for i, rate in enumerate(rates)}
        cells |= {f"out[{i * (n + 3) + n + 1}]": error_scale(rate, self.signs) for i, rate in enumerate(rates)}
        with source.function("system", "u, p, out"):
            self._unpack(source, rates)
            if n <= _MAX_WRITTEN_OUT:
                for i, rate in enumerate(rates):
                    *gradient, cells[f"out[{i * (n + 3) + n + 2}]"] = (_derivative(rate, u) for u in self.unknowns)
                    cells |= {f"out[{i * (n + 3) + j}]": without_noise(s, self.signs) for j, s in enumerate(gradient)}
            source.assign(cells)
            if n > _MAX_WRITTEN_OUT:
                self._write_columns(source)
            source.line("return 0")

    def _write_columns(self, source: Source) -> None:
        n = len(self.states)
        changes = {unknown: sp.Symbol(f"change{j}", real=True) for j, unknown in enumerate(self.unknowns)}
        with source.block(f"for j in range({n + 1})"):
            source.line(f"column = j if j < {n} else {n + 2}")
            source.line(*(f"{change} = float(j == {j})" for j, change in enumerate(changes.values())))
            source.assign({f"out[{i * (n + 3)} + column]": d for i, d in enumerate(differentials(self.rates, changes))})

    def write_regions(self, source: Source, domain: Sequence[str], sliding: Sequence[int]) -> None:
        """See `point.Region`. After its fields come the switches' tests, each relative to its error scale."""
        if not (domain or self.jumps.found):
            return
        inside = sp.Mul(*(self.equations.expression(text, at_equilibrium=True) for text in domain))
        inside = inside.replace(Switch, lambda test, *sides: Switch(self._rounded(test), *sides))
        holds = sp.Mul(*(Switch(w, Switch(1 - w, 1, 0), 0) for w in self.weights))
        attracts = sp.Mul(*(Switch(push, 1, 0) for push in self.pushes))
        free = [jump for k, jump in enumerate(self.jumps.found) if k not in sliding]
        signature = sp.Add(*(jump.level / (k + math.pi) for k, jump in enumerate(free)))
        cells = [inside, holds, attracts, signature, *map(self._distance, self.jumps.found)]
        with source.function("regions", "u, p, out"):
            self._unpack(source, cells)
            source.assign({f"out[{index}]": cell for index, cell in enumerate(cells)})
            source.line("return 0")

    def _distance(self, jump: Jump) -> sp.Expr:
        """Infinite unless a rest can be held on it. A test that is 0 with all its terms only marks a face."""
        scale = error_scale(jump.test, self.signs)
        return Select(-scale, sp.oo, jump.test / scale) if self.jumps.in_state(jump) and not jump.whole else sp.oo

    def _rounded(self, test: sp.Expr) -> sp.Expr:
        return sp.Function("chop")(test, _ROOT_ERROR * error_scale(test, self.signs))

    def _unpack(self, source: Source, cells: Sequence[sp.Expr]) -> None:
        used = [*cells, *(jump.test for jump in self.jumps.found)]
        source.unpack("p", [*self.equations.parameters, *self.starts], used)
        source.unpack("u", self.unknowns, used)
        for level, test, whole in self.jumps.found:
            source.assign({str(level): Floor(test) if whole else Switch(test, Switch(-test, 0, 1), -1)})


def _derivative(rate: sp.Expr, unknown: sp.Symbol) -> sp.Expr:
    """With x^a/x as x^(a - 1), and x^a log(x) as 0 where x is absent."""
    derivative = rate.diff(unknown)
    if all(power.exp.is_number for power in derivative.atoms(sp.Pow)):
        return derivative
    bases = [power.base for power in rate.atoms(sp.Pow) if power.exp.has(unknown)]
    derivative = derivative.xreplace({sp.log(base): sp.log(base + sp.Float(1e-300)) for base in bases})
    return sp.powsimp(derivative, combine="exp", deep=True)
