"""Functions as people write them: each gives the right numbers, or is refused."""

import math
import os
from collections import namedtuple
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from analytic import CIRCLE, ISHIGAMI_S1
from SALib.test_functions import Ishigami
from scipy import stats
from scipy.integrate import solve_ivp
from support import command

import sweep
from sweep import SweepError

AB, T = {"a": [0, 1], "b": [0, 1]}, np.array([0.0, 1.0, 2.5])
Pair = namedtuple("Pair", "y z")


def run(function, vary=AB, *, design=None, out="s.zarr", chunk_size=None, workers=1, **tables):
    pipeline = sweep.Pipeline(model=function, design=design or {"samples": 60}, vary=vary, **tables)
    return sweep.run(pipeline, out, scheduler="threads", workers=workers, chunk_size=chunk_size or 30).compute()


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: a + max(a, b),
        lambda a, b: {"y": a + np.max([a, b])},
        lambda a, b: {"y": [x + np.max([a, b]) for x in a]},
        lambda a, b: Pair(a + max(a, b), 1),
        lambda a, b: pd.Series({"y": a + max(a, b), "z": a}),
        lambda a, b: pd.DataFrame({"y": a + np.maximum(a, b)}),
        lambda a, b: xr.Dataset({"y": ("run", a + np.maximum(a, b))}),
        lambda p: p["a"] + max(p.values()),
        lambda x: x[0] + np.max(x),
        lambda X: X[:, 0] + X.max(axis=1),
        lambda X: X[:, 0] + X.max(),
    ],
)
def test_every_form_gives_each_sample_its_own_result(function):
    store = run(function)
    np.testing.assert_array_equal(store.y, store.a + np.maximum(store.a, store.b))


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: solve_ivp(lambda t, x: -a * x, (0, 2.5), [b], t_eval=T, rtol=1e-7, atol=1e-12),
        lambda a, b: (T, b * np.exp(-a * T)),
        lambda a, b: {"t": T, "y": b * np.exp(-a * T)},
        lambda a, b: {"t": T, "y": b[:, None] * np.exp(-a[:, None] * T)},
        lambda a, b: pd.Series(b * np.exp(-a * T), T),
        lambda a, b: pd.DataFrame({"t": T, "y": b * np.exp(-a * T)}),
        lambda a, b: xr.DataArray(b * np.exp(-a * T), {"t": T}),
    ],
)
def test_a_series_keeps_its_times(function):
    store = run(function)
    assert store.t.values.tolist() == T.tolist()
    np.testing.assert_allclose(store.y, store.b * np.exp(-store.a * store.t), rtol=1e-5)


def test_figures_and_the_report_take_series_and_text():
    def model(a, rule, name=""):
        return {"t": T, "path": a * T, "y": a + 9 * (rule == "high")}

    run(model, {"a": [0, 1], "rule": {"values": ["low", "high"]}}, set={"name": "cod"})
    np.testing.assert_allclose(sweep.plots.fan_chart("s.zarr").lines[0].get_xydata().T, [T, T / 2], atol=0.03)
    assert [tick.get_text() for tick in sweep.plots.response("s.zarr", y="y").get_xticklabels()] == ["low", "high"]
    page = sweep.report("s.zarr").read_text(encoding="utf-8")
    assert all(text in page for text in ("values low, high", ">cod<", "The spread of"))


def test_a_notebook_shows_a_model_as_text():
    shown = sweep.Model(title="<b>", parameters={"r": 0.7}, states={"x": "r*x"})._repr_html_()
    assert all(text in shown for text in ("&lt;b&gt;", "dx/dt", "r*x", "0.7"))


def test_series_of_unequal_times_are_refused():
    with pytest.raises(SweepError, match="t_eval"):
        run(lambda a, b: solve_ivp(lambda t, x: -a * x, (0, 50), [b]))


def test_whole_numbers_text_and_truths_arrive_as_they_were_given():
    def model(a, n, rule, doubled, steps=1, name="", loud=False, K=1.0):
        assert (type(n), type(steps), type(doubled), type(K), name, loud) == (int, int, bool, float, "cod", True)
        return a * n * steps * {"low": 1, "very high": 10}[rule] * (1 + doubled)

    vary = {"a": [0, 1], "n": {"dist": "integer", "low": 1, "high": 4}, "rule": {"values": ["low", "very high"]}}
    store = run(model, vary | {"doubled": [False, True]}, set={"steps": 3, "name": "cod", "loud": True, "K": 2})
    rows = sweep.query(store)
    assert len(rows) == 60
    np.testing.assert_allclose(rows.y, rows.a * rows.n * 3 * np.where(rows.rule == "low", 1, 10) * (1 + rows.doubled))
    assert sweep.query(store, 'rule == "very high" and (doubled or not doubled)', count=True) == 30


def test_integers_that_would_overflow_arrive_as_floats():
    store = run(lambda n: {"y": 10**n}, {"n": {"values": [1, 30]}})
    np.testing.assert_allclose(store.y, 10.0**store.n)


def test_a_scalar_function_has_the_indices_of_its_vectorised_twin_and_of_salibs():
    def scalar(a, b, c):
        return math.sin(a) + 7 * math.sin(b) ** 2 + 0.1 * c**4 * math.sin(a)

    def vectorised(a, b, c):
        return {"y": np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)}

    problem = {"num_vars": 3, "names": list(CIRCLE), "bounds": np.array(list(CIRCLE.values()))}
    twins = [(scalar, CIRCLE), (vectorised, problem["bounds"]), (Ishigami.evaluate, problem)]
    stores = [run(function, vary, out=f"{k}.zarr") for k, (function, vary) in enumerate(twins)]
    found = [sweep.sensitivity(store, samples=1024, scheduler="threads")["S1"].values[0] for store in stores]
    assert found[0] == pytest.approx(ISHIGAMI_S1, abs=0.05)
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=1e-10)


def noisy(a, b, rng):
    return a + rng.normal(0, 12**-0.5)


def test_rng_depends_on_the_seed_and_position_alone_and_chance_is_a_factor():
    store = run(noisy)
    assert store.equals(run(noisy, out="again.zarr", chunk_size=7, workers=2))
    assert len(np.unique((store.y - store.a).round(12))) == 60
    indices = sweep.sensitivity(store, samples=1024, scheduler="threads").sel(output="y")
    assert indices["ST"].to_series().to_dict() == pytest.approx({"a": 0.5, "b": 0, "chance": 0.5}, abs=0.06)
    assert indices["ST"].sel(parameter="b") == 0
    grid = run(noisy, design={"samples": 20, "grid": ["b"], "levels": 3}, out="grid.zarr")
    assert (grid.y == grid.y.isel(b=0)).all()


@pytest.mark.parametrize("seed", [None, 1])
def test_noise_of_a_functions_own_is_pointed_to_rng(seed):
    with pytest.warns(UserWarning, match="`rng`"):
        store = run(lambda a, b: {"y": a + np.random.default_rng(seed).normal(size=len(a))})
    with pytest.raises(SweepError, match=r"credit noise.*`rng`"):
        sweep.sensitivity(store)


def test_a_function_that_has_changed_supplies_no_new_rows():
    Path("weight.txt").write_text("1")
    run(lambda a, b: float(Path("weight.txt").read_text()) * a + b)
    Path("weight.txt").write_text("5")
    with pytest.raises(SweepError, match="does not give the stored y"):
        sweep.sensitivity("s.zarr")


def test_a_slow_functions_companion_is_small_announced_and_resumed(monkeypatch, capsys):
    calls, clock = [], [0.0]

    def slow(a, b):
        calls.append(float(a))
        clock[0] += 1
        if len(calls) == stop:
            raise KeyboardInterrupt
        return a + 2 * b

    monkeypatch.setattr("sweep.analyses.outputs.probing.perf_counter", lambda: clock[0])
    stop = None
    run(slow)
    stop = len(calls) + 100
    with pytest.raises(KeyboardInterrupt):
        sweep.sensitivity("s.zarr", scheduler="threads", workers=1)
    indices = sweep.sensitivity("s.zarr", scheduler="threads", workers=1, progress=True)
    assert "companion design of 128 more samples, of which" in capsys.readouterr().err
    assert len(calls) < stop + 70
    assert indices["ST"].values[0] == pytest.approx([0.2, 0.8], abs=0.15)


SHARING = """
import os, threading
print("imported")

def model(a, b, steps=1, mode="", loud=False):
    os.write(1, b"called\\n")
    assert (len(range(steps)), mode, loud) == (3, "fast", True)
    return a if threading.current_thread() is threading.main_thread() else b
"""


def test_the_command_sets_any_value_keeps_prints_apart_and_gives_a_companion_processes():
    Path("model.py").write_text(SHARING)
    Path("study.toml").write_text('model = "model.py:model"\ndesign.samples = 20\nvary = {a = [0, 1], b = [0, 1]}')
    values = ["--set", "steps=3", "--set", "mode=fast", "--set", "loud=true"]
    assert "called" not in command("run", "study.toml", "--out", "s.zarr", "--workers", "1", *values).stdout
    options = ["--model", "model.py:model", "--samples", "64", "--workers", "1", "--format", "csv"]
    lines = command("sensitivity", "s.zarr", *options).stdout.split(os.linesep)
    assert lines[0].startswith("output,")
    assert [line.split(",")[3] for line in lines if line.startswith("y,b,")] == ["0.0", "0.0"]


def test_vary_takes_the_distributions_of_scipy():
    vary = {"a": stats.uniform(2, 3), "b": stats.lognorm(0.5, scale=2), "n": stats.poisson(3), "c": np.array([0, 1])}
    store = run(lambda a, b, c, n: len(range(n)), vary, design={"samples": 400}, chunk_size=400)
    for name in ("a", "b"):  # a Latin hypercube has one sample in each slice of equal odds
        assert np.sort(vary[name].cdf(store[name]) * 400).astype(int).tolist() == list(range(400))
    assert store.y.mean() == pytest.approx(3, abs=0.02)
