"""Weighted sums of the states that the equations conserve, such as the nitrogen in a closed food web."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import product

import sympy as sp
from sympy.polys.matrices import DomainMatrix


def conserved_weights(rates: Sequence[sp.Expr], variables: Collection[sp.Symbol]) -> list[list[sp.Expr]]:
    """A basis of the weights w for which w . rates is 0 whatever the variables are. They may hold parameters.

    Each rate is a sum of fluxes times coefficients, and the weights are the left null space of those coefficients: the
    conserved moieties of a stoichiometric matrix (Reder 1988, J. Theor. Biol. 135: 175-201).
    """
    tables = [_fluxes(rate, set(variables)) for rate in rates]
    fluxes = sorted({flux for table in tables for flux in table}, key=sp.default_sort_key)
    return _rows(_exact([[table.get(flux, sp.S.Zero) for table in tables] for flux in fluxes]).nullspace())


def solved_for(weights: list[list[sp.Expr]], order: Sequence[int]) -> dict[int, list[sp.Expr]]:
    """The same totals, each by a state that has weight 1 in it and 0 in the others: the earliest in `order`."""
    if not weights:
        return {}
    reduced, pivots = _exact([[row[k] for k in order] for row in weights]).rref()
    places = sorted(range(len(order)), key=order.__getitem__)
    return {order[pivot]: [row[place] for place in places] for pivot, row in zip(pivots, _rows(reduced), strict=True)}


def _exact(rows: list[list[sp.Expr]]) -> DomainMatrix:
    return DomainMatrix.from_Matrix(sp.Matrix(rows)).to_field()


def _rows(matrix: DomainMatrix) -> list[list[sp.Expr]]:
    return [list(map(sp.factor, row)) for row in matrix.to_Matrix().tolist()]


def _fluxes(expression: sp.Expr, variables: set[sp.Symbol]) -> dict[sp.Expr, sp.Expr]:
    """The coefficient of each function of the variables, once products of sums are multiplied out."""
    if not expression.free_symbols & variables:
        return {sp.S.One: expression}
    if not (expression.is_Add or expression.is_Mul):
        return {expression: sp.S.One}
    tables = [_fluxes(part, variables).items() for part in expression.args]
    terms = [[item] for table in tables for item in table] if expression.is_Add else product(*tables)
    table: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for factors in terms:
        table[sp.Mul(*(flux for flux, _ in factors))] += sp.Mul(*(coefficient for _, coefficient in factors))
    return table
