"""A store in the hands of other programs, and of other processors."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import tensorstore
import xarray as xr
from running import finish, started
from support import ROOT, command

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


def assert_tensorstore_reads(store):
    for name, array in xr.open_zarr(store).data_vars.items():
        spec = {"driver": "zarr3", "kvstore": {"driver": "file", "path": os.path.abspath(f"{store}/{name}")}}
        np.testing.assert_array_equal(tensorstore.open(spec).result().read().result(), array, strict=True)


def test_tensorstore_reads_every_variable_and_the_root_has_the_labels():
    sweep.run(ROOT / "tests/format_1/study.toml", "s.zarr", workers=1, indices=False, report=False)
    assert_tensorstore_reads("s.zarr")
    labels = json.loads(json.loads(Path("s.zarr/zarr.json").read_bytes())["attributes"]["labels"])
    assert labels["equilibrium"] == xr.open_zarr("s.zarr")["equilibrium"].values.tolist()


def test_a_large_store_is_read_by_tensorstore_and_summarised_without_its_samples():
    Path("large.toml").write_text(LARGE)
    printed = command("run", "large.toml", "--out", "s.zarr").stdout
    assert_tensorstore_reads("s.zarr")
    for file in Path("s.zarr").glob("*/c/*"):
        file.write_bytes(bytes(file.stat().st_size))  # so that its checksum fails
    table = sweep.info("s.zarr").set_index(["variable", "statistic"])
    assert table["value"]["y", "mean"] == pytest.approx(1 / 3, rel=1e-6)
    assert command("run", "large.toml", "--out", "s.zarr").stdout == printed
    with pytest.raises(sweep.SweepError, match="damaged"):
        sweep.query("s.zarr", "y > 0.5", count=True)


LARGE = """
model = { parameters = { a = 1 }, outputs = { y = "a^2" } }
design = { samples = 1_100_000 }
vary = { a = [0, 1] }
"""
STUDY = """
model = "model.py:model"
[design]
samples = 2000
[vary]
a = { dist = "lognormal", median = 1, cv = 0.5 }
b = { dist = "loguniform", low = 1e-9, high = 1e3 }
"""
MODELS = {
    "smooth": "return {'y': np.exp(a) * b}",
    "cancelling": "x = np.log(1 + a) / b; return {'surplus': (1 + a) * x * np.exp(-b * x) - x}",
    "chaotic": "return {'x': reduce(lambda x, _: x * np.exp((2.7 + a) * (1 - x)), range(200), 0.5)}",
}
RESUME = """
import sweep, sys
for name in sys.argv[1:]:
    sweep.run(f'{name}.toml', f'{name}.zarr', scheduler='threads')
"""


def test_a_store_resumes_on_a_processor_without_wide_vectors():
    """NumPy's exp then rounds otherwise, on a machine that has them."""
    whole = {}
    for name, body in MODELS.items():
        Path(f"{name}.toml").write_text(STUDY.replace("model.py", f"{name}.py"))
        Path(f"{name}.py").write_text(f"import numpy as np\nfrom functools import reduce\ndef model(a, b): {body}")
        whole[name] = sweep.run(f"{name}.toml", f"{name}.zarr", chunk_size=500, scheduler="threads").compute()
        os.remove(f"{name}.zarr/status/c/2")
    features = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", ()))
    elsewhere = os.environ | {"NPY_DISABLE_CPU_FEATURES": features}
    with started([sys.executable, "-c", RESUME, *MODELS], env=elsewhere) as resumed:
        finish(resumed)
    assert all((sweep.open(f"{name}.zarr")["status"] == 1).all() for name in MODELS)
    xr.testing.assert_allclose(sweep.open("smooth.zarr").compute(), whole["smooth"], rtol=1e-14, atol=0)


@pytest.mark.parametrize(("changed", "resumes"), [("last digit", True), ("price", False)])
def test_chaos_may_magnify_rounding_but_hides_no_other_change(monkeypatch, changed, resumes):
    def model(r, years):
        x = 0.5 + 1e-16 * (os.environ["CHANGED"] == "last digit")
        for year in range(300):
            x = x * np.exp(r * (1 - x) * (year < years))
        return {"x": x, "low": x < 1, "value": r * (2 + (os.environ["CHANGED"] == "price"))}

    monkeypatch.setenv("CHANGED", "nothing")
    study = sweep.Pipeline(model=model, design={"samples": 40}, vary={"r": [2.8, 3.1], "years": {"values": [200, 300]}})
    sweep.run(study, "s.zarr", chunk_size=20, scheduler="threads")
    os.remove("s.zarr/status/c/1")
    monkeypatch.setenv("CHANGED", changed)
    with (
        pytest.warns(UserWarning, match="other results")
        if resumes
        else pytest.raises(sweep.SweepError, match="other results")
    ):
        resumed = sweep.run(study, "s.zarr", scheduler="threads")
        assert resumed["status"].all() and "magnifies rounding" in resumed.attrs["notes"][-1]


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
