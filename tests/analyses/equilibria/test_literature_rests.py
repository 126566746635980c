"""Models from the literature with switches, totals and 0/0, against closed forms and an independent search."""

from itertools import product

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import ROOT

import sweep
from sweep.analyses.equilibria.labels import ABSENT, STABLE
from sweep.analyses.equilibria.resting import Resting
from sweep.status import Status

MODELS = ROOT / "tests" / "models"
_PREY = 1 - 1.1 * 17 / 30  # of the chain, in which the prey makes up 13/30 of itself and its predator

STABLE_RESTS = {
    "advice_rule": [{"J": 125, "S": 60, "max_real": -0.6, "yield": 0.4 * 125 - 0.2 * 60}],
    "ratio_dependent_chain": [{"x": _PREY, "y": _PREY * 17 / 13, "z": _PREY * 17 / 39}],
    "two_sexes": [{"young": 0, "max_real": np.sqrt(0.3) - 0.7}],
    "fatal_disease": [{"S": 0, "I": 0, "max_real": -1.05, "yield": 0}],
    "all_or_nothing_entry": [{"x": 35, "E": 52, "max_real": -0.8 * 0.35 / 2}],
    "optimal_forager": [{"x1": 2.4, "x2": 3.75, "y": 1.52 + 1.25, "share": 1.52 / 2.77}],
    "coral_algae_turf": [{"M": 1 - 0.3 / 0.8, "C": 0, "max_real": -0.1275}, {"M": 0, "C": 0.56, "T": 0.44}],
    "fixed_escapement": [{"x": 450, "max_modulus": 0, "yield": 450 * np.expm1(1.5 * 0.55)}],
}


@pytest.mark.parametrize("name", STABLE_RESTS)
def test_the_stable_rests(name):
    stable = sweep.equilibria(MODELS / f"{name}.toml").query("stable").to_dict("records")
    for row, expected in zip(stable, STABLE_RESTS[name], strict=True):
        assert {key: row[key] for key in expected} == pytest.approx(expected, rel=1e-8)


def solved(name, count):
    """With every parameter varied by 30%."""
    model = sweep.Model.load(MODELS / f"{name}.toml")
    extents = {key: (0.7 * value, 1.3 * value) for key, value in model.values.items()}
    values = np.random.default_rng(0).uniform(*np.array([*extents.values()]).T, (count, len(extents)))
    solution = Resting(model, extents, samples=count, details=True).solve(values.T.copy())
    assert (solution.status == Status.OK).all()
    return values, solution


def test_a_rest_that_always_lies_on_a_corner():
    values, solution = solved("slow_exit", 50)
    r, K, q, p, c, *speeds = values.T
    x = c / (p * q)
    effort = r * (1 - x / K) / q
    np.testing.assert_allclose(solution.reference[:2], [x, effort])
    sides = [(-r * x / K + np.emath.sqrt((r * x / K) ** 2 - 4 * k * p * q**2 * x * effort)).real / 2 for k in speeds]
    np.testing.assert_allclose(solution.reference[2], np.max(sides, axis=0))


def rests_by_enumeration(r, A, F, limit):
    """Each species is absent, below its limit, held on it, or above it. Yields the states and the stability."""
    for case in map(np.array, product(range(4), repeat=len(r))):
        free, held = (case == 1) | (case == 3), case == 2
        x = np.where(held, limit, 0.0)
        x[free] = np.linalg.solve(A[free][:, free], (r - F * (case == 3) - A @ x)[free])
        growth = r - A @ x
        if np.choose(case, [True, (x > 0) & (x < limit), (growth > 0) & (growth < F), x > limit]).all():
            own = np.linalg.eigvals(-x[free, None] * A[free][:, free]).real
            yield [*x, max([-np.inf, *own, *growth[case == 0]])]


def test_every_rest_among_three_switches():
    values, solution = solved("three_closures", 60)
    for sample, row in enumerate(values):
        r, A, F, limit = np.split(row, [3, 12, 15])
        ours = solution.details[:4, sample, solution.verdicts[sample] != ABSENT].T
        expected = list(rests_by_enumeration(r, A.reshape(3, 3), F, limit))
        np.testing.assert_allclose(*(sorted(np.round(rests, 9).tolist()) for rests in (ours, expected)), atol=1e-8)


def test_many_switches_against_a_steep_ramp():
    values, solution = solved("ring_of_closures", 6)
    assert ((solution.verdicts == STABLE).sum(axis=1) == 1).all()
    for (r, *K, d, F, limit), reference in zip(values, solution.reference.T, strict=True):

        def rates(_, x, r=r, K=K, d=d, F=F, limit=limit):
            return r * x * (1 - x / K) + d * (np.roll(x, -1) - x) - F * x * (1 + np.tanh(1e3 * (x - limit))) / 2

        end = solve_ivp(rates, (0, 300), np.full(5, 50.0), "LSODA", rtol=1e-8, atol=1e-8).y[:, -1]
        np.testing.assert_allclose(reference[:5], end, rtol=2e-4)
