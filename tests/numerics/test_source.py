"""Generated source must give the values of the expressions that it was written from."""

import numpy as np
import pytest
import sympy as sp

from sweep.model.symbolic import Select
from sweep.numerics.cache import generated
from sweep.numerics.source import HEADER, Source

X = sp.symbols("x:3")


def compiled(expressions, key):
    source = Source()
    source.line(HEADER, "from sweep.numerics.exponential import exponential as exp")
    with source.function("values", "x, out"):
        source.unpack("x", X, expressions)
        source.assign({f"out[{k}]": expression for k, expression in enumerate(expressions)})
        source.line("return 0")
    return generated("sweep.numerics.source", [key, str(source)], lambda _: str(source)).values


@pytest.mark.parametrize("count", [3, 70])
def test_shared_parts_keep_their_signs_and_brackets_in_short_and_long_code(count):
    a, b, c = X
    weights = [1 / (1 + sp.exp(a - sp.Rational(k, 7))) for k in range(count)]
    total = sp.Add(*(-((b - k) ** 2) * weight for k, weight in enumerate(weights)))
    expressions = [total, -total, c / total - total**2 / 3, abs(sp.exp(a) * b**c), -a * b, 1 / (-a * b) ** 2]
    expressions += [weight - (a - b) / weight + Select(b - k, -a * b, total) for k, weight in enumerate(weights)]
    point, out = np.array([-0.3, 1.7, 2.5]), np.empty(len(expressions))
    compiled(expressions, count)(point, out)
    expected = sp.lambdify(X, expressions, [{"Select": lambda test, p, q: p if test >= 0 else q}, "numpy"], cse=True)
    np.testing.assert_allclose(out, expected(*point), rtol=1e-13)
