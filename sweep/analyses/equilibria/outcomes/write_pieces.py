"""Source that describes a model's pieces, and the functions by which their roots are judged.

Every piece has the states `x0`, `x1`... and then the mixes of the switches. Its parameters are the model's, `p0`,
`p1`..., then the initial values, `start0`, `start1`... The first piece has the regular rests; each of the others has
those on one singular face.

A mix is held to its switch in one of two ways. In PIECES, mix (1 - mix) test = 0, which keeps a rational model rational
but has a root for every choice of sides, right or wrong. In PROJECTED, which suits a search among many switches, the
state is 1 + mix and mix = clip(mix + test, 0, 1): the natural residual of the complementarity problem.
"""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from sweep.analyses.equilibria.algebra.write_system import gradient
from sweep.analyses.equilibria.outcomes.mixing import Mixing
from sweep.analyses.equilibria.outcomes.totals import conserved_weights, solved_for
from sweep.analyses.equilibria.outcomes.vanishing import Absent, limit, singular_faces, zero_sets
from sweep.model.definition import Model
from sweep.model.kinds import kind_of
from sweep.model.quotients import Removable
from sweep.model.symbolic import Equations, Floor, Select, Switch, divided, rational
from sweep.numerics.source import HEADER, Source, error_scale, sign_of, without_noise

MAX_SINGULAR = 16  # faces, each of which costs a plan
_LONG_SUM = 500  # characters, beyond which a sum becomes a term, so that no text outgrows the parser's limit
_ROOT_ERROR = 1000  # a test is 0 within so many times its own rounding, since the root that it is tried at has an error
_Clip = sp.Function("clip")


def write(model: Model, pinned: Mapping[str, float], signs: Mapping[str, int], conserving: bool) -> str:
    """Totals are looked for only if `conserving`."""
    return _Pieces(model, pinned, signs, conserving).module()


class _Pieces:
    def __init__(self, model: Model, pinned: Mapping[str, float], signs: Mapping[str, int], conserving: bool) -> None:
        equations = Equations(model)
        self.discrete, self.states, self.parameters = equations.kind.discrete, equations.states, equations.parameters
        self.signs = {equations.symbols[name]: sign for name, sign in signs.items()} | dict.fromkeys(self.states, 1)
        values = {equations.symbols[name]: rational(value) for name, value in pinned.items()}
        self.rates = [rate.xreplace(values) for rate in equations.rates]
        self.mixing = mixing = Mixing(self.rates, self.states, self.signs)
        self.outputs = [mixing.mixed(o.xreplace(values)) for o in equations.outputs(at_equilibrium=True).values()]
        self.domain = [equations.expression(text, at_equilibrium=True) for text in kind_of(model).domain]
        self.unknowns, self.everything = [*self.states, *mixing.mixes], frozenset(self.states)
        self.weights = conserved_weights(mixing.rates, self.unknowns) if conserving else []
        self.jumps = [mixing.jumps(k) for k in range(len(mixing.tests))]
        self.slides = [jumps and not self.discrete for jumps in self.jumps]
        self.starts = sp.symbols(f"start:{len(self.states)}", real=True)
        # Where a test such as x > c y is 0 on a whole face, the side depends on the direction of approach.
        self.blind = [[] if sign_of(test, self.signs) else zero_sets(test, self.everything) for test in mixing.tests]

    def module(self) -> str:
        mixing, source = self.mixing, Source()
        seeds = [absent for sets in self.blind for absent in sets]
        faces = list(islice(singular_faces(mixing.rates, self.states, seeds), MAX_SINGULAR + 1))
        listed = [face.absent for face in faces[:MAX_SINGULAR] if not face.ratio_dependent]
        pieces, projected = (
            [piece for absent in [frozenset(), *listed] if (piece := self._piece(absent, form))]
            for form in (False, True)
        )
        unlisted = [[sorted(map(self.states.index, part)) for part in face] for face in faces if face.ratio_dependent]
        steps = any(step.free_symbols & self.everything for rate in self.rates for step in rate.atoms(Floor))
        switched = any(s.args[0].free_symbols & self.everything for rate in self.rates for s in rate.atoms(Switch))
        plain = not (switched or mixing.tests or self.domain or self.weights or pieces[1:] or unlisted or steps)
        totals = [[k for k, weight in enumerate(row) if weight != 0] for row in self.weights]
        source.line(HEADER, f"PLAIN, TOTALS = {plain}, {totals}")
        if not plain:
            source.line(
                f"PIECES = {pieces!r}",
                f"PROJECTED = {projected!r}",
                f"UNLISTED = {unlisted}  # of each such face: the absent states, and those whose rates have no limit",
                f"JUMPS, SLIDES = {self.jumps}, {self.slides}",
                f"ONE_SIDED = {[mixing.is_one_sided(k) for k in range(len(mixing.tests))]}",
                f"STEPS, ALL_SINGULAR_FACES = {steps}, {len(faces) <= MAX_SINGULAR}",
            )
            self._function(source, "linearisation", self._linearisation())
            per_capita = [(divided(rate, x), rate / x) for rate, x in zip(self.rates, self.states, strict=True)]
            self._function(source, "growth", [whole if exact is None else exact for exact, whole in per_capita])
        return str(source)

    def _piece(self, absent: Absent, projected: bool) -> dict[str, Any] | None:
        """None if the totals cannot be met without the absent states."""
        rates = [-x if x in absent else limit(f, absent) for x, f in zip(self.states, self.mixing.rates, strict=True)]
        # A total replaces the rate of a state that the others feed, since that one is seldom absent.
        rank = [(x in absent, divided(rate, x) is not None) for x, rate in zip(self.states, rates, strict=True)]
        for k, weights in solved_for(self.weights, sorted(range(len(rank)), key=rank.__getitem__)).items():
            if self.states[k] in absent:
                return None
            total = sp.Add(*(w * (start - x) for w, start, x in zip(weights, self.starts, self.states, strict=True)))
            rates[k] = limit(total, absent)
        rates += [self._balance(k, absent, projected) for k in range(len(self.slides))]
        names = {symbol: f"x{k}" for k, symbol in enumerate(self.unknowns)}
        names |= {mix: f"({names[mix]} - 1)" for mix in self.mixing.mixes if projected}
        printer = _Text(names | {symbol: f"p{k}" for k, symbol in enumerate(self.parameters)})
        return {
            "absent": [k for k, x in enumerate(self.states) if x in absent],
            "states": {f"x{k}": printer.doprint(rate) for k, rate in enumerate(rates)},
            "outputs": {f"y{k}": printer.doprint(limit(output, absent)) for k, output in enumerate(self.outputs)},
            "terms": {name: text for text, name in printer.terms.items()},
        }

    def _balance(self, index: int, absent: Absent, projected: bool) -> sp.Expr:
        """The rate of a mix: 0 on either side of its switch, and on it."""
        mix, test = self.mixing.mixes[index], limit(self.mixing.tests[index], absent)
        if test is sp.nan or any(face <= absent for face in self.blind[index]):
            return -mix
        if projected:
            terms = sp.Add.make_args(test)
            sizes = [sign * t if (sign := sign_of(t, self.signs)) else Select(2 * t, t, -t) for t in terms]
            return _Clip(mix + (test / sp.Add(*sizes) if terms[1:] else test), 0, 1) - mix
        size = sp.Mul(*(sp.Add(*(face - absent)) for face in self.blind[index]))  # or any mix would do on those faces
        return mix * (1 - mix) * (test / size if self.slides[index] else 1)

    def _linearisation(self) -> list[sp.Expr]:
        """See `judging.Linearisation`."""
        inside = sp.Mul(*self.domain).replace(Switch, lambda test, *sides: Switch(self._rounded(test), *sides))
        slopes = [without_noise(s, self.signs) for rate in self.mixing.rates for s in gradient(rate, self.unknowns)]
        normals = [slope for test in self.mixing.tests for slope in gradient(test, self.states)]
        weights = [weight for row in self.weights for weight in row]
        return [inside, *map(self._rounded, self.mixing.tests), *slopes, *normals, *weights]

    def _rounded(self, test: sp.Expr) -> sp.Expr:
        return sp.Function("chop")(test, _ROOT_ERROR * error_scale(test, self.signs))

    def _function(self, source: Source, name: str, cells: Sequence[sp.Expr]) -> None:
        """Cells that are always 0 are left as they are."""
        with source.function(name, "x, p, out"):
            source.unpack("x", self.unknowns, cells)
            source.unpack("p", self.parameters, cells)
            source.assign({f"out[{index}]": cell for index, cell in enumerate(cells) if cell != 0})
            source.line("return 0")


class _Text(StrPrinter):
    """An expression in the grammar of a model file."""

    def __init__(self, names: Mapping[sp.Symbol, str]) -> None:
        super().__init__()
        self.names, self.terms = names, dict[str, str]()

    def doprint(self, expression: sp.Expr) -> str:
        return str(super().doprint(expression.replace(lambda p: isinstance(p, Removable), lambda p: p.as_quotient())))

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return self.names.get(symbol, symbol.name)

    def _print_Add(self, total: sp.Add, order: None = None) -> str:
        text = str(super()._print_Add(total))
        return text if len(text) < _LONG_SUM else self.terms.setdefault(text, f"term{len(self.terms)}")

    def _print_Select(self, corner: Select) -> str:
        test, a, b = corner.args
        return f"{'max' if sp.expand(test - a + b) == 0 else 'min'}({self._print(a)}, {self._print(b)})"

    def _print_Switch(self, switch: Switch) -> str:
        return "if({} >= 0, {}, {})".format(*map(self._print, switch.args))

    def _print_Function(self, call: sp.Function) -> str:
        return f"{type(call).__name__.lower()}({self.stringify(call.args, ', ')})"

    def _print_cot(self, call: sp.cot) -> str:
        return f"(1/tan({self._print(call.args[0])}))"

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"

    def _print_NaN(self, _: Any) -> str:
        return "(0/0)"

    _print_ComplexInfinity = _print_ImaginaryUnit = _print_Infinity = _print_NegativeInfinity = _print_NaN
