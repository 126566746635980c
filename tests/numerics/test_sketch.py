import json
import pickle
import statistics

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sweep.numerics.sketch import Sketch

SHARES = np.array([0, 0.05, 0.25, 0.5, 0.75, 0.95, 1])
RNG = np.random.default_rng(0)
SHAPES = {
    "gamma": RNG.gamma(2, size=300_000),
    "normal": RNG.normal(size=300_000),
    "offset": 1e9 + RNG.random(300_000),
    "heavy": RNG.standard_cauchy(300_000) ** 3,
}


def sketched(*pieces, bins=2**14):
    """Each piece by itself, as on a worker."""
    whole = Sketch(bins)
    for piece in pieces:
        (part := Sketch(bins)).add(np.array(piece, float))
        whole.merge(pickle.loads(pickle.dumps(part)))
    return whole


@pytest.mark.parametrize("shape", SHAPES)
def test_quantiles_are_bounded_and_err_less_than_sampling_does(shape):
    values = SHAPES[shape]
    estimate, low, high = sketched(*np.array_split(np.sort(values), 7)).quantiles(SHARES)
    exact = np.quantile(values, SHARES)
    assert (low <= exact).all() and (exact <= high).all()
    ranks = np.searchsorted(np.sort(values), estimate) / len(values)
    assert abs(ranks - SHARES).max() < 0.25 * np.sqrt(0.05 * 0.95 / len(values))  # of the least standard error


@pytest.mark.parametrize("shape", SHAPES)
def test_long_pieces_which_are_counted_give_the_bins_of_short_ones_which_are_sorted(shape):
    values = SHAPES[shape]
    assert sketched(values).document() == sketched(*np.array_split(values, 20)).document()


def test_sums_of_many_full_significands_are_exact():
    values = np.nextafter(2, 0) - np.arange(5000) % 3 * 2.0**-52
    mean, sd, _ = sketched(values).moments()
    assert (mean, sd) == (
        statistics.mean(values.tolist()),
        pytest.approx(statistics.stdev(values.tolist()), rel=3e-16, abs=0),
    )


def test_the_kurtosis_is_that_of_the_values_to_the_width_of_a_bin():
    values = SHAPES["gamma"]
    assert sketched(values).moments()[2] == pytest.approx(stats.kurtosis(values, fisher=False), rel=2**-9)


def test_quantiles_land_on_ties_at_zero_and_at_the_ends():
    values = np.clip(np.where(abs(SHAPES["normal"]) < 0.1, -0.0, SHAPES["normal"]), -1.1, 1.3)
    assert sketched(values).quantiles(np.array([0.05, 0.5, 0.95]))[0].tolist() == [-1.1, 0, 1.3]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1e307, 1e307), min_size=2, max_size=60), st.integers(0, 60))
def test_any_split_gives_the_same_bits_and_the_exact_moments(values, cut):
    whole = sketched(values, bins=8)
    assert sketched(values[cut:][::-1], values[:cut], bins=8).document() == whole.document()
    assert Sketch.from_document(json.loads(json.dumps(whole.document()))).document() == whole.document()
    mean, sd, _ = sketched(values).moments()
    assert mean == statistics.mean(values)
    assert sd == pytest.approx(statistics.stdev(values), rel=3e-16, abs=1e-323)
    np.testing.assert_allclose(
        sketched(values).quantiles(SHARES)[0], np.quantile(values, SHARES), atol=1e-15 * max(map(abs, values)) + 1e-322
    )
