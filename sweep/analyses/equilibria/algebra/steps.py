"""The steps of a plan for finding the roots on a face. States are named by their index."""

from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Literal

import numpy as np
import sympy as sp

from sweep.analyses.equilibria.algebra.ring import Budget, Poly, TooHard, by_monomial
from sweep.analyses.equilibria.labels import SEARCHED_LABELS
from sweep.numerics.homotopy import Complexes, follow_all

MAX_PATHS = 2200  # admits seven cubic equations, which have 2,187


@dataclass
class Guard:
    """Go on only if this is clearly not zero."""

    value: Poly


@dataclass
class Root:
    """One state, from a polynomial in it whose coefficients rise in degree."""

    state: int
    coefficients: list[Poly]
    at_most: int = 1


@dataclass
class Table:
    """Several states at once, from rows of coefficients: see `linear_root` and `patches_root`."""

    routine: Literal["linear_root", "patches_root"]
    states: list[int]
    rows: list[list[Poly]]
    at_most: int = 1


@dataclass
class Coupled:
    """Several states at once, by `homotopy_roots`; `constants` are its arguments after the coefficients."""

    states: list[int]
    coefficients: list[Poly]
    constants: dict[str, list]
    at_most: int


@dataclass
class Scan:
    """One state, from any function of it."""

    state: int
    curve: sp.Expr
    at_most: int = SEARCHED_LABELS


Step = Guard | Root | Table | Coupled | Scan


@dataclass
class Branch:
    """Steps in the order in which they run, and what it means to get past the last."""

    steps: list[Step]
    ending: Literal["root", "nothing", "continuum", "unresolved"]


def coupled_step(equations: list[Poly], states: list[int], budget: Budget) -> Coupled:
    """Work out once what the homotopy needs: a solved start system, and the generic number of roots."""
    k, rng = len(states), np.random.default_rng(0)
    tables = [by_monomial(equation, states) for equation in equations]
    terms = np.array([(index, *monomial) for index, table in enumerate(tables) for monomial in table])
    coefficients = [coefficient for table in tables for coefficient in table.values()]
    start = np.exp(2j * np.pi * rng.random(len(terms)))
    degrees = [max(map(sum, table)) for table in tables]
    if prod(degrees) > MAX_PATHS:
        raise TooHard
    budget.spend("paths", prod(degrees))
    starts = _solve_from_scratch(start, terms, degrees)

    # Coefficients that share parameters may allow fewer roots than independent ones do.
    scaling = np.linalg.pinv(np.hstack([np.eye(k)[terms[:, 0]], terms[:, 1:]]))
    generic = 0
    for _ in range(3):
        point = np.exp(rng.normal(0, 0.2, (equations[0].context().nvars(), 2)) @ [1, 20j])
        target = np.array([_value(coefficient, point) for coefficient in coefficients])
        target *= np.exp(-np.linalg.pinv(scaling) @ scaling @ np.log(abs(target)))
        generic = max(generic, len(_follow(target, terms, start, starts)))
    if generic == 0:
        raise TooHard
    constants = {"TERMS": terms, "SCALING": scaling, "START": start, "STARTS": starts}
    return Coupled(states, coefficients, {name: array.tolist() for name, array in constants.items()}, generic)


def _solve_from_scratch(target: Complexes, terms: np.ndarray, degrees: list[int]) -> Complexes:
    """Start from x_i^degree_i = 1, which has at least as many roots as the target (Bezout)."""
    k = len(degrees)
    extra = np.c_[np.tile(np.arange(k), 2), np.r_[np.diag(degrees), np.zeros((k, k), int)]]
    start = np.r_[np.zeros(len(terms)), np.ones(k), -np.ones(k)].astype(complex)
    starts = np.array(list(product(*(np.exp(2j * np.pi * np.arange(d) / d) for d in degrees))))
    return _follow(np.r_[target, np.zeros(2 * k)], np.r_[terms, extra], start, starts)


def _follow(target: Complexes, terms: np.ndarray, start: Complexes, starts: Complexes) -> Complexes:
    ends = np.empty((len(starts), terms.shape[1]), complex)
    count = follow_all(target, np.ascontiguousarray(terms), start, starts, len(starts), ends)
    return ends[:count, :-1].copy()


def _value(poly: Poly, point: Complexes) -> complex:
    return complex(sum(float(c) * np.prod(point ** np.array(e, float)) for e, c in poly.terms()))
