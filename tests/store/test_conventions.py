"""A store in the hands of other programs, and of other processors."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tensorstore
import xarray as xr
from support import ROOT

import sweep


def test_units_are_where_cf_looks_and_xarray_still_reads_numbers():
    units = {"r": "1/year", "lag": "days", "age": "years since closure"}
    parameters = {name: {"value": 1, "unit": unit} for name, unit in units.items()}
    model = {"parameters": parameters, "outputs": {"y": "r + lag + age"}}
    study = sweep.Pipeline(model=model, design={"samples": 5}, vary={name: [0, 1] for name in units})
    sweep.query(sweep.run(study, "s.zarr", indices=False, report=False), out="s.nc")
    with xr.open_dataset("s.nc") as exported:
        for plain in (xr.open_zarr("s.zarr"), exported):
            assert {name: plain[name].attrs["unit"] for name in units} == units
            assert [plain[name].attrs.get("units") for name in units] == ["1/year", "day", None]
            np.testing.assert_allclose(plain["y"], plain["r"] + plain["lag"] + plain["age"])


def test_tensorstore_reads_every_variable_and_the_root_has_the_labels():
    store = ROOT / "tests/format_1/study.zarr"
    sweep.run(store.with_suffix(".toml"), "s.zarr", workers=1, indices=False, report=False)
    plain = xr.open_zarr("s.zarr")
    for name, array in plain.data_vars.items():
        spec = {"driver": "zarr3", "kvstore": {"driver": "file", "path": os.path.abspath(f"s.zarr/{name}")}}
        np.testing.assert_array_equal(tensorstore.open(spec).result().read().result(), array, strict=True)
    labels = json.loads(json.loads(Path("s.zarr/zarr.json").read_bytes())["attributes"]["labels"])
    assert labels["equilibrium"] == plain["equilibrium"].values.tolist()


STUDY = """
model = "model.py:model"
[design]
samples = 2000
[vary]
a = { dist = "lognormal", median = 1, cv = 0.5 }
b = { dist = "loguniform", low = 1e-9, high = 1e3 }
"""
MODEL = "import numpy as np\n\ndef model(a, b):\n    return {'y': np.exp(a) * b}\n"
RESUME = "import sweep; sweep.run('study.toml', 's.zarr', scheduler='threads', indices=False, report=False)"


def test_a_store_resumes_on_a_processor_without_wide_vectors():
    """NumPy's exp then rounds otherwise, on a machine that has them."""
    Path("study.toml").write_text(STUDY)
    Path("model.py").write_text(MODEL)
    whole = sweep.run("study.toml", "s.zarr", chunk_size=500, scheduler="threads", indices=False).compute()
    os.remove("s.zarr/status/c/2")
    features = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", ()))
    subprocess.run([sys.executable, "-c", RESUME], env=os.environ | {"NPY_DISABLE_CPU_FEATURES": features}, check=True)
    xr.testing.assert_allclose(sweep.open("s.zarr").compute(), whole, rtol=1e-14, atol=0)


@pytest.mark.parametrize(("change", "resumes"), [(2e-16, True), (1e-6, False)])
def test_a_value_that_nearly_cancels_may_be_rounded_otherwise(monkeypatch, change, resumes):
    """On another processor, the difference of two near numbers keeps few of its digits."""

    def model(a):
        return {"gap": (1 + np.where(a < 0.5, 1e-12, a)) * (1 + float(os.environ["ROUNDING"])) - 1}

    def run():
        return sweep.run(study, "s.zarr", chunk_size=20, scheduler="threads", indices=False, report=False)

    monkeypatch.setenv("ROUNDING", "0")
    study = sweep.Pipeline(model=model, design={"samples": 40}, vary={"a": [0, 1]})
    run()
    os.remove("s.zarr/status/c/1")
    monkeypatch.setenv("ROUNDING", str(change))
    if resumes:
        assert run()["status"].all()
    else:
        with pytest.raises(sweep.SweepError, match="other results"):
            run()
