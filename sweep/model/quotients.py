"""The sympy form of the functions that `removable` writes. `numerics.limits` computes them.

Each derivative is a product of such functions, so none brings the 0/0 back.
"""

from typing import Any

import sympy as sp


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
