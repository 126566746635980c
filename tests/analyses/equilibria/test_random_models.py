import numpy as np
import pytest
from random_models import KINDS, Independent, random_model

from sweep.analyses.equilibria.labels import STABLE
from sweep.analyses.equilibria.solver import Solver


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_roots_are_roots_stability_is_lapacks_and_none_is_missed(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    model = random_model(kind, rng)
    check, n = Independent(model), len(model.states)
    factors = rng.uniform(0.9, 1.6, (len(model.values), 40))
    factors[:, 0] = 1  # the model as drawn, which is known to have a root
    values = np.array(list(model.values.values()))[:, None] * factors
    extents = dict.fromkeys(model.values, (1e-3, 1e3))
    solution = Solver(model, extents, details=True).solve(values)
    assert (solution.status == 1).all()
    checked = sought = 0  # roots with several states present: the origin proves little
    for sample, p in enumerate(values.T):
        listed = solution.verdicts[sample] > 0
        points, rates = solution.details[:n, sample, listed].T, solution.details[n, sample, listed]
        assert len(np.unique(points.round(9), axis=0)) == solution.n_equilibria[sample]
        for x, rate, verdict in zip(points, rates, solution.verdicts[sample, listed], strict=True):
            assert (x >= 0).all()
            assert check.is_root(x, p, 1e-10)
            assert rate == pytest.approx(check.largest_real_part(x, p), rel=1e-8, abs=1e-11)
            assert (verdict == STABLE) == (rate < 0)
            checked += np.count_nonzero(x) > 1
        for x in check.search(p, rng, starts=20) if sample < 5 else ():
            assert np.isclose(points, x, rtol=1e-6, atol=0).all(axis=1).any(), x
            sought += np.count_nonzero(x) > 1
    assert checked >= 10
    assert sought > 0
    brief = Solver(model, extents).solve(values)  # skips the Jacobians of invaded equilibria
    np.testing.assert_array_equal(brief.verdicts, solution.verdicts)
    np.testing.assert_array_equal(brief.reference, solution.reference)
