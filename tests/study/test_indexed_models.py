"""An indexed model through a sweep and all that follows, against its twin that is written out by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import command

import sweep

SPECIES = ["cod", "sprat"]
INDEXED = sweep.Model(
    name="pair",
    dimensions={"species": SPECIES},
    parameters={
        "r": {"over": "species", "value": [0.8, 1.1], "about": "growth rate"},
        "A": {"over": ["species", "species"], "value": [[1, 0], [0.3, 1]]},
        "F": 0.1,
    },
    states={
        "x": {
            "over": "i in species",
            "rate": "x[i]*(r[i] - F - sum(A[i, j]*x[j] for j in species))",
            "initial": [0.2, 0.3],
            "about": "biomass",
        }
    },
    outputs={"catch": {"over": "species", "value": "F*x"}, "yield": "sum(catch)"},
)
TWIN = sweep.Model(
    parameters={"r1": 0.8, "r2": 1.1, "a": 0.3, "F": 0.1},
    states={
        "x1": {"rate": "x1*(r1 - F - x1)", "initial": 0.2},
        "x2": {"rate": "x2*(r2 - F - a*x1 - x2)", "initial": 0.3},
    },
    outputs={"yield": "F*(x1 + x2)"},
)
COURSE = {"until": 5, "times": [0, 2, 5]}
WEIGHTS = sweep.Model(
    dimensions={"age": 12, "sex": ["f", "m"]},
    parameters={"k": {"over": "sex", "value": [0.2, 0.3]}, "W": {"over": "age, sex", "value": "age - 1"}},
    outputs={"w": {"over": "age, sex", "value": "W*(1 - exp(-k*age))"}, "total": "sum(w)"},
)


def weights(**keys):
    return sweep.Pipeline(**{"model": WEIGHTS, "design": {"samples": 64}, "vary": {"k": "20%"}} | keys)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    study = sweep.Pipeline(
        model=INDEXED,
        design={"samples": 300},
        vary={"r": "30%", "A[sprat, cod]": [0.1, 2], "F": [0, 0.3]},
        groups={"growth": ["r"]},
        trajectory=COURSE | {"below": {"x": 0.1}},
    )
    sweep.run(study, store := tmp_path_factory.mktemp("indexed") / "pair.zarr", chunk_size=128, workers=1)
    return store


def test_it_equals_its_written_out_twin(path):
    rows = sweep.query(path, columns="r, A[sprat,cod], F").drop(columns="sample")
    rows.set_axis(["r1", "r2", "a", "F"], axis=1).to_csv("rows.csv", index=False)
    study = sweep.Pipeline(model=TWIN, design={"method": "table", "file": "rows.csv"}, trajectory=COURSE)
    twin, indexed = sweep.run(study, "twin.zarr", workers=1), sweep.open(path)
    assert 0 < twin["stable"].mean() < 1
    for name in ("yield", "max_real", "stable", "regime", "n_equilibria", "total_catch"):
        np.testing.assert_allclose(indexed[name], twin[name], rtol=1e-6)
    for k, label in enumerate(SPECIES, 1):
        for suffix in ("", "_final", "_path"):
            np.testing.assert_allclose(indexed[f"x{suffix}"].sel(species=label), twin[f"x{k}{suffix}"], rtol=1e-6)
    np.testing.assert_allclose(indexed["x"].sel(species="cod"), rows["r[cod]"] - rows["F"])


def test_the_store_has_one_variable_for_each_family(path):
    for store in (sweep.open(path), xr.open_zarr(path)):
        assert store["species"].values.tolist() == SPECIES
        assert (
            store["x"].dims == store["catch"].dims == store["r"].dims == store["x_falls"].dims == ("sample", "species")
        )
        assert store["x_path"].dims == ("sample", "t", "species")
        assert store["x_final"].attrs["long_name"].startswith("x at")
        assert [name for name in store.data_vars if "[" in name] == ["A[sprat,cod]"]


def test_queries_name_elements_and_take_sums(path):
    store = sweep.open(path).compute()
    x, rich = store["x"], (store["x"].sum("species") > 1).values
    for source in (path, sweep.open(path), store):
        table = sweep.query(source, "sum(x) > 1", columns="x, A[sprat, cod], max(x[i]/r[i] for i in species)")
        assert list(table)[1:4] == ["x[cod]", "x[sprat]", "A[sprat,cod]"]
        np.testing.assert_array_equal(table.iloc[:, 1:3], x[rich])
        np.testing.assert_allclose(table.iloc[:, 4], (x / store["r"]).max("species")[rich])
    assert sweep.query(path, "any(x_falls)", count=True) == store["x_falls"].any("species").sum()
    assert sweep.query(path, 'regime == "x[sprat]+x[cod]"', count=True) == (x > 0).all("species").sum()
    assert sweep.query(path, "A[cod,sprat] == 0 and A[cod,cod] == 1", count=True) == 300
    assert sweep.query(store.sel(species="cod"), "x > 0.7", count=True) == (x.sel(species="cod") > 0.7).sum()
    with pytest.raises(sweep.SweepError, match=r"Say which, as in x\[cod\]"):
        sweep.query(path, "x > 1")


def test_an_indexed_parameter_is_one_group(path):
    result = sweep.sensitivity(path, "x", samples=512, workers=1)
    assert result["output"].values.tolist() == ["x[cod]", "x[sprat]"]
    growth, fishing = 0.48**2, 0.3**2  # x[cod] = r[cod] - F, and a uniform variance goes as its width squared
    found = result["ST"].sel(output="x[cod]", parameter=["growth", "A[sprat,cod]", "F"])
    np.testing.assert_allclose(found, np.array([growth, 0, fishing]) / (growth + fishing), atol=0.03)


def test_the_report_shows_the_equations_as_written(path):
    page = sweep.report(path, "pair.html").read_text()
    assert "∑" in page
    assert "for each i in species" in page
    assert "Not drawn" not in page


def test_a_family_varies_element_by_element_and_an_element_has_its_way():
    study = weights(
        vary={"W": "10%", "W[1,f]": [0, 1], "k": [0, 1]}, set={"k[m]": 0.5}, correlations={"W[2,f]": {"k[f]": 0.5}}
    )
    assert "W[1,m]" not in study.vary  # which is 0
    assert (study.vary["W[3,m]"].low, study.vary["W[1,f]"].high) == (1.8, 1)
    store = sweep.run(study, "w.zarr", workers=1)
    np.testing.assert_allclose(store["w"].sel(age=1, sex="f"), store["W[1,f]"] * -np.expm1(-store["k[f]"]))
    np.testing.assert_allclose(store["w"].sel(age=4, sex="m"), store["W[4,m]"] * -np.expm1(-2))


def test_a_family_that_is_set_for_a_run_is_no_longer_varied_and_has_no_zeros_left():
    store = sweep.run(weights(vary={"k": "20%", "W": "20%"}), "w.zarr", set={"W": 2}, workers=1)
    np.testing.assert_allclose(store["w"], (-2 * np.expm1(-store["k"] * store["age"])).transpose(*store["w"].dims))


def test_correlations_pair_like_elements():
    model = INDEXED.model_dump()
    study = sweep.Pipeline(
        model=model,
        design={"samples": 8},
        vary={"r": "9%", "x_initial": "9%"},
        correlations={"r": {"x_initial": 0.3, "r": 0.2}},
    )
    assert study.correlations == {
        "r[cod]": {"x_initial[cod]": 0.3, "r[sprat]": 0.2},
        "r[sprat]": {"x_initial[sprat]": 0.3},
    }


def test_a_grid_and_a_table_of_elements():
    grid = sweep.run(weights(design={"method": "grid", "levels": 3}), "grid.zarr", workers=1)
    assert grid["w"].dims == ("k[f]", "k[m]", "age", "sex")
    rows = sweep.query(grid.isel({"k[f]": [0]}), columns="k, w[2,m]")
    np.testing.assert_allclose(rows["w[2,m]"], -np.expm1(-2 * np.array([0.24, 0.3, 0.36])))
    pd.DataFrame({"W[2, m]": [1.0, 2.0]}).to_csv("rows.csv", index=False)
    table = sweep.run(weights(design={"method": "table", "file": "rows.csv"}, vary={}), "table.zarr", workers=1)
    np.testing.assert_allclose(table["w"].sel(age=2, sex="m"), -np.expm1(-0.6) * np.array([1, 2]))


def test_a_table_cannot_vary_a_zero_of_a_matrix_unnoticed():
    pd.DataFrame({"W[1,m]": [1.0, 2.0], "k[f]": 0.1}).to_csv("rows.csv", index=False)
    with pytest.raises(sweep.SweepError, match="keep_zeros"):
        sweep.run(weights(design={"method": "table", "file": "rows.csv"}, vary={}), "table.zarr")


def test_other_values_of_an_element_are_another_study():
    sweep.run(weights(), "w.zarr", workers=1)
    sweep.run(weights(), "w.zarr", workers=1)
    keys = WEIGHTS.model_dump()
    keys["parameters"]["W"]["value"] = "age"
    with pytest.raises(sweep.SweepError, match=r"another study: model\.parameters\.W\.value"):
        sweep.run(weights(model=keys), "w.zarr")


def test_a_profile_draws_the_median_of_each_element():
    store = sweep.run(weights(), "w.zarr", workers=1)
    drawn = sweep.plots.profile(store, "w").lines[0].get_ydata()
    np.testing.assert_allclose(drawn, np.median(store["w"], axis=0).ravel(), rtol=1e-2)


def test_the_summary_of_a_long_family_is_short():
    sweep.run(weights(), "w.zarr", workers=1)
    shown = [line.split()[0] for line in command("info", "w.zarr").stdout.splitlines() if line.startswith("w[")]
    assert (len(shown), shown[0], shown[-1]) == (5, "w[1,f]", "w[12,m]")
    assert sweep.info("w.zarr")["variable"].str.startswith("w[").sum() == 24 * 9
