import math

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq

import sweep
from sweep.model.evaluate import evaluate
from sweep.model.expression import parse
from sweep.model.symbolic import Equations, corner_tests, switching_tests
from sweep.numerics.source import python
from sweep.views.report.mathml import typeset

MEANINGS = {
    "if(a < b, a, 7)": lambda a, b: a if a < b else 7,
    "if(a <= b, a, 7)": lambda a, b: a if a <= b else 7,
    "3*(a > b) - (a >= b)": lambda a, b: 3 * (a > b) - (a >= b),
    "(a == b) + 2*(a != 2)": lambda a, b: (a == b) + 2 * (a != 2),
    "if(0 < a <= b or not a > -1, 1, if(a > 1 and b > 1, 2, 3))": (
        lambda a, b: 1 if 0 < a <= b or not a > -1 else 2 if a > 1 and b > 1 else 3
    ),
    "if(a > 0 and log(a) > 0, log(a), b)": lambda a, b: math.log(a) if a > 1 else b,
    "if(a, 1, 2)": lambda a, b: 1 if a else 2,
    "sign(a) + floor(a) + mod(a, b)": lambda a, b: np.sign(a) + math.floor(a) + a % b,
    "clip(a, 0, b)": lambda a, b: min(max(a, 0), b),
    "log10(b) + expm1(a) + log1p(b)": lambda a, b: math.log10(b) + math.expm1(a) + math.log1p(b),
    "tan(a) + atan(a) + erf(a) + tan(pi/2 - b)": lambda a, b: (
        math.tan(a) + math.atan(a) + math.erf(a) + 1 / math.tan(b)
    ),
}
POINTS = [(-1.5, 1.0), (0.0, 0.5), (0.5, 0.5), (2.0, 0.75), (2.0, 3.0), (3.5, 2.0)]


def symbolic(text):
    equations = Equations(sweep.Model(parameters={"a": 1, "b": 1}, outputs={"y": text}))
    return equations.expression(text), *equations.parameters


@pytest.mark.parametrize("text", MEANINGS)
def test_numpy_sympy_and_generated_source_agree_with_python_on_and_off_a_switch(text):
    expression, a_, b_ = symbolic(text)
    scope = vars(math) | {"np": np, "log": np.log, "select": lambda test, a, b: a if test >= 0 else b}
    for a, b in POINTS:
        expected = pytest.approx(MEANINGS[text](a, b), rel=1e-12)
        assert evaluate(parse(text), {"a": a, "b": b}, as_number=True) == expected
        assert float(expression.xreplace({a_: sp.Rational(a), b_: sp.Rational(b)})) == expected
        with np.errstate(all="ignore"):
            assert eval(python(expression), scope | {"a_": a, "b_": b}) == expected  # noqa: S307


@pytest.mark.parametrize("text", MEANINGS)
def test_derivatives_match_differences(text):
    expression, a_, b_ = symbolic(text)
    difference = (MEANINGS[text](1.3 + 1e-6, 0.7) - MEANINGS[text](1.3 - 1e-6, 0.7)) / 2e-6
    slope = expression.diff(a_).xreplace({a_: sp.Float(1.3), b_: sp.Float(0.7)})
    assert float(slope) == pytest.approx(difference, rel=1e-6, abs=1e-8)


def test_every_function_reaches_the_solver_the_integrator_and_the_optimiser():
    def loss(x):
        smooth = math.log10(1 + x) + math.expm1(x / 9) + math.log1p(x) + math.tan(x / 9) + math.atan(x) + math.erf(x)
        return smooth + min(max(x, 0), 7) + (x if x < 8 else 2 * x) + x % 9

    text = "log10(1 + x) + expm1(x/9) + log1p(x) + tan(x/9) + atan(x) + erf(x)"
    text += " + clip(x, 0, 7) + if(x < 8, x, 2*x) + mod(x, 9)"
    model = sweep.Model(
        parameters={"E": 0.5},
        states={"x": {"rate": f"6*sign(E + 1) - ({text}) - E*x", "initial": 1}},
        outputs={"net_revenue": "E*x - E^2"},
        harvest={"controls": {"E": [0, 2]}, "discount": 0},
    )

    def rest(effort):
        return brentq(lambda x: 6 - loss(x) - effort * x, 0, 7, xtol=1e-14)

    assert sweep.equilibria(model).query("x < 7")["x"].item() == pytest.approx(rest(0.5))
    assert sweep.simulate(model, until=20)["x"].iloc[-1] == pytest.approx(rest(0.5))
    best = max(np.linspace(0, 1, 201), key=lambda effort: effort * rest(effort) - effort**2)
    with pytest.raises(sweep.SweepError, match="jump with its states"):
        sweep.optimize(model, "path", horizon=6)
    keys = model.model_dump()  # the same near the path, with the jumps moved to the control
    keys["states"]["x"]["rate"] = (
        keys["states"]["x"]["rate"].replace("x < 8", "E < 8").replace("mod(x, 9)", "x + floor(E/9)")
    )
    path = sweep.optimize(sweep.Model(**keys), "path", horizon=6)
    assert float(path["E"].sel(t=3, method="nearest")) == pytest.approx(best, abs=0.01)


def test_an_undefined_condition_gives_no_number():
    assert np.isnan(evaluate(parse("if(log(a) > 0, 1, 2)"), {"a": -1.0}))
    assert np.isnan(evaluate(parse("2*(log(a) > 0)"), {"a": -1.0}, as_number=True))


def test_jumps_are_told_from_corners():
    expression, a, b = symbolic("min(a, 2) + if(a > b, 1, 0) + sign(b) + floor(a)")
    assert {abs(test) for test in switching_tests([expression])} == {abs(b - a), abs(b), abs(sp.sin(sp.pi * a))}
    assert len(switching_tests([expression])) == 3
    assert 2 - a in corner_tests([expression])


def test_the_new_words_can_still_be_names():
    names = ["if", "sum", "for", "in", "mod", "sign", "floor", "clip", "erf", "tan"]
    text = " + ".join(names) + " + if(if > 0, mod(mod, 3), sign)"
    model = sweep.Model(parameters=dict.fromkeys(names, 4), outputs={"y": text})
    assert evaluate(parse(model.outputs["y"].value), model.values) == 41


def test_a_chain_of_ifs_is_typeset_as_cases():
    assert typeset(parse("if(a < 1, 0, if(a < 2, a, 2))")).count("<mtr>") == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"domain": ["1 - x"]}, "domain: '1 - x' is not a condition"),
        ({"domain": ["z < 1"]}, "domain: unknown name 'z'"),
        ({"outputs": {"y": "if(x > 1, x)"}}, r"Write if\(condition, a, b\)"),
        ({"outputs": {"y": "x if x > 1 else 0"}}, r"Write if\(condition, a, b\)"),
        ({"outputs": {"y": "x % 2"}}, r"Write mod\(x, divisor\)"),
    ],
)
def test_mistakes_have_remedies(keys, message):
    with pytest.raises(sweep.SweepError, match=message):
        sweep.Model(states={"x": "1 - x"}, **keys)
