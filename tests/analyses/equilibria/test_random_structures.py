"""Random chains, patches, competitors and food webs, against scipy's root finder and LAPACK."""

import itertools
from contextlib import suppress

import numpy as np
import pytest
from scipy.optimize import root
from structured_models import KINDS, arbitrary_model, structured_model

import sweep
from sweep.analyses.equilibria.labels import STABLE
from sweep.analyses.equilibria.solver import Solver
from sweep.status import Status


class Independent:
    """The model's text as Python, differentiated by complex steps."""

    def __init__(self, model, p):
        self.discrete = any(state.next for state in model.states.values())
        texts = ", ".join(state.equation.replace("^", "**") for state in model.states.values())
        self.step = eval(f"lambda {', '.join(model.states)}: [{texts}]", {"exp": np.exp} | p)  # noqa: S307
        self.n = len(model.states)

    def change(self, x):
        return np.array(self.step(*x)) - self.discrete * x

    def jacobian(self, x):
        x = np.maximum(x, 1e-200)
        return self.change(x[:, None] * (1 + 1e-20j * np.eye(self.n))).imag / (1e-20 * x)

    def growth(self, x):
        values = np.linalg.eigvals(self.jacobian(x))
        return np.log(abs(1 + values).max()) if self.discrete else values.real.max()

    def is_root(self, x):
        return (abs(self.change(x)) <= 1e-10 * (abs(self.jacobian(x)) @ x + x)).all()

    def search(self, rng, starts):
        for present in map(np.array, itertools.product([False, True], repeat=self.n)):

            def lift(z, present=present):
                x = np.zeros(self.n)
                x[present] = np.exp(z)
                return x

            if not present.any() or self.change(lift(np.zeros(present.sum())))[~present].any():
                continue
            for start in rng.uniform(-3, 2.5, (starts, 1)) + rng.uniform(-1, 1, (starts, present.sum())):
                x = lift(root(lambda z, f=lift, m=present: self.change(f(z))[m] / np.exp(z), start, tol=1e-13).x)
                if ((x[present] > 1e-6) & (x[present] < 1e6)).all() and self.is_root(x):
                    yield x


def check(kind, discrete, seed, n, samples=12, searched=2):
    """Returns how many roots with several states present scipy found."""
    rng = np.random.default_rng([seed, KINDS.index(kind), discrete])
    model = structured_model(kind, discrete, n, rng)
    centre = np.array(list(model.values.values()))
    values = centre[:, None] * rng.uniform(0.92, 1.3, (len(centre), samples))
    extents = {name: (0.92 * value, 1.3 * value) for name, value in model.values.items()}
    solution, sought = Solver(model, extents, samples=10**4, details=True).solve(values), 0
    assert (solution.status == Status.OK).all()
    for sample, p in enumerate(values.T):
        other, listed = Independent(model, dict(zip(model.values, p, strict=True))), solution.verdicts[sample] > 0
        points, rates = solution.details[:n, sample, listed].T, solution.details[n, sample, listed]
        assert len(np.unique(np.log(points + 1e-300).round(6), axis=0)) == solution.n_equilibria[sample]
        for x, rate, verdict in zip(points, rates, solution.verdicts[sample, listed], strict=True):
            assert (x >= 0).all()
            assert other.is_root(x)
            assert rate == pytest.approx(other.growth(x), rel=1e-7, abs=1e-9)
            assert (verdict == STABLE) == (rate < 0)
        for x in other.search(rng, starts=6) if sample < searched else ():
            assert np.isclose(points, x, rtol=1e-6, atol=0).all(axis=1).any(), x
            sought += np.count_nonzero(x) > 1
    brief = Solver(model, extents, samples=10**4).solve(values)  # skips the eigenvalues of invaded equilibria
    np.testing.assert_array_equal(brief.verdicts, solution.verdicts)
    np.testing.assert_array_equal(brief.reference, solution.reference)
    return sought


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("discrete", [False, True], ids=["flow", "map"])
@pytest.mark.parametrize("kind", KINDS)
def test_roots_are_roots_stability_is_lapacks_and_none_is_missed(kind, discrete):
    assert sum(check(kind, discrete, seed, n=4 + seed % 2) for seed in range(4)) > 0


@pytest.mark.parametrize("discrete", [False, True], ids=["flow", "map"])
def test_no_valid_model_ends_in_a_traceback(discrete):
    listed = 0
    for seed in range(10, 30):
        model = arbitrary_model(1 + seed % 5, discrete, np.random.default_rng([seed, discrete]))
        with suppress(sweep.SweepError):
            states = sweep.equilibria(model)[list(model.states)].to_numpy(float)
            assert ((states >= 0) & np.isfinite(states)).all()
            listed += len(states)
    assert listed > 3
