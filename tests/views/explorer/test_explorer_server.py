"""The explorer without a browser: who is answered, and the numbers behind the page."""

import queue
import subprocess
import sys
import tomllib
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest
from bokeh.document import Document
from support import ROOT

import sweep
from sweep.views.explorer import clauses, panels, samples, tallies
from sweep.views.explorer.case import Case
from sweep.views.explorer.lanes import Lane
from sweep.views.explorer.narrowing import narrowed_pipeline
from sweep.views.explorer.page import Page
from sweep.views.explorer.state import State
from sweep.views.explorer.study import Study

SOCKET = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13", "Sec-WebSocket-Key": "a" * 24}


def catch(r, rule, K):
    return {"yield": r * K / 4 if rule == "msy" else np.nan}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    vary = {"r": [0.2, 1], "rule": ["msy", "none"], "K": {"dist": "normal", "mean": 100, "sd": 10}}
    sweep.run(sweep.Pipeline(model=catch, vary=vary, design={"samples": 600}), folder / "function.zarr", workers=1)
    r = np.linspace(0, 1, 500)
    sweep.import_table(pd.DataFrame({"r": r, "yield": r**2}), inputs=["r"], out=folder / "imported.zarr")
    return {path.stem: path for path in folder.glob("*.zarr")} | {"released": ROOT / "tests/format_1/study.zarr"}


def status(address, path, headers):
    with closing(HTTPConnection(urlsplit(address).netloc, timeout=120)) as connection:
        connection.request("GET", path, headers=headers)
        with connection.getresponse() as response:
            return response.status


def test_only_a_request_with_the_key_from_this_machine_is_answered(stores):
    with sweep.explore(stores["imported"]) as page:
        address, key = page.address, urlsplit(page.address).query
        assert urlsplit(address).hostname == "127.0.0.1" and address in page._repr_html_()
        for path, headers in (("/", {}), ("/files/selection.csv", {}), ("/ws", SOCKET), ("/static/js/bokeh.js", {})):
            assert status(address, path, headers) == status(address, f"{path}?{key[:-1]}", headers) == 403
            assert status(address, f"{path}?{key}", headers | {"Host": "other.invalid"}) == 403
            assert status(address, f"{path}?{key}", headers | {"Origin": "http://127.0.0.1:1"}) == 403
        assert status(address, f"/files/selection.csv?{key}", {"Host": "localhost:9000"}) == 200  # a tunnel's end
        assert status(address, f"/files/selection.csv?{key}&where=unknown", {}) == 400
        with pytest.raises(sweep.SweepError, match="cannot listen"):
            sweep.explore(stores["imported"], port=urlsplit(address).port)


def test_the_command_prints_the_address_first(stores):
    command = [sys.executable, "-m", "sweep", "explore", stores["released"], "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().strip()
            assert status(address, f"/?{urlsplit(address).query}", {}) == 200
        finally:
            server.terminate()


@pytest.mark.parametrize("held", [20, 50_000])
@pytest.mark.parametrize("kind", ["function", "imported", "released"])
def test_the_numbers_are_those_of_the_query(stores, kind, held, monkeypatch):
    monkeypatch.setattr(samples, "HELD_ROWS", held)
    study = Study(stores[kind])
    axes, name = [study.axis(name) for name in study.shown(State())], study.samples.headline[0]
    for where in ("", "sample > 7", f"{name} > 0.1", 'status != "ok"'):
        rows = sweep.query(stores[kind], where)
        tally = study.tallies.of(study.samples.select(where), axes, panels.top_questions(study.samples))
        assert tally.count == sweep.query(stores[kind], where, count=True)
        if rows[name].notna().any():
            assert tally.answers[name].quantiles[:, 0] == pytest.approx(rows[name].quantile([0.05, 0.5, 0.95]).tolist())
        for axis in (axis for axis in axes if axis.name in study.samples.parameters and axis.bins.levels is None):
            assert (tally.selected[axis.name][:-1] == np.histogram(rows[axis.name], axis.bins.edges)[0]).all()


@pytest.mark.parametrize(("most_sorted", "kept_bytes"), [(10**6, 10**6), (0, 0)])
def test_the_map_and_the_response_agree_with_pandas(most_sorted, kept_bytes, monkeypatch):
    monkeypatch.setattr(samples, "HELD_ROWS", 200)
    monkeypatch.setattr(tallies, "MOST_SORTED", most_sorted)
    monkeypatch.setattr(tallies, "_KEPT_BYTES", kept_bytes)
    vary = {"r": [0, 1], "rule": ["msy", "none"], "K": [60, 120]}
    sweep.run(sweep.Pipeline(model=catch, vary=vary, design={"samples": 3000}), "s.zarr", workers=1, chunk_size=700)
    study = Study("s.zarr")
    for where in ("K > 70", "r*K < 50"):  # the second from the classes that were kept
        rows, selection = sweep.query("s.zarr", where), study.samples.select(where)
        chart = study.chart(State(x="r", y="K", of="yield"))
        tally = study.tallies.of(selection, [], chart.questions).completed(selection, chart.questions)
        across, up = (pd.cut(rows[axis.name], axis.bins.edges) for axis in (chart.x, chart.y))
        means = rows.groupby([across, up], observed=False)["yield"].mean().unstack()
        np.testing.assert_allclose(chart.cells(tally)[0], means)
        np.testing.assert_allclose(
            chart.curves(tally)["q25"], rows.groupby(across, observed=False)["yield"].quantile(0.25)
        )
        chart = study.chart(State(x="r", y="K", of="rule"))
        shares = chart.curves(study.tallies.of(selection, [], chart.questions))["msy"]
        np.testing.assert_allclose(shares, (rows["rule"] == "msy").groupby(across, observed=False).mean())


def test_a_masked_dataset_is_counted_whichever_way_it_is_read(monkeypatch):
    """dask reads the masked variable, and cuts other blocks than the store does."""
    monkeypatch.setattr(samples, "HELD_ROWS", 200)
    model = sweep.Model(parameters={"r": 1, "K": 1}, outputs={"yield": "r*K", "gap": "r - K"})
    study = sweep.Pipeline(model=model, vary={"r": [0, 1], "K": [0, 1]}, design={"samples": 3000})
    dataset = sweep.run(study, "s.zarr", workers=1, chunk_size=700)
    study = Study(dataset.assign(gap=dataset["gap"].where(dataset["gap"] > 0)))
    axes = [study.axis("K"), study.axis("gap")]
    for least in (0, 0.8):
        tally = study.tallies.of(study.samples.select(f"r > {least}"), axes, {})
        expected = np.histogram(dataset["K"].values[dataset["r"].values > least], axes[0].bins.edges)[0]
        assert tally.selected["K"][:-1].tolist() == expected.tolist() and tally.whole["K"].sum() == 3000


def test_a_function_is_never_run_and_its_pipeline_narrows(stores):
    study = Study(stores["function"])
    case = Case(study, State(sample="3"))
    assert not case.figures() and case.stored["r"] == sweep.query(stores["function"], "sample == 3")["r"].item()
    vary = tomllib.loads(narrowed_pipeline(study.samples, 'rule == "msy" and K > 105'))["vary"]
    assert vary["rule"] == {"values": ["msy"]} and vary["r"] == {"low": 0.2, "high": 1}
    assert sweep.Pipeline(model=catch, vary=vary, design={"samples": 8}).vary["K"].cut == (105, np.inf)
    assert "being selected" in panels.drivers(study.samples.dataset, "r > 0.5", ["yield"])
    assert not (stores["function"] / "kept-results").exists()


def test_a_fitted_sample_goes_on_from_the_end_of_the_data():
    catches = {"times": [2000, 2001, 2002], "values": [10, 20, 15], "after": "quota"}
    model = sweep.Model(
        parameters={"r": 0.5, "quota": 5},
        series={"C": catches},
        states={"B": {"next": "B + r*B*(1 - B/100) - C", "initial": 100}},
        outputs={"yield": "C"},
    )
    study = sweep.Pipeline(model=model, vary={"r": [0.3, 0.8]}, fit={"keep": "B_lowest > 50"}, design={"samples": 50})
    case = Case(Study(sweep.run(study, "fitted.zarr", workers=1)), State(sample="7", set='{"quota": 4}'))
    r, biomass = case.values["r"], 100
    for catch in catches["values"]:
        biomass += r * biomass * (1 - biomass / 100) - catch
    years, stock = case.figures()["trajectory"]().figure.axes[0].lines[0].get_data()
    assert years[0] == 2003 and stock[:2] == pytest.approx([biomass, biomass + r * biomass * (1 - biomass / 100) - 4])
    assert f"{50 + np.sqrt(2500 - 400 / r):.4g}" in case.equilibria()


def test_a_fault_in_showing_an_answer_is_reported():
    messages = queue.Queue()
    Lane(lambda update: update()).submit(lambda check: iter([lambda: 1 / 0]), messages.put)
    assert "ZeroDivisionError" in messages.get(timeout=60)


@pytest.mark.parametrize(
    ("where", "rewritten"),
    [
        ("", "r < 1"),
        ("K > 2 and r > 0.3 and (r > K or K > 1) and r < 0.5", "K > 2 and r < 1 and (r > K or K > 1)"),
        ('K > 2 or rule == "msy" and r > 0', '(K > 2 or rule == "msy" and r > 0) and r < 1'),
    ],
)
def test_a_drag_rewrites_only_its_own_clauses(stores, where, rewritten):
    known = samples.Samples(stores["function"]).vocabulary
    assert clauses.with_clause(known, where, "r", "r < 1") == rewritten
    assert clauses.range_of(known, f"({rewritten}) and r > -1 and K < 5 and 0 <= K", "K")[1] == 5


@pytest.mark.parametrize("kept", [0, 1])
def test_a_run_in_progress_shows_what_has_run(kept, monkeypatch):
    monkeypatch.setattr(samples, "HELD_ROWS", 20)
    study = sweep.Pipeline(model=catch, vary={"r": [0, 1]}, set={"rule": "msy", "K": 8}, design={"samples": 3000})
    sweep.run(study, "running.zarr", workers=1, chunk_size=50)
    later = {path: path.read_bytes() for path in sorted(Path("running.zarr/status/c").iterdir())[kept:]}
    assert later
    for path in later:
        path.unlink()
    early = Study("running.zarr")
    assert Page(Document(), early, State(tab="export"), "key").histograms
    tally = early.tallies.of(early.samples.select(""), [early.axis("r")], {})
    assert tally.count == tally.whole["r"][:-1].sum() == early.samples.run == sweep.query("running.zarr", count=True)
    for path, content in later.items():
        path.write_bytes(content)
    assert early.samples.newer() == 3000 - tally.count > 0
