"""The committed stores of format 1. If a test here fails, mend the reader and not the store."""

import shutil

import numpy as np
import pytest
import xarray as xr
from support import ROOT
from test_store import COORDS, made_up

import sweep
from sweep.store.reading import flags_of, pipeline_of
from sweep.store.results import kept
from sweep.store.verifying import verify


@pytest.fixture(autouse=True)
def copies():
    shutil.copytree(ROOT / "tests" / "format_1", "old")


def test_the_study_has_its_closed_forms():
    dataset = sweep.open("old/study.zarr").compute()
    valid = (dataset["r"] > 0).values
    assert [flags_of(dataset["status"])[code] for code in dataset["status"].values] == [
        "ok" if each else "invalid" for each in valid
    ]
    assert valid.sum() == 110  # a twelfth of the range of r is negative
    assert np.isnan(dataset["x"][~valid]).all()
    ok = dataset.isel(sample=valid)
    r, capacity, mortality = ok["r"], ok["K"], ok["k"] * ok["α"]
    level, net = capacity * (1 - mortality / r), r - mortality
    np.testing.assert_allclose(ok["x"], np.maximum(level, 0))
    np.testing.assert_allclose(ok["yield"], mortality * np.maximum(level, 0))
    np.testing.assert_allclose(ok["equilibria_x"].sel(equilibrium="x"), level.where(net > 0))
    np.testing.assert_array_equal(ok["stable"], net > 0, strict=True)
    np.testing.assert_array_equal(ok["n_equilibria"], 1 + (net > 0))
    assert [flags_of(ok["regime"])[code] for code in ok["regime"].values] == ["x" if n > 0 else "extinct" for n in net]
    np.testing.assert_allclose(ok["x_path"], level / (1 + (level / 70 - 1) * np.exp(-net * ok["t"])), rtol=1e-5)
    assert (r.attrs["long_name"], r.attrs["unit"]) == ("growth rate", "1/year")


def test_every_variable_is_as_zarr_reads_it():
    ours, plain = sweep.open("old/study.zarr"), xr.open_zarr("old/study.zarr")
    assert len(ours.data_vars) == len(plain.data_vars)
    for array in plain.data_vars.values():
        np.testing.assert_array_equal(ours[array.attrs["name"]], array, strict=True)
    assert verify("old/study.zarr").query("stop > 0").empty


def test_the_pipeline_and_the_commands():
    dataset = sweep.open("old/study.zarr")
    stored, written = pipeline_of(dataset), sweep.Pipeline.load("old/study.toml")
    assert (stored.model, stored.vary, stored.trajectory.times) == (written.model, written.vary, (0, 1, 2))
    assert kept(dataset)["sensitivity"]["PRCC"].sel(parameter="r").item() > 0
    assert sweep.query(dataset, "stable", count=True) == ((dataset["r"] > dataset["k"] * dataset["α"]).sum())
    assert "yield" in set(sweep.info(dataset)["variable"])
    xr.testing.assert_equal(sweep.run(stored, "old/study.zarr", workers=1).compute(), dataset.compute())


def test_long_runs_thresholds_and_policies():
    dataset = sweep.open("old/analyses.zarr").compute()
    r = dataset["r"]
    numbers = {"yield_mean": 0.2 * (1 - 0.2 / r), "E_tip_above": r, "msy_E": r / 2, "msy_yield": r / 4}
    for name, expected in numbers.items():
        np.testing.assert_allclose(dataset[name], expected, rtol=1e-7)
    labels = {"settles_on": "equilibrium", "reached": "x", "E_kind_above": "transcritical", "msy_outcome": "found"}
    for name, label in labels.items():
        assert [flags_of(dataset[name])[code] for code in dataset[name].values] == [label] * 8
    assert pipeline_of(dataset).policy == sweep.Pipeline.load("old/analyses.toml").policy
    assert verify("old/analyses.zarr").query("stop > 0").empty


def test_every_shape_and_type():
    dataset = sweep.open("old/shapes.zarr")
    for name, expected in made_up(11).items():
        np.testing.assert_array_equal(dataset[name].values, expected, strict=True)
    assert {dim: dataset[dim].values.tolist() for dim in COORDS} == COORDS
    assert verify("old/shapes.zarr").query("stop > 0").empty


def test_a_status_stored_without_its_labels_still_has_a_report():
    assert "<h2" in sweep.report("old/shapes.zarr").read_text(encoding="utf-8")
