import ast
import math

import numpy as np
import pytest
from hypothesis import assume, given, reject, settings
from hypothesis import strategies as st

import sweep
from sweep.model.evaluate import evaluate
from sweep.model.expression import parse
from sweep.model.symbolic import Equations
from sweep.numerics.source import python

VALUES = {"a": 1.7, "b": 0.6}
FUNCTIONS = {name: getattr(math, name) for name in ("sin", "cos", "tanh", "exp", "log", "sqrt")}
FUNCTIONS |= {"abs": abs, "min": min, "max": max, "select": lambda test, a, b: a if test >= 0 else b}

texts = st.recursive(
    st.sampled_from(["a", "b", "2", "0.35", "1e-2", "pi"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner),
        st.builds("({})**{}".format, inner, st.sampled_from(["2", "-1", "-2", "b", "0.5", "-0.5", "-a", "2**b"])),
        st.builds("-{}".format, inner),
        st.builds("{}({})".format, st.sampled_from(["", "sin", "tanh", "abs", "sqrt", "log"]), inner),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
    ),
    max_leaves=7,
)


def by_python(text, values):
    """Python's own reading of text, or of a part of it, that this file made up."""
    tree = ast.parse(text, mode="eval") if isinstance(text, str) else ast.Expression(text)
    return eval(compile(tree, "", "eval"), FUNCTIONS | {"pi": math.pi} | values)  # noqa: S307


@settings(max_examples=300)
@given(texts)
def test_numpy_and_generated_source_read_an_expression_as_python_does(text):
    try:
        parts = [by_python(node, VALUES) for node in ast.walk(ast.parse(text)) if isinstance(node, ast.BinOp)]
        expected = by_python(text, VALUES)
    except (ValueError, ZeroDivisionError, TypeError, OverflowError):
        reject()
    # Python alone says what has a real value: abs can hide a complex power, and tanh an overflow.
    assume(all(not isinstance(part, complex) and math.isfinite(part) for part in parts))
    assert evaluate(parse(text.replace("**", "^")), VALUES) == pytest.approx(expected, rel=1e-9, abs=1e-12)
    source = python(Equations(sweep.Model(parameters=VALUES, outputs={"y": text})).expression(text))
    assert by_python(source, {"a_": 1.7, "b_": 0.6}) == pytest.approx(expected, rel=1e-9, abs=1e-7)


def test_comparisons_chain():
    a = np.array([0.0, 1.5, 2.0, 3.0])
    assert list(evaluate(parse("not 1 < a <= 2 and a != 3"), {"a": a})) == [True, False, False, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2a", "Put '\\*' between factors"),
        ("r(1 - x)", "For a product write r\\*"),
        ("(a + b", "Add '\\)'"),
        ("a + b)", "character 6"),
        ("a −  b", "plain '-'"),
        ("ln(a)", "Did you mean 'log'"),
        ("0,5*a", "decimals with a point"),
        ("min(a)", "two or more"),
        ("", "unexpected end"),
        ("1e999", "range of float64"),
        ("a.real", "unexpected '.'"),
        ("__import__('os')", "unexpected '_'"),
        ("(" * 41 + "a" + ")" * 41, "40 levels"),
        ("a+" * 1_000_001, "2,000,000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_located_and_has_a_remedy(text, message):
    with pytest.raises(sweep.SweepError, match=message):
        parse(text)


def test_a_long_sum_is_not_deep():
    assert evaluate(parse("+".join(["a"] * 5000)), {"a": 1.0}) == 5000


def test_a_tower_of_powers_ends():
    with pytest.raises(sweep.SweepError, match="undefined"):
        sweep.equilibria(sweep.Model(states={"x": "9^9^9^9 - x"}))
