"""The small factorisations against LAPACK's."""

import numpy as np
import pytest

from sweep.numerics.jit import kernel
from sweep.numerics.linear import cholesky_solve, gauss_solve, lu_factor, lu_solve, solve_and_invert


@kernel
def _by_lu(a, b, n):
    lu_factor(a, n, len(a))
    lu_solve(a, b, n, len(a))


@kernel
def _by_cholesky(a, b, x, shift):
    return cholesky_solve(a, b, x, len(b), shift)


@kernel
def _invert(m):
    return solve_and_invert(m, len(m))


@pytest.mark.parametrize("unit", [1, 1j])
def test_gauss_pivots_past_a_zero(unit):
    m = np.random.default_rng(0).normal(size=(5, 7, 2)) @ np.array([1, unit])
    m[0, 0] = 0
    expected = np.linalg.solve(m[:, :5], m[:, 5:])
    gauss_solve(m, 5, 7)
    np.testing.assert_allclose(m[:, 5:], expected, rtol=1e-11)


def test_the_inverse_and_its_norm():
    m = np.random.default_rng(1).normal(size=(4, 9))
    inverse = np.linalg.inv(m[:, :4])
    assert _invert(m) == pytest.approx(abs(inverse).sum(), rel=1e-11)
    np.testing.assert_allclose(m[:, 5:], inverse, rtol=1e-11)


def test_lu_keeps_an_uncoupled_zero_exact():
    rng = np.random.default_rng(2)
    a, b = rng.normal(size=(5, 3)) + 4 * np.eye(5, 3), rng.normal(size=5)
    a[0], b[0] = [1e-3, 0, 0], 0  # partial pivoting would move this row
    expected = np.linalg.solve(np.hstack([a, np.eye(5)[:, 3:]]), b)
    _by_lu(a, b, 3)
    assert b[0] == 0
    np.testing.assert_allclose(b[1:], expected[1:], rtol=1e-9)


def test_cholesky_succeeds_only_once_the_shift_makes_the_matrix_definite():
    rng = np.random.default_rng(3)
    a, b, x = rng.normal(size=(8, 4)), rng.normal(size=4), np.empty(4)
    symmetric = (a[:4] + a[:4].T) / 2
    edge = -np.linalg.eigvalsh(symmetric)[0]
    assert not _by_cholesky(a, b, x, edge - 0.01)
    assert _by_cholesky(a, b, x, edge + 0.01)
    np.testing.assert_allclose(x, np.linalg.solve(symmetric + (edge + 0.01) * np.eye(4), b), rtol=1e-10)
