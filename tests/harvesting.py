"""Models and closed forms for the tests of policies."""

import numpy as np

import sweep

r, K, q, p, c = 0.71, 80.5, 0.01, 1.0, 0.175  # schaefer

# Abid and others, Table 1.
TABLE_1 = {"a1": 0.5, "b1": 0.01, "c1": 0.06, "k1": 0.9, "a2": 0.7, "c2": 0.8, "k2": 0.05}
TABLE_1 |= {"q": 0.09, "lambda": 0.5, "p": 0.5, "c": 0.7}

QUOTA = sweep.Model(
    name="quota",
    parameters={"r": 1, "K": 100, "H": 5, "c": 20, "delta": 0.1},
    states={"x": {"rate": "r*x*(1 - x/K) - H", "initial": 90}},
    outputs={"yield": "H", "net_revenue": "H - c*H/x"},
    harvest={"controls": {"H": [0, 60]}, "discount": "delta"},
)


def golden_stock(delta, r=r, K=K, p=p, c=c):
    """Clark's optimal stock for the Schaefer model."""
    break_even = c / (p * q * K)
    lead = break_even + 1 - delta / r
    return K / 4 * (lead + np.sqrt(lead**2 + 8 * break_even * delta / r))


def numbers(answer, names):
    return [float(answer[name]) for name in names.split()]


def said(answer, words):
    return any(words in note for note in answer.attrs["notes"])


def changed(name, **tables):
    return sweep.Model(**sweep.Model.load(name).model_dump() | tables)
