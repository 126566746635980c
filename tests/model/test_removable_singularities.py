"""Quotients that are 0/0 at one value take their limit there, and are accurate beside it."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from support import ROOT

import sweep
from sweep.numerics.limits import moment

NEAR = [1e-300, 1e-15, -1e-11, 1e-6, 0.3, -0.7]
QUOTIENTS = {
    "(1 - exp(-z))/z": lambda z: -mpmath.expm1(-z) / z,
    "z/(1 - exp(-z))": lambda z: -z / mpmath.expm1(-z),
    "(2 - 2*3^z)/z": lambda z: -2 * mpmath.expm1(z * mpmath.log(3)) / z,
    "(exp(2*z) - exp(-z))/z": lambda z: mpmath.exp(-z) * mpmath.expm1(3 * z) / z,
    "(1 - exp(-5*z))/(1 - exp(-z))": lambda z: mpmath.expm1(-5 * z) / mpmath.expm1(-z),
    "log(1 + z)/z": lambda z: mpmath.log1p(z) / z,
    "(0.5 - 1/(2 + z))/(1 - 0.1^(1 - 0.5/(1/(2 + z))))": lambda z: (
        z / (4 + 2 * z) / -mpmath.expm1(z / 2 * mpmath.log(10))
    ),
    "tanh(2*z)/z": lambda z: mpmath.tanh(2 * z) / z,
}


@pytest.mark.parametrize("states", [0, 1, 5], ids=["formulas", "algebra", "structure"])
def test_outputs_at_and_near_the_limit(states):
    outputs = {f"q{k}": text for k, text in enumerate(QUOTIENTS)}
    model = sweep.Model(parameters={"z": 0}, states={f"x{k}": f"1 - x{k}" for k in range(states)}, outputs=outputs)
    pd.DataFrame({"z": [0, *NEAR]}).to_csv("z.csv", index=False)
    results = sweep.run(sweep.Pipeline(model=model, design={"method": "table", "file": "z.csv"}))
    for name, exact in zip(outputs, QUOTIENTS.values(), strict=True):
        np.testing.assert_allclose(results[name], [float(exact(mpmath.mpf(z))) for z in [1e-300, *NEAR]], rtol=1e-14)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_derivatives_against_quadrature(k):
    for w in [0, *NEAR, 1.999, -2, 2, 40, -800, 800]:
        parts = [0, 0.01, 0.1, 0.9, 0.99, 1]
        top, bottom = (mpmath.quad(lambda t, j=j, w=w: t**j * mpmath.exp(w * t), parts) for j in (k, 0))
        assert moment(float(k), float(w)) == pytest.approx(float(top / bottom), rel=1e-13)


def test_an_equilibrium_on_the_singularity_has_a_slope():
    model = sweep.Model(parameters={"a": 2}, states={"x": "1 - (x - a)/(1 - exp(a - x))"})
    np.testing.assert_allclose(sweep.equilibria(model)[["x", "max_real"]], [[2, -0.5]], rtol=1e-12)


def test_pella_and_tomlinson_become_fox():
    model = sweep.Model(parameters={"p": 0, "F": 0.3}, states={"x": "x/p*(1 - (x/2)^p) - F*x"})
    for p in (0, 1e-13):
        row = sweep.equilibria(model, set={"p": p}).loc["x"]
        assert [row.x, row.max_real] == pytest.approx([2 * np.exp(-0.3), -1], rel=1e-12)


def test_maturation_that_depends_on_food():
    table = sweep.equilibria(ROOT / "tests" / "models" / "juveniles_and_adults.toml")
    expected = [[100, 0, 0, 0.355328], [1.029934, 27.938232, 10.786846, -0.0395928]]
    np.testing.assert_allclose(table[["R", "J", "A", "max_real"]], expected, rtol=2e-6)
