"""Quotients that are 0/0 where an exponent is 0, rewritten in functions that take the limit and are accurate near it.

Baranov's (1 - exp(-Z))/Z is Exprel(-Z), and de Roos's maturation rate is a multiple of Bernoulli. `numerics.limits`
computes these functions. Each derivative is a product of them, so none brings the 0/0 back.
"""

from collections.abc import Collection, Iterator
from itertools import product
from typing import Any, NamedTuple

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p


class Removable(sp.Function):
    is_real = True

    def as_quotient(self) -> sp.Expr:
        """In elementary functions, with the 0/0."""
        raise NotImplementedError

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        return self.as_quotient()._eval_evalf(precision + 200) if self.is_number else None

    def _sympystr(self, printer: Any) -> str:
        return f"{type(self).__name__.lower()}({printer.stringify(self.args, ', ')})"


class Exprel(Removable):
    """(exp(w) - 1)/w."""

    is_positive = True

    @classmethod
    def eval(cls, w: sp.Expr) -> sp.Expr | None:
        return sp.S.One if w == 0 else sp.nan if w is sp.nan or w is sp.zoo else None

    def as_quotient(self) -> sp.Expr:
        return (sp.exp(self.args[0]) - 1) / self.args[0]

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self * Moment(1, self.args[0])


class Bernoulli(Exprel):
    """w/(exp(w) - 1). As 1/Exprel, its derivative would be infinity over infinity for a large w."""

    def as_quotient(self) -> sp.Expr:
        return 1 / super().as_quotient()

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -super().fdiff()


class Moment(Removable):
    """`Moment(k, w)` is the k-th derivative of Exprel over Exprel: the mean of t^k on (0, 1), weighted by exp(w t)."""

    is_positive = True

    @classmethod
    def eval(cls, k: sp.Integer, w: sp.Expr) -> sp.Expr | None:
        return sp.S.One / (k + 1) if w == 0 else sp.nan if w is sp.nan or w is sp.zoo else None

    def as_quotient(self) -> sp.Expr:
        (k, w), z = self.args, sp.Dummy()
        quotient = (sp.exp(z) - 1) / z
        return (quotient.diff(z, k) / quotient).xreplace({z: w})

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        k, w = self.args
        return (Moment(k + 1, w) - self * Moment(1, w)) * w.diff(symbol)


class BoxCox(Removable):
    """(y^p - 1)/p, as in Pella and Tomlinson's growth. Unlike log(y) Exprel(p log(y)), it has a value at y = 0."""

    @classmethod
    def eval(cls, y: sp.Expr, p: sp.Expr) -> sp.Expr | None:
        return sp.log(y) if p == 0 else (y**p - 1) / p if p.is_number or y is sp.nan or y is sp.zoo else None

    def as_quotient(self) -> sp.Expr:
        return (self.args[0] ** self.args[1] - 1) / self.args[1]

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        y, p = self.args
        return y ** (p - 1) if argindex == 1 else sp.log(y) ** 2 * Exprel(p * sp.log(y)).fdiff()


class _Zero(NamedTuple):
    """A factor as `w` times `rest`, which is finite and not 0 at w = 0."""

    w: sp.Expr
    rest: sp.Expr = sp.S.One
    inverse: sp.Expr = sp.S.One  # of `rest`


def with_limits(expression: sp.Expr, states: Collection[sp.Symbol]) -> sp.Expr:
    """A product, with each zero of a factor such as 1 - exp(w) cancelled against the same zero on the other side."""
    if not expression.is_Mul:
        return expression
    powers = [factor.as_base_exp() if factor.is_Pow else (factor, sp.S.One) for factor in expression.args]
    above, below = ([b for b, k in powers if k.is_Integer and sign * k > 0 and not b.is_number] for sign in (1, -1))
    for top, bottom in product(above, below):
        if top.free_symbols & bottom.free_symbols:
            for upper, lower in product(_zeros(top, states), _zeros(bottom, states)):
                if (ratio := _cancelled(upper, lower, states)) is not None:
                    return with_limits(expression / top * bottom * ratio * upper.rest * lower.inverse, states)
    return expression


def _cancelled(upper: _Zero, lower: _Zero, states: Collection[sp.Symbol]) -> sp.Expr | None:
    """upper.w / lower.w, if that is rid of a zero and has gained no pole in the states."""
    if upper.rest == lower.rest == 1:
        return None
    top, bottom = _factors(upper.w), _factors(lower.w)
    if not any(factor in bottom and not factor.is_number and not factor.is_Pow for factor in top):
        return None
    ratio = sp.Mul(*top, *(1 / factor for factor in bottom))
    return None if upper.rest != 1 and sp.denom(ratio).has(*states) else ratio


def _factors(expression: sp.Expr) -> list[sp.Expr]:
    """Those that show without factorising a polynomial. Of a sum and its negative, it is always the same one."""
    factors = []
    for factor in sp.Mul.make_args(sp.factor_terms(sp.together(expression))):
        factors += [sp.S.NegativeOne, -factor] if factor.is_Add and factor.could_extract_minus_sign() else [factor]
    return factors


def _zeros(factor: sp.Expr, states: Collection[sp.Symbol]) -> Iterator[_Zero]:
    """The ways to see a factor vanish. The last is the factor itself."""
    if isinstance(factor, expm1):
        yield _Zero(factor.args[0], Exprel(factor.args[0]), Bernoulli(factor.args[0]))
    elif isinstance(factor, sp.log | log1p):
        u = factor.args[0] - int(isinstance(factor, sp.log))
        yield _Zero(u, Bernoulli(factor), Exprel(factor))
    elif isinstance(factor, sp.tanh):
        u = factor.args[0]
        yield _Zero(u, 2 / (Bernoulli(2 * u) + Bernoulli(-2 * u)), (Bernoulli(2 * u) + Bernoulli(-2 * u)) / 2)
    elif factor.is_Add and len(factor.args) == 2:
        plain, other = sorted(factor.args, key=lambda term: len(term.atoms(sp.exp, sp.Pow)))
        parts = [part.as_base_exp() for part in sp.Mul.make_args(-other / plain)]
        if not any(exponent.is_number for _, exponent in parts):  # the factor is plain*(1 - a product of powers)
            if not any(base.has(*states) for base, _ in parts):
                w = sp.Add(*(exponent * sp.log(base) for base, exponent in parts))
                yield _Zero(w, -plain * Exprel(w), -Bernoulli(w) / plain)
            elif len(parts) == 1:
                yield _Zero(parts[0][1], -plain * BoxCox(*parts[0]), -1 / plain / BoxCox(*parts[0]))
    yield _Zero(factor)
