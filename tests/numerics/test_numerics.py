"""The hand-written routines against NumPy's."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag

from sweep.numerics.eigen import abscissa_by_formula, abscissa_by_qr
from sweep.numerics.jit import kernel
from sweep.numerics.polynomial import polynomial_roots
from sweep.numerics.rounding import UNRESOLVED


@kernel
def _closed_form(a):
    return abscissa_by_formula(a, len(a))


def largest_real_part(a):
    rate = _closed_form(a)
    return abscissa_by_qr(a.copy(), len(a), np.empty(len(a))) if np.isnan(rate) else rate


@pytest.mark.parametrize("n", [1, 2, 3, 4, 6, 11])
def test_eigenvalues_whatever_the_units(n):
    rng = np.random.default_rng(n)
    for _ in range(1000):
        a, units, time = rng.normal(size=(n, n)), 10 ** rng.uniform(-6, 6, n), 10 ** rng.uniform(-8, 8)
        expected = np.linalg.eigvals(a).real.max()
        assert largest_real_part(time * a * units / units[:, None]) / time == pytest.approx(expected, abs=1e-10)


# A 2 by 2 trace of rounding alone is settled by the generated code, not here.
@pytest.mark.parametrize(
    ("real", "others"), [(1e-9, []), (-1e-9, []), *product([0, 1e-9, -1e-9], [[-1], [-1, -3], [-1, -1, -2]])]
)
def test_a_pair_on_or_beside_the_imaginary_axis(real, others):
    rng = np.random.default_rng(0)
    for _ in range(50):
        turn = np.linalg.qr(rng.normal(size=(2 + len(others),) * 2))[0]
        a = turn @ block_diag([[real, 0.7], [-0.9, real]], *others) @ turn.T
        assert largest_real_part(a) == pytest.approx(real, rel=1e-5, abs=0)


def test_repeated_and_cyclic_matrices():
    assert largest_real_part(np.ones((3, 3)) * -0.1 - np.eye(3)) == pytest.approx(-1, rel=1e-13)
    assert largest_real_part(np.roll(np.eye(5), 1, axis=0) - 2 * np.eye(5)) == pytest.approx(-1, rel=1e-13)


def positive_roots(coefficients):
    c = np.ascontiguousarray(coefficients[::-1])
    roots = np.empty((4, len(c)))
    count = polynomial_roots(c, abs(c), len(c) - 1, roots)
    return count if count < 0 else roots[0, :count]


@pytest.mark.parametrize("degree", [3, 4, 7])
def test_polynomial_roots_over_many_decades(degree):
    rng = np.random.default_rng(degree)
    for _ in range(500):
        roots = rng.choice([-1, 1], degree) * 10 ** rng.uniform(-6, 6, degree)
        np.testing.assert_allclose(positive_roots(np.poly(roots)), np.sort(roots[roots > 0]), rtol=1e-9, strict=True)


def test_a_double_root_is_a_doubt():
    assert positive_roots(np.poly([0.3, 0.3, 2.0])) == UNRESOLVED
