"""Random models, and an independent account of them from sympy's parser, scipy and LAPACK."""

import itertools

import numpy as np
import sympy as sp
from scipy.optimize import root

import sweep

KINDS = ("volterra", "holling", "migration", "polynomial", "transcendental")


def random_model(kind, rng):
    """The first one drawn in which scipy finds states that coexist, so that there is a root to be checked."""
    while True:
        model = _drawn(kind, rng)
        roots = Independent(model).search(list(model.values.values()), np.random.default_rng(0), starts=5)
        if any(np.count_nonzero(x) > 1 for x in roots):
            return model


def _drawn(kind, rng):
    values = {}

    def k(low=0.3, high=3.0):
        values[f"k{len(values)}"] = float(np.exp(rng.uniform(np.log(low), np.log(high))))
        return f"k{len(values) - 1}"

    def sign():
        return rng.choice(["+", "-"])

    names = [f"x{i}" for i in range(4 if kind == "volterra" else rng.integers(2, 4))]
    rates = {}
    for x in names:
        others = [y for y in names if y != x]
        y, z = rng.choice(others), rng.choice(names)
        if kind == "volterra":
            rates[x] = f"{x}*({k()} - {k()}*{x}" + "".join(f" {sign()} {k(0.1, 1)}*{o}" for o in others) + ")"
        elif kind == "holling":
            response = rng.choice([f"{y}/(H + {z})", f"{y}*{x}/(H + {x}^2)", f"{y}/(H + {x} + {y})"])
            rates[x] = f"{x}*({k()} - {k(0.1, 1)}*{x} {sign()} {k()}*{response})".replace("H", k())
        elif kind == "migration":
            growth = rng.choice([f"({k(1, 5)} - {x})", f"({k(2, 5)} - {x})*({x} - {k(0.3, 1)})"])
            quota = f" - {k(0.05, 0.5)}" if rng.random() < 0.3 else ""
            rates[x] = f"{k()}*{x}*{growth} + {k(0.01, 0.5)}*{y} - {k(0.01, 0.5)}*{x}{quota}"
        elif kind == "polynomial":
            rates[x] = (
                f"{sign()}{k()} + {k(1, 6)}*{x} - {k()}*{x}^2 {sign()} {k(0.1, 1)}*{y}*{z} {sign()} {k(0.1, 1)}*{y}"
            )
        else:
            effect = rng.choice([f"exp(-{k()}*{y})", f"{y}^{k(1.1, 1.9)}", f"tanh({k()}*{y})", f"log(1 + {y} + {z})"])
            rates[x] = f"{x}*({k()} - {k()}*{x} {sign()} {k(0.2, 2)}*{effect})"
    return sweep.Model(parameters=values, states=rates)


class Independent:
    def __init__(self, model):
        states, parameters = sp.symbols(list(model.states)), sp.symbols(list(model.parameters))
        rates = sp.Matrix([sp.sympify(state.rate) for state in model.states.values()])
        self.n = len(states)
        self.rates = sp.lambdify([states, parameters], list(rates))
        self.jacobian = sp.lambdify([states, parameters], rates.jacobian(states).applyfunc(sp.powsimp))

    def largest_real_part(self, x, p):
        return np.linalg.eigvals(self.jacobian(x, p)).real.max()

    def is_root(self, x, p, tolerance):
        """Against what a relative change of `tolerance` in the states would do."""
        return (np.abs(self.rates(x, p)) <= tolerance * (np.abs(self.jacobian(x, p)) @ x)).all()

    def search(self, p, rng, starts):
        for present in map(np.array, itertools.product([False, True], repeat=self.n)):

            def lift(z, present=present):
                x = np.zeros(self.n)
                x[present] = z
                return x

            for start in 10 ** rng.uniform(-2, 1.5, (starts if present.any() else 1, present.sum())):
                with np.errstate(all="ignore"):
                    z = start
                    if present.any():
                        z = root(lambda z, f=lift, m=present: np.array(self.rates(f(z), p))[m] / z, z, tol=1e-13).x
                    if ((z > 1e-6) & (z < 1e6)).all() and self.is_root(lift(z), p, 1e-11):
                        yield lift(z)
