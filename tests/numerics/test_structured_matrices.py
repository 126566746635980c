import numpy as np
import pytest

from sweep.numerics.eigen import leading_multiplier
from sweep.numerics.leslie import ROWS, has_leslie_form, leslie_growth


@pytest.mark.parametrize("n", [1, 2, 3, 7])
def test_the_leading_multiplier_is_lapacks(n):
    for a in np.random.default_rng(n).normal(size=(40, n, n)):
        values = 1 + np.linalg.eigvals(a)
        top = values[abs(values).argmax()]
        expected = np.log(abs(top)), top.real, abs(top.imag)
        assert leading_multiplier(a.copy(), n, np.zeros(n + 3)) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("discrete", [False, True])
def test_a_leslie_matrix_has_lapacks_growth_rate(discrete):
    rng = np.random.default_rng(0)
    for n in rng.integers(4, 25, 60):
        a = np.diag(rng.uniform(0.5, 1, n - 1), -1) - np.diag(np.ones(n) if discrete else rng.uniform(1, 1.5, n))
        a[0] += rng.uniform(-1, 0.3, n)
        values = np.linalg.eigvals(a)
        assert has_leslie_form(a, n)
        assert not has_leslie_form(a.T.copy(), n)
        expected = np.log(abs(1 + values).max()) if discrete else values.real.max()
        assert leslie_growth(a, n, discrete, np.zeros((ROWS, n))) == pytest.approx(expected, abs=1e-9)
