"""When a store is continued, refused, replaced or left alone."""

import json
import os
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import zarr
from running import assert_same, files_of, stamps_of
from support import ROOT, command

import sweep
from sweep.store import lease
from sweep.store.results import kept
from sweep.store.storage import storage_at

MODEL = (ROOT / "models" / "schaefer.toml").read_text()
STUDY = 'model = "m.toml"\n[design]\nsamples = 2000\nseed = 1\n[vary]\nr = [0.4, 1.0]\nE = [0, 100]\n'


def run(study=STUDY, model=MODEL, out="s.zarr", **options):
    Path("m.toml").write_text(model)
    Path("study.toml").write_text(study)
    return sweep.run("study.toml", out, chunk_size=500, **options)


def changed(text, old, new):
    assert old in text
    return text.replace(old, new)


@pytest.fixture
def unfinished():
    """The files of the store before it lost its last two shards."""
    run()
    whole = files_of("s.zarr")
    for path in Path("s.zarr").glob("*/c/[23]"):
        path.unlink() if path.is_file() else (path / "0").unlink()
    return whole


def test_a_finished_store_is_not_touched():
    run(STUDY + '[sensitivity]\noutputs = ["yield"]\nsamples = 64\n')
    before = stamps_of("s.zarr")
    again = command("run", "study.toml", "--out", "s.zarr")
    assert "s.zarr is already finished" in again.stderr
    assert "2,000 samples" in again.stdout
    assert "Sobol" in again.stdout
    assert stamps_of("s.zarr") == before


def test_the_run_ends_with_what_the_pipeline_now_asks_for():
    asks = '[sensitivity]\noutputs = ["{}"]\nsamples = 64\n[report]\n'
    assert kept(run(STUDY + asks.format("x"), indices=False, report=False)) == {}
    assert not Path("s.html").exists()
    assert kept(run(STUDY + asks.format("x"), report=False))["sensitivity"]["output"].values.tolist() == ["x"]
    assert kept(run(STUDY + asks.format("yield")))["sensitivity"]["output"].values.tolist() == ["yield"]
    assert "<html" in Path("s.html").read_text()


@pytest.mark.parametrize(
    ("study", "model", "difference"),
    [
        (changed(STUDY, "seed = 1", "seed = 2"), MODEL, "design.seed was 1 and is now 2"),
        (changed(STUDY, "2000", "3000"), MODEL, "design.samples was 2000 and is now 3000"),
        (changed(STUDY, "seed", 'method = "random"\nseed'), MODEL, 'design.method was "lhs" and is now "random"'),
        (changed(STUDY, "100]", "90]"), MODEL, "vary.E.high was 100.0 and is now 90.0"),
        (STUDY + "[set]\nK = 7\n", MODEL, "set.K was added"),
        (STUDY + "[equilibria]\ndetails = true\n", MODEL, "equilibria.details was false and is now true"),
        (STUDY, changed(MODEL, "80.5", "80.6"), "model.parameters.K.value was 80.5 and is now 80.6"),
        (STUDY, changed(MODEL, "x/K", "x*x/K"), "model.states.x.rate was"),
    ],
    ids=range(8),
)
def test_another_study_is_refused_by_name(unfinished, study, model, difference):
    before = stamps_of("s.zarr")
    with pytest.raises(sweep.SweepError, match="--overwrite") as refusal:
        run(study, model)
    assert difference in str(refusal.value)
    assert stamps_of("s.zarr") == before


def test_comments_spacing_and_prose_are_no_change(unfinished):
    study = "# a remark\n" + changed(STUDY, "r = [0.4, 1.0]\nE = [0, 100]", "E = [0.0, 1e2]\nr = [0.4, 1]")
    run(study, changed(changed(MODEL, "x/K", "x / K"), "growth rate", "rate of growth") + "# another\n")
    reworded = {"zarr.json": b"", "r/zarr.json": b""}
    assert_same(files_of("s.zarr") | reworded, unfinished | reworded)


def test_the_axes_of_a_crossed_grid_keep_their_order():
    head = 'model = "m.toml"\n[design]\nsamples = 5\ngrid = ["E", "K"]\n[vary]\n'
    r, effort, capacity = "r = [0.4, 1.0]\n", "E = { values = [1, 2] }\n", "K = { values = [50, 60, 70] }\n"
    run(head + r + effort + capacity)
    with pytest.raises(sweep.SweepError, match=r"the order of \[vary\] was"):
        run(head + r + capacity + effort)
    grid = run(head + effort + capacity + r).sel(E=2, K=50)
    assert grid["x"].values == pytest.approx(50 * (1 - 0.01 * 2 / grid["r"].values))


def test_corrected_units_and_descriptions_reach_the_arrays():
    def described(**prose):
        model = sweep.Model(parameters={"a": {"value": 1, **prose}}, outputs={"y": {"value": "2*a", **prose}})
        store = sweep.run(sweep.Pipeline(model=model, design={"samples": 10}, vary={"a": [0, 1]}), "s.zarr")
        attrs = [array.attrs for name in "ay" for array in (store[name], zarr.open_array(f"s.zarr/{name}"))]
        return {(each.get("long_name"), each.get("unit")) for each in attrs}

    assert described(about="mas", unit="kg") == {("mas", "kg")}
    assert described(about="mass", unit="t") == {("mass", "t")}
    assert described(about="mass") == {("mass", None)}


def test_results_keep_their_folders_beside_parameters_of_like_names():
    names = ["Status", "Regime", "Stable"]
    model = sweep.Model(parameters=dict.fromkeys(names, 1), states={"x": {"rate": "x*(Status + Regime - Stable*x)"}})
    vary = {name: [2, 3] for name in names}
    store = sweep.run(sweep.Pipeline(model=model, design={"samples": 10}, vary=vary), "s.zarr")
    for name in names:
        assert zarr.open_array(f"s.zarr/{name.lower()}").attrs["name"] == name.lower()
    assert (zarr.open_array("s.zarr/status")[:] == 1).all()
    assert store["x"].values == pytest.approx(((store["Status"] + store["Regime"]) / store["Stable"]).values)


def test_a_table_counts_by_its_rows_and_not_its_name():
    study = 'model = "m.toml"\n[design]\nmethod = "table"\nfile = "{}"\n'
    for name, last in {"a.csv": "30", "b.csv": "3e1", "c.csv": "31"}.items():
        Path(name).write_text("E\n" + "10\n" * 1500 + last + "\n")
    run(study.format("a.csv"))
    assert run(study.format("b.csv"))["E"][-1] == 30
    with pytest.raises(sweep.SweepError, match="has other rows"):
        run(study.format("c.csv"))


@pytest.mark.filterwarnings("ignore:.*`rng`")
def test_a_function_is_checked_by_its_results_too():
    def study(text):
        Path("f.py").write_text(f"import numpy as np\ndef f(a):\n    return {{'y': {text}}}\n")
        return sweep.Pipeline(model="f.py:f", design={"samples": 100}, vary={"a": [0, 1]})

    Path("price.txt").write_text("2")
    priced = study("a * np.loadtxt('price.txt')")
    assert len(sweep.run(priced, "s.zarr", scheduler="threads").chunks["sample"]) > 32  # it might be slow
    sweep.run(priced, "s.zarr")
    with pytest.raises(sweep.SweepError, match="code has changed"):
        sweep.run(study("a * 2"), "s.zarr")
    Path("price.txt").write_text("3")
    with pytest.raises(sweep.SweepError, match="now gives other results"):
        sweep.run(priced, "s.zarr")
    for seed in (None, 1):
        noisy = study(f"np.random.default_rng({seed}).random(2 * len(a))[len(a):]")
        first = sweep.run(noisy, f"{seed}.zarr", scheduler="threads", chunk_size=50)["y"].values
        assert (sweep.run(noisy, f"{seed}.zarr")["y"] == first).all()


def other_codes(root):
    root["consolidated_metadata"]["metadata"]["regime"]["attributes"]["flag_values"].reverse()


def other_labels(root):
    root["attributes"]["labels"] = json.dumps({"equilibrium": ["x", "extinct"]})


def other_draws(_):
    zarr.open_array("s.zarr/E")[:500] += 1


@pytest.mark.parametrize(
    ("age", "message"),
    [
        (other_codes, "codes of regime"),
        (other_labels, "labels along equilibrium"),
        (other_draws, "other values of E"),
    ],
)
def test_the_store_of_a_version_that_differs_is_not_continued(unfinished, age, message):
    root = json.loads(Path("s.zarr/zarr.json").read_text())
    age(root)
    Path("s.zarr/zarr.json").write_text(json.dumps(root))
    before = stamps_of("s.zarr")
    with pytest.raises(sweep.SweepError, match=f"cannot be continued by this version.*{message}"):
        run()
    assert stamps_of("s.zarr") == before


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_the_store_of_a_version_with_fewer_variables_and_codes_is_continued(unfinished, scheduler):
    root = json.loads(Path("s.zarr/zarr.json").read_text())
    arrays = root["consolidated_metadata"]["metadata"]
    root["attributes"]["variables"] = [
        v for v in root["attributes"]["variables"] if v not in ("max_real", "equilibria")
    ]
    root["attributes"]["labels"] = "{}"
    for name in ("max_real", "equilibria", "equilibrium"):
        del arrays[name]
        shutil.rmtree(f"s.zarr/{name}")
    arrays["status"]["attributes"] |= {"flag_values": [0, 1], "flag_meanings": "not_run ok"}
    Path("s.zarr/zarr.json").write_text(json.dumps(root))
    results, whole = run(scheduler=scheduler, workers=1), run(out="whole.zarr")
    assert set(whole.data_vars) - set(results.data_vars) == {"max_real", "equilibria"}
    assert all(results[name].identical(whole[name]) for name in results.data_vars)
    assert sweep.verify("s.zarr").empty


@pytest.mark.parametrize("out", ["mine", "mine/thesis.txt", "foreign.zarr", "."])
def test_what_is_not_a_store_is_never_touched(out):
    Path("mine").mkdir()
    Path("mine/thesis.txt").write_text("years of work")
    zarr.create_group("foreign.zarr").create_array("status", shape=3, dtype="int8")
    before = stamps_of("mine"), stamps_of("foreign.zarr")
    with pytest.raises(sweep.SweepError, match="not a store"):
        run(out=out, overwrite=True)
    assert (stamps_of("mine"), stamps_of("foreign.zarr")) == before


def test_overwriting_removes_the_old_store_and_nothing_else():
    run(out="fresh.zarr")
    run(STUDY + "K = [60, 90]\n[sensitivity]\nsamples = 64\n", samples=4000)
    Path("s.zarr/notes.txt").write_text("mine")
    run(overwrite=True)
    assert_same(files_of("s.zarr"), files_of("fresh.zarr") | {"notes.txt": b"mine"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": changed(MODEL, "x/K", "x/Q")}, "Q"),
        ({"set": {"K": -1}}, "K > 0"),
        ({"samples": 10**14}, "of space is free"),
        ({"scheduler": "absent.json"}, "scheduler"),
        ({"workers": 0}, "workers"),
    ],
)
def test_a_mistake_costs_neither_the_old_store_nor_a_new_folder(options, message):
    run()
    before = stamps_of("s.zarr")
    for out in ("s.zarr", "new/s.zarr"):
        with pytest.raises(sweep.SweepError, match=message):
            run(out=out, overwrite=True, **options)
    assert stamps_of("s.zarr") == before
    assert not Path("new").exists()


def test_one_holder_at_a_time():
    holders, together = [], threading.Barrier(4)

    def contend(_):
        together.wait()
        try:
            with lease.leased(storage_at("s.zarr"), print) as held:
                holders.append(held)
                time.sleep(0.05)
                alone = holders == [held] and held.is_held()
                holders.remove(held)
                return alone
        except sweep.SweepError:
            return None

    with ThreadPoolExecutor(4) as pool:
        outcomes = list(pool.map(contend, range(12)))
    assert set(outcomes) - {None} == {True}


def test_a_run_on_another_machine_blocks_only_while_it_lives(unfinished, monkeypatch):
    monkeypatch.setattr(lease, "_EXPIRY_SECONDS", 1.5)
    storage, dead = storage_at("s.zarr"), threading.Event()

    def beat():
        about = {"host": "node7", "pid": os.getpid(), "time": time.time(), "progress": ""}
        storage.write(".sweep-runs/elsewhere-1-1-1/run.json", json.dumps(about).encode())

    def live():
        while not dead.wait(0.1):
            beat()

    beat()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(live)
        try:
            with pytest.raises(sweep.SweepError, match=r"in use by another run .* on node7"):
                run()
        finally:
            dead.set()
    run()
    assert_same(files_of("s.zarr"), unfinished)
