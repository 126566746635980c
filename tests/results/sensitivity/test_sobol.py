import numpy as np
import pytest
import xarray as xr
from analytic import CIRCLE, ISHIGAMI, ISHIGAMI_S1, ISHIGAMI_ST, covers, swept
from SALib.analyze import sobol as salib

import sweep
from sweep.results.sensitivity.sobol import estimates
from sweep.store.results import kept

G_WEIGHTS = np.array([0, 1, 4.5, 9, 99])
G_FUNCTION = "*".join(f"(abs(4*x{k} - 2) + {a})/{1 + a}" for k, a in enumerate(G_WEIGHTS))
G_RANGES = {f"x{k}": [0, 1] for k in range(5)}
G_PARTS = 1 / (3 * (1 + G_WEIGHTS) ** 2)
G_VARIANCE = np.prod(1 + G_PARTS) - 1


def test_ishigami_from_a_companion_design():
    result = sweep.sensitivity(swept(ISHIGAMI, CIRCLE), second_order=True)
    assert "companion Saltelli" in result.attrs["heading"]
    assert result.S1.values[0] == pytest.approx(ISHIGAMI_S1, abs=0.005)
    assert result.ST.values[0] == pytest.approx(ISHIGAMI_ST, abs=0.005)
    pair, nan = ISHIGAMI_ST[2], np.nan
    np.testing.assert_allclose(result.S2[0], [[nan, 0, pair], [0, nan, 0], [pair, 0, nan]], atol=0.01)


def test_the_g_function_from_a_stored_design():
    design = {"method": "saltelli", "samples": 16384, "second_order": True}
    result = sweep.sensitivity(swept(G_FUNCTION, G_RANGES, design=design))
    assert "the stored Saltelli design of 196,608 rows" in result.attrs["heading"]
    assert result.S1.values[0] == pytest.approx(G_PARTS / G_VARIANCE, abs=0.005)
    assert result.ST.values[0] == pytest.approx(G_PARTS / (1 + G_PARTS) * (1 + G_VARIANCE) / G_VARIANCE, abs=0.005)
    assert result.S2.values[0, 0, 1:] == pytest.approx(G_PARTS[0] * G_PARTS[1:] / G_VARIANCE, abs=0.01)


@pytest.mark.parametrize("method", ["lhs", "saltelli"])
def test_groups_of_the_g_function(method):
    groups = {"odd": ["x1", "x3"], "even": ["x0", "x4"]}
    store = swept(G_FUNCTION, G_RANGES, groups=groups, design={"method": method, "samples": 8192})
    result = sweep.sensitivity(store, second_order=True)
    parts = np.array([np.prod(1 + G_PARTS[members]) - 1 for members in ([0, 4], [1, 3], [2])])
    assert result.parameter.values.tolist() == ["even", "odd", "x2"]
    assert result.S1.values[0] == pytest.approx(parts / G_VARIANCE, abs=0.01)
    assert result.ST.values[0] == pytest.approx(parts / (1 + parts) * (1 + G_VARIANCE) / G_VARIANCE, abs=0.01)
    assert result.S2.values[0, 0, 1] == pytest.approx(parts[0] * parts[1] / G_VARIANCE, abs=0.01)


def test_a_sum_of_other_distributions_splits_by_their_variances():
    vary = {
        "a": {"dist": "normal", "mean": 3, "sd": 2},
        "b": {"dist": "gamma", "shape": 3, "scale": 1},
        "c": {"dist": "integer", "low": 1, "high": 6},
    }
    variances = np.array([4, 3, 35 / 12])
    result = sweep.sensitivity(swept("a + b + c", vary))
    assert result.S1.values[0] == pytest.approx(variances / variances.sum(), abs=0.003)
    assert result.ST.values[0] == pytest.approx(variances / variances.sum(), abs=0.003)


def test_correlated_parameters_have_indices_as_one_group():
    normal = {name: {"dist": "normal", "mean": 0, "sd": 1} for name in "abc"}
    store = swept("a + b + c", normal, correlations={"a": {"b": 0.5}}, groups={"pair": ["a", "b"]})
    pair = 2 + 4 * np.sin(np.pi * 0.5 / 6)
    result = sweep.sensitivity(store, method="sobol")
    assert result.S1.values[0] == pytest.approx(np.array([pair, 1]) / (pair + 1), abs=0.003)


def test_our_estimators_equal_salib_on_the_same_rows():
    store = swept(ISHIGAMI, CIRCLE, design={"method": "saltelli", "samples": 500, "second_order": True})
    y, result = store.y.values, sweep.sensitivity(store)
    theirs = salib.analyze({"num_vars": 3, "names": list("abc")}, y, num_resamples=2, seed=1)
    ours = estimates(y.reshape(500, 8), 3, 0.95)
    for index in ("S1", "ST", "S2"):
        filled = ~np.isnan(theirs[index])
        np.testing.assert_allclose(ours[index][0][filled], theirs[index][filled], atol=1e-12)
        np.testing.assert_allclose(result[index].values[0][filled], theirs[index][filled], atol=1e-12)


def test_intervals_cover_the_truth_about_95_times_in_100():
    store = swept(ISHIGAMI, CIRCLE).compute().drop_encoding()
    results = [sweep.sensitivity(store, samples=1024, seed=seed, second_order=True) for seed in range(120)]
    for index, truth in {"S1": ISHIGAMI_S1, "ST": ISHIGAMI_ST}.items():
        assert 0.91 < np.mean([covers(result, index, truth) for result in results]) < 0.985
    assert 0.89 < np.mean([covers(result, "S2", ISHIGAMI_ST[2])[0, 2] for result in results]) < 0.995


def test_the_same_seed_gives_the_same_result_even_seed_0():
    store = swept(ISHIGAMI, CIRCLE, design={"samples": 100, "seed": 5})
    first, again = (sweep.sensitivity(store, seed=0, samples=256, workers=workers) for workers in (1, 3))
    xr.testing.assert_identical(first, again)
    assert (sweep.sensitivity(store, samples=256).S1 != first.S1).all()


def test_precision_grows_the_design_until_the_intervals_are_that_narrow():
    store = swept(ISHIGAMI, CIRCLE)
    coarse, fine = (sweep.sensitivity(store, precision=width) for width in (0.1, 0.01))
    assert fine.attrs["rows"] > 4 * coarse.attrs["rows"]
    assert max((fine.S1_high - fine.S1_low).max(), (fine.ST_high - fine.ST_low).max()) <= 0.01
    np.testing.assert_array_equal(fine.S1, sweep.sensitivity(store, samples=fine.base.item(-1)).S1)


def test_a_precision_out_of_reach_is_admitted(monkeypatch):
    monkeypatch.setattr("sweep.results.sensitivity.companion.MOST_VALUES", 20_000)
    assert "was not reached" in sweep.sensitivity(swept(ISHIGAMI, CIRCLE), precision=1e-4).attrs["notes"][0]


def test_noise_is_marked_and_convergence_shown():
    result = sweep.sensitivity(swept(ISHIGAMI, CIRCLE), samples=4096, confidence=0.999)
    assert result.S1_distinct.values[0].tolist() == [True, True, False]
    assert result.base.values.tolist() == [256, 512, 1024, 2048, 4096]
    assert result.width[0, -1] < result.width[0, 0] / 3
    np.testing.assert_allclose(result.ST_by_base[..., -1], result.ST)


def test_results_are_kept_in_the_store():
    result = sweep.sensitivity(swept(ISHIGAMI, CIRCLE), samples=64)
    (stored,) = kept(sweep.open("s.zarr")).values()
    xr.testing.assert_identical(stored, result)
    assert set(xr.open_zarr("s.zarr").data_vars) == {"a", "b", "c", "status", "y"}


def test_a_model_with_equilibria():
    """Without collapse Schaefer's yield is q E K (1 - q E/r): a product of K and a function of E."""
    pipeline = sweep.Pipeline(
        model="schaefer", design={"samples": 2000}, vary={"K": [50, 150], "E": [0, 71], "p": [1, 2]}
    )
    result = sweep.sensitivity(sweep.run(pipeline, "s.zarr"))
    of_k, of_e = (100**2 / 12) / 100**2, (1 / 30) / (1 / 36) - 1  # squared coefficients of variation
    total = of_k + of_e + of_k * of_e
    assert result.S1.sel(output="yield").values == pytest.approx([of_k / total, of_e / total, 0], abs=0.003)
    assert result.verdict.to_series().to_dict() == {
        "exists": "constant",
        "stable": "constant",
        "yield": "ok",
        "net_revenue": "ok",
    }
