"""The methods that work on stored rows, and Morris's."""

import numpy as np
import pytest
import xarray as xr
from analytic import CIRCLE, ISHIGAMI, ISHIGAMI_S1, UNIT, covers, formulas, swept
from SALib.analyze import delta, morris, pawn, rbd_fast, rsa
from scipy import stats
from scipy.integrate import quad

import sweep
from sweep import SweepError
from sweep.results.sensitivity.binned import Bins, Sums
from sweep.study.tables import GIVEN_DATA

PROBLEM = {"num_vars": 3, "names": list("abc")}
NORMAL = {name: {"dist": "normal", "mean": 0, "sd": 1} for name in "abc"}


def rows_of(store):
    return store[list("abc")].to_dataarray().values.T, store.y.values


@pytest.mark.parametrize("method", ["lhs", "random", "sobol", "saltelli"])
def test_binned_indices_of_ishigami(method):
    result = sweep.sensitivity(swept(ISHIGAMI, CIRCLE, design={"method": method, "samples": 60_000}), method="binned")
    assert result.S1.values[0] == pytest.approx(ISHIGAMI_S1, abs=0.01)
    assert result.S1_distinct.values[0].tolist() == [True, True, False]


def test_binned_sums_equal_salib_on_the_same_rows():
    x, y = np.random.default_rng(0).random((2, 1000))
    y += np.sin(5 * x)
    edges, parts = np.sort(x)[50::50], np.arange(1000) % 40
    sums = Sums([Bins(edges, wide=False)])
    for piece in np.array_split(np.arange(1000), 7):
        sums.add([parts[piece] * 20 + np.searchsorted(edges, x[piece], "right")], parts[piece], y[piece])
    assert sums.indices(0.95, exact=True)[0, 0] == pytest.approx(delta.sobol_first(y, x, np.linspace(0, 1000, 21)))


def test_salib_methods_equal_salib_on_the_same_rows():
    store = swept(ISHIGAMI, CIRCLE, design={"samples": 2500})
    x, y = rows_of(store)
    expected = {
        ("pawn", "PAWN"): pawn.analyze(PROBLEM, x, y)["median"],
        ("rbd_fast", "S1"): rbd_fast.analyze(PROBLEM, x, y, num_resamples=2)["S1"],
        ("rsa", "CvM"): rsa.rsa(x, y, 10, "Y").mean(axis=0) / (2500 * 0.1 * 0.9),
    }
    for (method, index), values in expected.items():
        np.testing.assert_allclose(sweep.sensitivity(store, method=method)[index][0], values, rtol=1e-8)


def test_prcc_equals_the_correlation_of_rank_residuals():
    store = swept("exp(3*a) - 5*b + sin(40*c)", correlations={"a": {"b": 0.6}})
    x, y = rows_of(store)
    ranks, result = stats.rankdata(np.column_stack([x, y]), axis=0), sweep.sensitivity(store, method="prcc")
    for k in range(3):
        others, pair = np.column_stack([np.ones(len(y)), np.delete(ranks[:, :3], k, axis=1)]), ranks[:, [k, 3]]
        residuals = pair - others @ np.linalg.lstsq(others, pair)[0]
        assert result.PRCC.values[0, k] == pytest.approx(stats.pearsonr(*residuals.T).statistic)
    assert result.PRCC_distinct.values[0, 1]
    assert result.PRCC_high[0, 1] < 0


def share_in_harmonics(count):
    """Of a normal variable's variance, in the first terms of the cosine series of its quantile function.

    RBD-FAST sorts the rows up and down again, and so estimates just that part of each index.
    """

    def coefficient(k):
        return quad(lambda z: z * np.cos(k * np.pi * stats.norm.cdf(z)) * stats.norm.pdf(z), -9, 9, limit=200)[0]

    return 2 * sum(coefficient(k) ** 2 for k in range(1, count + 1))


@pytest.mark.parametrize(("method", "rows"), [("binned", 2000), ("rbd_fast", 2500), ("prcc", 3000), ("prcc", 300)])
def test_intervals_cover_the_truth_about_95_times_in_100(method, rows):
    trials = 200
    design = {"method": "random", "samples": trials * rows}
    store = swept("2*a + b + c + d", NORMAL | {"d": NORMAL["a"]}, design=design).drop_vars("d").compute()
    shares = np.array([4, 1, 1]) / 7
    spearman = 6 / np.pi * np.arcsin(np.sqrt(shares) / 2)
    truth = spearman / np.sqrt(1 - (spearman**2).sum() + spearman**2) if method == "prcc" else shares
    if method == "rbd_fast":
        truth = shares * share_in_harmonics(10)
    pieces = (store.isel(sample=slice(k * rows, (k + 1) * rows)) for k in range(trials))
    results = [sweep.sensitivity(piece, method=method) for piece in pieces]
    hits = np.array([covers(result, result.attrs["indices"][0], truth) for result in results])
    # The three intervals of a trial miss almost independently, so allow three binomial standard errors: 2.7 points.
    assert hits.mean() == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / hits.size))


@pytest.mark.parametrize("method", GIVEN_DATA)
def test_every_method_tells_an_effect_from_none_whatever_the_chunks(method):
    pipeline = formulas("a + 0.3*b", UNIT | {"b": {"values": [0, 1]}}, design={"samples": 3000})
    options = {"method": method, "seed": 0, "confidence": 0.995} | ({} if method == "binned" else {"samples": 2200})
    stores = [sweep.run(pipeline, f"{size}.zarr", chunk_size=size) for size in (700, 3000)]
    result, again = (sweep.sensitivity(store, **options) for store in stores)
    xr.testing.assert_allclose(result, again, rtol=1e-9)
    assert result[result.attrs["indices"][0] + "_distinct"].values[0].tolist() == [True, True, False]
    assert method == "binned" or "subsample of 2,200 of 3,000" in result.attrs["notes"][0]


def test_correlated_parameters_default_to_given_data_and_say_what_that_means():
    store = swept("a", NORMAL, correlations={"a": {"b": 0.6}}, design={"samples": 40_000})
    result = sweep.sensitivity(store)
    assert result.attrs["method"] == "binned"
    assert result.S1.values[0] == pytest.approx([1, (2 * np.sin(np.pi * 0.1)) ** 2, 0], abs=0.015)
    assert "correlated" in result.attrs["notes"][0]


def test_a_full_grid_gives_exact_shares():
    vary = {"a": {"values": [0, 1, 2]}, "b": {"values": [-1, 1]}}
    result = sweep.sensitivity(swept("a + b + a*b", vary, design={"method": "grid"}))
    assert result.S1.values[0] == pytest.approx(np.array([2 / 3, 4]) / (2 / 3 + 4 + 2 / 3))
    assert (result.S1_low == result.S1_high).all()


def test_a_crossed_grid_counts_draws_not_rows():
    vary = UNIT | {"a": {"low": 0, "high": 1, "levels": 101}}
    result = sweep.sensitivity(swept("a + b", vary, design={"samples": 400, "grid": ["a"], "method": "random"}))
    assert covers(result, "S1", [0.505, 0.495, 0]).all()
    assert not result.S1_distinct.values[0, 2]


def test_morris_equals_salib_and_the_slopes_of_a_plane():
    vary = {"a": [0, 2], "b": [-1, 1], "c": [5, 6]}
    store = swept({"y": "a*b + c^2", "plane": "3*a - b"}, vary, design={"method": "morris", "samples": 50, "levels": 6})
    result = sweep.sensitivity(store)
    theirs = morris.analyze(dict(PROBLEM), *rows_of(store), num_levels=6)
    for index in ("mu", "mu_star", "sigma"):
        np.testing.assert_allclose(result[index].sel(output="y"), theirs[index])
    assert result.mu.sel(output="plane").values == pytest.approx([6, -2, 0])
    assert result.mu_star_distinct.sel(output="plane").values.tolist() == [True, True, False]


def test_a_morris_group_has_only_mu_star():
    store = swept("2*a + 5*c", groups={"pair": ["a", "b"]}, design={"method": "morris", "samples": 20})
    result = sweep.sensitivity(store)
    assert result.mu_star.values[0] == pytest.approx([2, 5])
    assert np.isnan(result.mu.values[0]).tolist() == [True, False]


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ({}, {"method": "morris"}, 'method = "morris"'),
        ({}, {"method": "sobol", "where": "a > 0.5"}, "no longer independent. Use --method binned"),
        ({}, {"method": "sobol", "undefined": "drop"}, "Use --method binned"),
        ({}, {"method": "pawn", "precision": 0.1}, "belong to Sobol"),
        ({}, {"method": "sobl"}, "Did you mean 'sobol'"),
        ({}, {"outputs": "z"}, "not in the store"),
        ({}, {"outputs": "status"}, "is a label"),
        ({}, {"where": "a > 2"}, "no sample meets"),
        ({}, {"where": "a > 0.99"}, "too few rows"),
        ({}, {"fill": 0, "undefined": "drop"}, "Keep one"),
        ({}, {"model": "f.py:f"}, "holds its equations"),
        ({"correlations": {"a": {"c": 0.3}}}, {"method": "sobol"}, "a and c are correlated"),
        ({"design": {"method": "grid", "levels": 3}}, {"method": "sobol"}, "Use --method binned"),
        ({"design": {"method": "morris", "samples": 9}}, {"method": "prcc"}, "only --method morris"),
        ({"design": {"method": "saltelli", "samples": 4}}, {}, "base of 32 or more"),
    ],
)
def test_a_wrong_pairing_is_refused_with_the_alternative(tables, options, message):
    with pytest.raises(SweepError, match=message):
        sweep.sensitivity(swept("a + b", **tables), **options)


def test_a_wrong_plan_is_refused_before_the_sweep(tmp_path):
    for planned, message in [({"method": "morris"}, "trajectories"), ({"outputs": ["yy"]}, "Did you mean 'y'")]:
        with pytest.raises(SweepError, match=message):
            swept("a", sensitivity=planned)
    assert not list(tmp_path.iterdir())
