"""Derivatives along one direction, in code that grows with the equations and not with the Jacobian.

This is forward-mode differentiation (Griewank and Walther, Evaluating Derivatives, chapter 3).
"""

from collections.abc import Mapping, Sequence

import sympy as sp

from sweep.model.symbolic import Select


def differentials(expressions: Sequence[sp.Expr], changes: Mapping[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
    """The change in each expression, to first order, when some symbols change by these amounts."""
    known: dict[sp.Expr, sp.Expr] = dict(changes)

    def change(part: sp.Expr) -> sp.Expr:
        if part not in known:
            known[part] = _chain_rule(part, [change(argument) for argument in part.args])
        return known[part]

    return [change(sp.S(expression)) for expression in expressions]


def _chain_rule(part: sp.Expr, changes: list[sp.Expr]) -> sp.Expr:
    moving = {k: change for k, change in enumerate(changes) if change != 0}
    if part.is_Add or not moving:
        return sp.Add(*changes)
    if part.is_Mul:
        return sp.Add(*(sp.Mul(*part.args[:k], change, *part.args[k + 1 :]) for k, change in moving.items()))
    if isinstance(part, Select):
        return Select(part.args[0], *changes[1:])
    return sp.Add(*(_times(_partial(part, k), change) for k, change in moving.items()))


def _partial(part: sp.Expr, k: int) -> sp.Expr:
    if part.is_Pow:
        base, exponent = part.args
        return part * sp.log(base + sp.Float(1e-300)) if k else exponent * base ** (exponent - 1)
    dummies = [argument if argument.is_number else sp.Dummy(real=True) for argument in part.args]
    return part.func(*dummies).diff(dummies[k]).xreplace(dict(zip(dummies, part.args, strict=True)))


def _times(slope: sp.Expr, change: sp.Expr) -> sp.Expr:
    """An infinite slope, as of a root at 0, must not spoil the directions in which its argument stays."""
    steep = slope.is_Mul or slope.is_Pow
    return Select(change, Select(-change, 0, slope * change), slope * change) if steep else slope * change
