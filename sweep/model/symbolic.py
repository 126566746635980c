"""A model as sympy expressions, built from the parsed tree and never from text."""

import operator
import re
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any

import sympy as sp
from sympy.codegen import cfunctions

from sweep.errors import SweepError
from sweep.model.definition import Model, definitions
from sweep.model.expression import COMPARISONS, Call, Chain, Name, Node, Number, parse
from sweep.model.kinds import kind_of
from sweep.model.quotients import Bernoulli, BoxCox, Exprel
from sweep.model.removable import Limits

TIME = sp.Symbol("t", real=True)
expm1, log1p, log10 = cfunctions.expm1, cfunctions.log1p, cfunctions.log10
_MOST_STATES_SIMPLIFIED = 12


def rational(value: float) -> sp.Rational:
    """The decimal that the user meant: 15 digits, so that 0.1*3 equals 0.3."""
    return sp.Rational(Fraction(f"{value:.15g}"))


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if is_undefined(base) or is_undefined(exponent):
        return sp.nan
    if base.is_number and exponent.is_number and (abs(exponent) > 64 or len(str(base)) > 64):
        # Exact arithmetic on a tower of powers would never end.
        value = complex(sp.Float(base.evalf(), 20) ** sp.Float(exponent.evalf(), 20))
        return sp.nan if value.imag or abs(value) > 1e308 else sp.Rational(value.real)
    return base**exponent


def _on_reals(function: Callable[[sp.Expr], sp.Expr]) -> Callable[[sp.Expr], sp.Expr]:
    """sympy would turn the cosine of an imaginary number into a real one."""
    return lambda argument: sp.nan if argument.has(sp.I) else function(argument)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "*": operator.mul,
    "/": operator.truediv,
    "negative": operator.neg,
    "power": _power,
    "abs": lambda a: _select(operator.ge, a, -a),
    "min": lambda *many: reduce(lambda a, b: _select(operator.le, a, b), many),
    "max": lambda *many: reduce(lambda a, b: _select(operator.ge, a, b), many),
    "clip": lambda a, low, high: _select(operator.le, _select(operator.ge, a, low), high),
    "floor": lambda a: Floor(a),
    "mod": lambda a, divisor: a - divisor * Floor(a / divisor),
    "sign": lambda a: Switch(a, Switch(-a, 0, 1), -1),
    "if": lambda condition, a, b: _choose(condition, a, b),
    "not": lambda condition: _choose(condition, 0, 1),
    "and": lambda first, second: _choose(first, _choose(second, 1, 0), 0),
    "or": lambda first, second: _choose(first, 1, _choose(second, 1, 0)),
    ">=": lambda a, b: Switch(a - b, 1, 0),
    "<=": lambda a, b: Switch(b - a, 1, 0),
    ">": lambda a, b: Switch(b - a, 0, 1),
    "<": lambda a, b: Switch(a - b, 0, 1),
    "==": lambda a, b: Switch(a - b, Switch(b - a, 1, 0), 0),
    "!=": lambda a, b: Switch(a - b, Switch(b - a, 0, 1), 1),
    **{name: getattr(sp, name) for name in ("exp", "log", "sqrt")},
    **{name: _on_reals(getattr(sp, name)) for name in ("sin", "cos", "tan", "tanh", "atan", "erf")},
    **{function.__name__: function for function in (expm1, log1p, log10)},
    **{function.__name__.lower(): function for function in (Exprel, Bernoulli, BoxCox)},
}


class Select(sp.Function):
    """`Select(test, a, b)` is `a` where `test >= 0` and `b` where it is negative.

    It stands for min, max and abs. sympy's own differentiate to Heaviside and DiracDelta, refuse arguments
    that might be complex, and are slow to build.
    """

    is_real = True

    @classmethod
    def eval(cls, test: sp.Expr, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        if test is sp.nan or test is sp.zoo:
            return sp.nan
        if a == b or test.is_extended_nonnegative:
            return a
        return b if test.is_extended_negative else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        test, a, b = self.args
        return type(self)(test, a.diff(symbol), b.diff(symbol))


class Agreed(Select):
    """The same, but NaN where `test` is 0 and the two sides differ, as their slopes do at a corner."""

    @classmethod
    def eval(cls, test: sp.Expr, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        return None if test == 0 and a != b else super().eval(test, a, b)


class Switch(Select):
    """The same as Select, but the two sides need not meet: it stands for `if`, a comparison or `sign`.

    `if(x > L, a, b)` is `Switch(L - x, b, a)`, which is right at x = L too. `and` and `or` nest.
    """


class Floor(sp.Function):
    """The whole number at or below. Unlike sympy's own it has a derivative: 0, as between its jumps."""

    is_real = True

    @classmethod
    def eval(cls, argument: sp.Expr) -> sp.Expr | None:
        if not argument.is_number:
            return None
        return sp.floor(argument) if argument.is_real else sp.nan

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        return self.eval(self.args[0])


def _choose(condition: sp.Expr, a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """`a` where the condition is not 0. The tests of a comparison become those of the result."""
    if isinstance(condition, Switch):
        test, above, below = condition.args
        return Switch(test, _choose(above, a, b), _choose(below, a, b))
    return Switch(condition, Switch(-condition, b, a), a)


def _select(prefer: Callable[..., Any], a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return Select(a - b if prefer is operator.ge else b - a, a, b)


def _identifier(name: str, index: int) -> str:
    """`x` is `x_`, and `x[cod]` is `x_cod_7`: its index keeps it apart from any other name."""
    if not name.isascii():
        return f"symbol{index}"
    return re.sub(r"\W", "_", name) + (str(index) if name.endswith("]") else f"_{index}" if "[" in name else "_")


class Equations:
    """Rates and outputs in terms of `states`, `parameters` and TIME, with the terms written out.

    Parameters in `pinned` are replaced by their values. A symbol's name is safe to use in generated code.
    Each of `series` stands for the value in the row that holds at TIME. The noise of a map is 0, unless `noisy`.
    """

    def __init__(self, model: Model, pinned: Mapping[str, float] | None = None, *, noisy: bool = False) -> None:
        self.model, self.kind = model, kind_of(model)
        # Told that k is real, sympy spends 30 ms on the sign of each sum like 1 - exp(-3*k), and gains little.
        small = len(model.states) <= _MOST_STATES_SIMPLIFIED
        self.symbols = {
            name: sp.Symbol(_identifier(name, index), real=True if small or name in model.states else None)
            for index, name in enumerate([*model.states, *model.parameters])
        }
        self.states = [self.symbols[name] for name in model.states]
        self.parameters = [self.symbols[name] for name in model.parameters]
        self.series = {name: sp.Symbol(f"series{index}", real=True) for index, name in enumerate(model.series)}
        self.noises = {name: sp.Symbol(f"noise{index}", real=True) for index, name in enumerate(model.noise)}
        self._leaves = self.symbols | self.series | (self.noises if noisy else dict.fromkeys(self.noises, sp.S.Zero))
        self._leaves |= {"t": TIME, "pi": sp.pi}
        self._leaves |= {name: rational(value) for name, value in (pinned or {}).items()}
        self._with_limits = Limits(model)
        self._definitions = definitions(model)
        self._built: dict[tuple[str, bool], sp.Expr] = {}
        self._continue_series()

    def _continue_series(self) -> None:
        """Past its rows a series is its `after`, in which a series's name still means the last value."""
        afters = {name: series for name, series in self.model.series.items() if series.after is not None}
        self._leaves |= {
            name: Select(TIME - rational(series.end), self.expression(series.after or ""), self.series[name])
            for name, series in afters.items()
        }
        self._built.clear()

    @cached_property
    def rates(self) -> list[sp.Expr]:
        return [self.expression(self.kind.change(name)) for name in self.model.states]

    @cached_property
    def per_capita(self) -> list[sp.Expr | None]:
        """Each rate divided by its own state, or None where the state is not a factor of every term."""
        return [divided(rate, state) for rate, state in zip(self.rates, self.states, strict=True)]

    def outputs(self, *, at_equilibrium: bool) -> dict[str, sp.Expr]:
        """At an equilibrium `rate(x)` is 0; along a trajectory it is the rate."""
        return {
            name: self.expression(output.value, at_equilibrium=at_equilibrium)
            for name, output in self.model.outputs.items()
        }

    def expression(self, text: str, *, at_equilibrium: bool = False) -> sp.Expr:
        key = (text, at_equilibrium)
        if key not in self._built:
            self._built[key] = self._build(parse(text), at_equilibrium)
        return self._built[key]

    def _build(self, node: Node, at_equilibrium: bool) -> sp.Expr:
        match node:
            case Number(digits):
                return sp.Rational(Fraction(digits))
            case Name(name) if name in self._leaves:
                return self._leaves[name]
            case Name(name):
                return self.expression(self._definitions[name], at_equilibrium=at_equilibrium)
            case Call("rate", (Name(name),)):
                return sp.S.Zero if at_equilibrium else self.expression(self.kind.change(name))
            case Call(function, operands):
                return _OPERATIONS[function](*(self._build(part, at_equilibrium) for part in operands))
            case Chain():
                chain = self._with_limits(node)
                return _joined(chain.operators, [self._build(part, at_equilibrium) for part in chain.operands])
        raise SweepError("quoted text has no value here. Remove it.")


def _joined(operators: tuple[str, ...], parts: list[sp.Expr]) -> sp.Expr:
    result, *others = parts
    if operators[0] in "+-":  # at once, since adding one by one takes quadratic time
        return sp.Add(result, *(-part if sign == "-" else part for sign, part in zip(operators, others, strict=True)))
    if operators[0] in COMPARISONS:
        pairs = zip(operators, parts, others, strict=False)
        return reduce(_OPERATIONS["and"], (_OPERATIONS[sign](a, b) for sign, a, b in pairs))
    for joiner, other in zip(operators, others, strict=True):
        result = _OPERATIONS[joiner](result, other)
    return result


def divided(expression: sp.Expr, state: sp.Symbol) -> sp.Expr | None:
    """`expression / state` with the division carried out, so that it can be evaluated at state = 0."""
    base, exponent = expression.as_base_exp()
    if expression == 0:
        return expression
    if base == state and not exponent.could_extract_minus_sign():
        return state ** (exponent - 1)
    if isinstance(expression, Switch):
        sides = [divided(side, state) for side in expression.args[1:]]
        return None if None in sides else Switch(expression.args[0], *sides)
    parts = [divided(part, state) for part in expression.args] if expression.is_Add or expression.is_Mul else []
    if expression.is_Add and None not in parts:
        return sp.Add(*parts)
    if expression.is_Mul:
        for index, part in enumerate(parts):
            if part is not None:
                return sp.Mul(*expression.args[:index], part, *expression.args[index + 1 :])
    return None


def corner_tests(expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    """What changes sign at each corner or jump, in a fixed order."""
    return _tests(expressions, Select)


def switching_tests(expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    """What changes sign at each jump, in a fixed order. Of a test and its negative only one is listed."""
    tests = _tests(expressions, Switch)
    return [test for index, test in enumerate(tests) if -test not in tests[:index]]


def _tests(expressions: Iterable[sp.Expr], kind: type[Select]) -> list[sp.Expr]:
    parts = {part for expression in expressions for part in expression.atoms(kind, Floor)}
    tests = {sp.sin(sp.pi * part.args[0]) if isinstance(part, Floor) else part.args[0] for part in parts}
    return sorted(tests, key=sp.default_sort_key)


def is_undefined(expression: sp.Expr) -> bool:
    return bool(expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I, sp.AccumBounds))
