"""Rows that repeat or follow each other, of three standard normals. With y = a + 2b, S1 is 0.2, 0.8 and 0."""

import numpy as np
import pytest
from analytic import covers

import sweep
from sweep.results.statistics.dependence import Dependence, dependence_of, worth_of


def metropolis(rows, chains, rng):
    x, draws = rng.normal(size=(chains, 3)), []
    for _ in range(rows):
        step = x + 1.7 * rng.normal(size=x.shape)
        x = np.where((np.log(rng.random(chains)) < (x**2 - step**2).sum(axis=1) / 2)[:, None], step, x)
        draws.append(x)
    return np.swapaxes(draws, 0, 1)


def imported(x):
    return sweep.import_table(x, "a,b,c", results=x[:, 0] + 2 * x[:, 1], overwrite=True).compute()


@pytest.mark.parametrize("shuffled", [False, True])
def test_binned_indices_of_chains_are_unbiased_and_their_intervals_hold(shuffled):
    rng, rows = np.random.default_rng(0), 4000
    chains = rng.normal(size=(30, rows // 4, 3)).repeat(4, axis=1) if shuffled else metropolis(rows, 30, rng)
    store = imported(np.vstack([rng.permutation(chain) if shuffled else chain for chain in chains]))
    results = [sweep.sensitivity(store.isel(sample=slice(k * rows, (k + 1) * rows))) for k in range(30)]
    assert np.mean([result.S1.values[0] for result in results], axis=0) == pytest.approx([0.2, 0.8, 0], abs=0.02)
    assert np.mean([covers(result, "S1", [0.2, 0.8, 0]) for result in results]) > 0.88
    assert all("repeat another" in result.attrs["notes"][0] for result in results)


@pytest.mark.parametrize("method", ["binned", "delta", "pawn", "rbd_fast", "rsa", "prcc"])
def test_no_method_finds_an_effect_in_the_unused_parameter_of_a_chain(method):
    result = sweep.sensitivity(imported(metropolis(6000, 1, np.random.default_rng(1))[0]), method=method)
    assert result[result.attrs["indices"][0] + "_distinct"].values[0, 1:].tolist() == [True, False]
    assert "Markov chain" in result.attrs["notes"][0]


def test_the_autocorrelation_time_of_an_autoregression_that_never_repeats():
    from scipy.signal import lfilter

    x = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(1, 40_000)))
    assert dependence_of(x, np.arange(40_000.0)[None]).rows == pytest.approx(1.9 / 0.1, rel=0.5)
    assert dependence_of(x[:, :1000], x[:0]).notes(1000)[0].startswith("Warning")


def test_sorted_tables_grids_and_choices_are_no_chains():
    rng = np.random.default_rng(0)
    x = rng.random((3, 3000))
    by_output = x[:, x.sum(axis=0).argsort()]
    grid = np.indices((50, 60)).reshape(2, -1).astype(float)
    for table in (x, x[:, x[0].argsort()], by_output, grid, np.round(3 * x)):
        assert dependence_of(table, table.sum(axis=0, keepdims=True)) == Dependence()


def test_the_summary_of_a_chain_has_intervals_that_hold():
    rows = 4000
    store = imported(np.vstack(metropolis(rows, 30, np.random.default_rng(0))))
    tables = [sweep.info(store.isel(sample=slice(k * rows, (k + 1) * rows))) for k in range(30)]
    means = [table.query("statistic == 'mean'").iloc[0] for table in tables]
    assert np.mean([mean["low"] < 0 < mean["high"] for mean in means]) > 0.88  # as independent rows, about half
    assert all("independent ones" in table.attrs["notes"][0] for table in tables)


@pytest.mark.parametrize("taken", [100, 500, 1000, 3000])
def test_the_worth_of_draws_taken_from_an_autoregression(taken):
    lags = np.arange(1000)
    covariance = 0.8 ** abs(lags[:, None] - lags)
    chosen = np.resize(np.random.default_rng(0).permutation(1000), taken)
    assert worth_of(taken, 1000, 1000 / 9) == pytest.approx(1 / covariance[np.ix_(chosen, chosen)].mean(), rel=0.1)
