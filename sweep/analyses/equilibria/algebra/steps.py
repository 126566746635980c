"""The steps of a plan for finding the roots on a face. States are named by their index."""

from dataclasses import dataclass
from typing import Literal

import sympy as sp

from sweep.analyses.equilibria.algebra.ring import Poly

SCAN_LABELS = 4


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
    at_most: int = SCAN_LABELS


Step = Guard | Root | Table | Coupled | Scan


@dataclass
class Branch:
    """Steps in the order in which they run, and what it means to get past the last."""

    steps: list[Step]
    ending: Literal["root", "nothing", "continuum", "doubt"]
