import numpy as np
import pytest
from scipy import stats

from sweep.results.statistics.intervals import clopper_pearson_interval, wilson_interval


@pytest.mark.parametrize(("count", "trials"), [(0, 10), (1, 1000), (37, 80), (10, 10)])
def test_binomial_intervals_equal_scipy(count, trials):
    share, test = count / trials, stats.binomtest(count, trials)
    assert wilson_interval(share, trials) == pytest.approx([share, *test.proportion_ci(method="wilson")])
    low = stats.beta.ppf(0.025, count, trials - count + 1) if count else 0
    high = stats.beta.ppf(0.975, count + 1, trials - count) if count < trials else 1
    assert clopper_pearson_interval(count / trials, trials) == pytest.approx([share, low, high])


def test_a_share_without_sampling_error_has_no_width():
    assert wilson_interval(0.25, np.inf).tolist() == [0.25] * 3
