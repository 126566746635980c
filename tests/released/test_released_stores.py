"""Version 0.1.0 wrote these stores. Today's code must store the same under the same names, and finish what it began."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import ROOT

import sweep
import sweep.plots
from sweep.status import Status

STUDIES = Path(__file__).parent / "studies"
CORRECTED = STUDIES.with_name("corrected")
NAMES = sorted(path.stem for path in STUDIES.glob("*.toml"))


def unpacked(name, state, folder=STUDIES):
    shutil.unpack_archive(folder / f"{name}.{state}.zip", f"{state}.zarr")
    return f"{state}.zarr"


def meanings(array):
    attrs = array.attrs
    return set(zip(attrs.get("flag_values", ()), attrs.get("flag_meanings", "").split(), strict=True))


def assert_holds_all_of(store, released):
    """Plain xarray reads both, so that a change to our reader cannot hide one to our writer."""
    ours, theirs = xr.open_zarr(store).compute(), xr.open_zarr(released).compute()
    assert theirs.attrs.keys() <= ours.attrs.keys()
    for name, old in theirs.variables.items():
        new = ours.variables[name]
        assert (new.dims, new.dtype) == (old.dims, old.dtype), name
        assert meanings(old) <= meanings(new), name
        for key in old.attrs.keys() & {"name", "role", "unit"}:
            assert new.attrs[key] == old.attrs[key], name
        if old.dtype.kind == "f":
            # Another processor may take other steps: allow ten times the integrator's tolerance, on values near 1.
            # An optimal path is good only to its mesh, which another build of IPOPT may refine differently.
            rtol = 1e-4 if name.startswith("path_") else 1e-6
            np.testing.assert_allclose(new, old, rtol=rtol, atol=1e-9, err_msg=name)
        else:
            np.testing.assert_array_equal(new, old, err_msg=name)


@pytest.mark.parametrize("name", NAMES)
def test_a_new_run_stores_what_the_release_stored(name):
    sweep.run(STUDIES / f"{name}.toml", "new.zarr", workers=1)
    assert_holds_all_of("new.zarr", unpacked(name, "finished"))


@pytest.mark.parametrize("name", ["study", "analyses"])
def test_the_stores_of_format_1_are_reproduced(name):
    folder = next((ROOT / "tests").rglob("format_1"))
    sweep.run(folder / f"{name}.toml", "new.zarr", workers=1, indices=False)
    assert_holds_all_of("new.zarr", folder / f"{name}.zarr")


@pytest.mark.parametrize("name", NAMES)
def test_an_unfinished_store_is_resumed(name):
    store = unpacked(name, "unfinished")
    assert np.count_nonzero(xr.open_zarr(store)["status"]) == 2  # one chunk
    done = Path(store, "status/c/0")
    written = done.stat().st_mtime_ns
    sweep.run(STUDIES / f"{name}.toml", store, workers=1)
    assert done.stat().st_mtime_ns == written
    assert_holds_all_of(store, unpacked(name, "finished"))
    assert sweep.verify(store).empty


def test_a_store_is_resumed_under_the_labels_that_it_began_with():
    folder = STUDIES.with_name("relabelled")
    assert sweep.run(folder / "stages.toml", "new.zarr", workers=1).sizes["equilibrium"] == 2
    store = unpacked("stages", "unfinished", folder)
    sweep.run(folder / "stages.toml", store, workers=1)
    assert_holds_all_of(store, unpacked("stages", "finished", folder))


def resumed_with_warning(name, warning):
    store = unpacked(name, "unfinished", CORRECTED)
    before = xr.open_zarr(store).isel(sample=slice(2)).compute()
    with pytest.warns(UserWarning, match=warning):
        results = sweep.run(CORRECTED / f"{name}.toml", store, workers=1).compute()
    xr.testing.assert_equal(xr.open_zarr(store).isel(sample=slice(2)).compute(), before)
    assert (results["status"] == 1).all() and sweep.verify(store).empty
    with pytest.warns(UserWarning, match=warning):  # the store keeps it, once
        assert sweep.run(CORRECTED / f"{name}.toml", store, workers=1).attrs["notes"] == results.attrs["notes"]
    return results


def test_a_collapse_that_the_store_has_no_label_for_is_corrected_with_a_warning():
    results = resumed_with_warning("collapse", "Version 0.1 began.*--overwrite")
    assert list(results["equilibrium"].values) == ["prey", "prey+predator"]
    new = results.isel(sample=slice(2, None))
    F = new["F"].values
    assert F.min() < 1 < F.max()
    np.testing.assert_allclose(new["yield"], F * np.maximum(1 - F, 0))
    np.testing.assert_array_equal(new["n_equilibria"], np.where(F < 1, 3, 1))
    assert (0, "extinct") in meanings(new["regime"])
    assert sweep.run(CORRECTED / "collapse.toml", "unfinished.zarr", overwrite=True).attrs["notes"] == []


def test_a_harvest_rule_with_a_mere_corner_is_resumed_without_a_warning():
    new = sweep.run(CORRECTED / "quota.toml", unpacked("quota", "unfinished", CORRECTED), workers=1)
    assert new.sizes["equilibrium"] == 29
    F, under_quota = new["F"].values, (1 + np.sqrt(1 - 4 * 0.2)) / 2
    np.testing.assert_allclose(new["x"], np.where(F * under_quota > 0.2, under_quota, 1 - F))


@pytest.mark.parametrize("design", ["saltelli", "morris"])
def test_a_function_with_its_own_noise_is_resumed_but_has_no_indices(design):
    resumed_with_warning(f"noisy_{design}", "no Sobol or Morris indices")
    with pytest.raises(sweep.SweepError, match="credit noise"):
        sweep.sensitivity("unfinished.zarr")
    with pytest.raises(sweep.SweepError, match="credit noise"):
        sweep.run(CORRECTED / f"noisy_{design}.toml", "unfinished.zarr", overwrite=True)
    assert sweep.verify("unfinished.zarr").empty


def test_a_conserved_total_that_nothing_fixes_is_finished_as_a_continuum():
    store = unpacked("closed", "unfinished", CORRECTED)
    with pytest.warns(UserWarning, match="conserve a total.*`initial`.*--overwrite"):
        results = sweep.run(CORRECTED / "closed.toml", store, workers=1)
    assert (results["status"] == Status.NOT_ISOLATED).all() and sweep.verify(store).empty


def test_a_function_that_mixed_its_samples_up_is_resumed_one_sample_at_a_time():
    new = resumed_with_warning("mixing", "mixes up.*--overwrite").isel(sample=slice(2, None))
    np.testing.assert_allclose(new["yield"], new["E"] * np.maximum(1 - new["E"] / new["r"], 0))


def test_the_indices_of_a_finished_store_are_doubted_until_its_function_is_tried(monkeypatch):
    monkeypatch.setattr("sweep.model.function._NAMED", {})  # as in a new process
    store = unpacked("noisy_indices", "finished", CORRECTED)
    with pytest.warns(UserWarning, match="credit the noise"):
        sweep.plots.sensitivity_bars(store)
    assert "credit the noise" in sweep.sensitivity(store).attrs["notes"][0]
    with pytest.raises(sweep.SweepError, match="credit noise"):
        sweep.sensitivity(store, model=f"{CORRECTED}/noisy.py:noisy")
    with pytest.raises(sweep.SweepError, match="credit noise"):  # not those that it has kept
        sweep.plots.sensitivity_bars(store)


def test_a_sound_function_clears_the_doubt():
    store = unpacked("sound_indices", "finished", CORRECTED)
    notes = sweep.sensitivity(store, model=f"{CORRECTED}/mixing.py:sound").attrs["notes"]
    assert not any("noise" in note for note in notes)
