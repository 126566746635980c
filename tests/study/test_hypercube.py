import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from sweep.study.designs.hypercube import unit_hypercube

NAMES = list("abcdefgh")


@pytest.mark.parametrize("samples", [1, 2, 3, 10, 64, 1001, 100_003])
def test_each_stratum_holds_one_sample(samples):
    unit = unit_hypercube(0, NAMES, samples, 0, samples)
    assert (np.sort(np.floor(unit * samples), axis=1) == np.arange(samples)).all()


def test_any_range_is_a_slice_of_the_whole():
    whole = unit_hypercube(3, NAMES, 10_007, 0, 10_007)
    for start, stop in [(0, 1), (5, 4100), (9999, 10_007)]:
        np.testing.assert_array_equal(unit_hypercube(3, NAMES, 10_007, start, stop), whole[:, start:stop])


def test_a_parameter_keeps_its_values_beside_others_and_changes_with_the_seed():
    alone = unit_hypercube(0, ["c"], 100, 0, 100)[0]
    np.testing.assert_array_equal(unit_hypercube(0, NAMES, 100, 0, 100)[2], alone)
    assert not np.isin(unit_hypercube(1, ["c"], 100, 0, 100), alone).any()


def test_a_stretch_of_a_huge_design_is_uniform_and_uncorrelated():
    unit = unit_hypercube(0, NAMES, 10**12, 7 * 10**11, 7 * 10**11 + 50_000)
    assert min(stats.kstest(row, "uniform").pvalue for row in unit) > 1e-3
    assert abs(np.corrcoef(unit) - np.eye(len(NAMES))).max() < 4 / np.sqrt(50_000)


@pytest.mark.parametrize("samples", [30, 500])
def test_it_fills_space_as_well_as_scipys(samples):
    ours = [qmc.discrepancy(unit_hypercube(seed, NAMES[:3], samples, 0, samples).T) for seed in range(300)]
    theirs = [qmc.discrepancy(qmc.LatinHypercube(3, rng=seed).random(samples)) for seed in range(300)]
    assert np.mean(ours) == pytest.approx(np.mean(theirs), rel=0.1)
