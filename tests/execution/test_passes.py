"""A store of 6,000 samples is read in parts of 1,000 here."""

import os
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import sweep
from sweep.execution import job
from sweep.execution.passes import passes_on
from sweep.results.queries.selection import Selection
from sweep.results.statistics import quantiles
from sweep.store import parts, summary
from sweep.store.kept_summary import SUMMARY

MODEL = sweep.Model(parameters={"a": 1, "b": 1}, outputs={"y": "a + 2*b", "z": "log(a - 0.2)"}, requires=["b > 0.1"])
STUDY = sweep.Pipeline(model=MODEL, design={"samples": 6000}, vary={"a": [0, 1], "b": [0, 1]})
QUERIES = [  # with the most values that are held for quantiles
    ({"where": "y > 1", "group_by": "a", "bins": 4, "columns": "y"}, 0),
    ({"group_by": "status, a > 0.5"}, 10**6),
    ({"sort": "z", "limit": 20}, 0),
    ({"pareto": "y, -b"}, 0),
]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return sweep.run(STUDY, tmp_path_factory.mktemp("passes") / "s.zarr", chunk_size=500, workers=1)


@pytest.fixture(scope="module")
def client():
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1", set_as_default=False) as c:
        yield c


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(parts, "_LEAST_SAMPLES", 1000)
    monkeypatch.setattr(parts, "_BALANCE", 1)


@contextmanager
def nothing_here():
    """This process can neither read samples nor compute them. The workers' own classes are untouched."""
    with pytest.MonkeyPatch.context() as patch:
        for kind, method in [
            (parts.StoredPart, "blocks"),
            (parts.WholeDataset, "blocks"),
            (job.Evaluation, "run"),
            (job.Job, "run"),
        ]:
            patch.setattr(kind, method, lambda *_: pytest.fail("this is the workers' work"))
        yield


def readers(store):
    return Selection(store).map_reduce(lambda part: [os.getpid()], list.__add__)


def test_the_parts_go_to_the_chosen_workers_or_the_current_client(store, client):
    assert readers(store) == [os.getpid()] * 6
    with passes_on(scheduler=client.scheduler.address):
        assert set(readers(store)) <= set(client.run(os.getpid).values())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("distributed.default_client", lambda: client)
        assert os.getpid() not in readers(store)
        with passes_on(workers=2):
            assert readers(store) == [os.getpid()] * 6


def test_a_count_and_its_notes(store, client):
    rows = store.compute()
    for route in ({"workers": 2}, {"scheduler": client}):
        count = sweep.query(store, "y > 1", count=True, **route)
        assert count == int(((rows["a"] + 2 * rows["b"] > 1) & (rows["status"] == 1)).sum())
        assert f"{int((rows['status'] != 1).sum()):,} of the 6,000 samples" in count.attrs["notes"][0]


@pytest.mark.parametrize(("options", "most_held"), QUERIES)
def test_queries_give_the_same_bits_anywhere_and_agree_with_one_pass(store, client, monkeypatch, options, most_held):
    monkeypatch.setattr(quantiles, "MOST_HELD", most_held)
    monkeypatch.setattr(quantiles, "_MOST_CELLS", 2**14)
    here = sweep.query(store, workers=1, **options)
    with nothing_here():
        pd.testing.assert_frame_equal(sweep.query(store, scheduler=client, **options), here, check_exact=True)
    pd.testing.assert_frame_equal(sweep.query(store.compute(), **options), here, rtol=1e-12)


@pytest.mark.parametrize("options", [{"method": "binned"}, {"method": "prcc", "samples": 200}])
@pytest.mark.parametrize("where", ["y > 0", "y > 2.7"])
def test_given_data_indices_likewise(store, client, options, where):
    here = sweep.sensitivity(store, "y", where=where, workers=1, **options)
    with nothing_here():
        xr.testing.assert_identical(sweep.sensitivity(store, "y", where=where, scheduler=client, **options), here)
    np.testing.assert_allclose(
        *(r[here.attrs["indices"][0]] for r in (sweep.sensitivity(store.compute(), "y", where=where, **options), here))
    )


def weighted(a, b):
    return {"y": a + 2 * b}


@pytest.mark.parametrize("model", [sweep.Model(parameters={"a": 1, "b": 1}, outputs={"y": "a + 2*b"}), weighted])
@pytest.mark.parametrize(
    ("design", "index", "exact"), [("lhs", "ST", [0.2, 0.8]), ("saltelli", "ST", [0.2, 0.8]), ("morris", "mu", [1, 2])]
)
def test_sobol_and_morris_indices_likewise(client, model, design, index, exact):
    """A Latin hypercube needs a companion; the other two designs are their own."""
    study = sweep.Pipeline(model=model, design={"method": design, "samples": 512}, vary={"a": [0, 1], "b": [0, 1]})
    options = {"model": model if model is weighted else None, "samples": 512 if design == "lhs" else None}
    here = sweep.sensitivity(sweep.run(study, "a.zarr", scheduler="threads"), scheduler="threads", **options)
    with nothing_here():
        there = sweep.sensitivity(sweep.run(study, "b.zarr", scheduler=client), scheduler=client, **options)
    xr.testing.assert_identical(there, here)
    np.testing.assert_allclose(there[index].sel(output="y"), exact, atol=0.02)


def test_the_summary_boxes_and_the_report_likewise(store, client, tmp_path):
    for function in (sweep.info, lambda store, **route: sweep.discover(store, "y > 2", **route)):
        pd.testing.assert_frame_equal(function(store, scheduler=client), function(store.compute()), check_exact=True)
    page = sweep.report(store, tmp_path / "r.html", scheduler=client).read_text("utf-8")
    assert f"{int((store['status'] != 1).sum().compute()):,}" in page


def test_workers_hand_back_the_summary_that_threads_make(client, tmp_path, monkeypatch):
    monkeypatch.setattr(summary, "EXACT_SAMPLES", 1000)
    monkeypatch.setattr(summary, "_BINS", 256)
    for name, where in {"a": client, "b": "threads"}.items():
        sweep.run(STUDY, tmp_path / name, chunk_size=500, scheduler=where)
    assert (tmp_path / "a" / SUMMARY).read_bytes() == (tmp_path / "b" / SUMMARY).read_bytes()


def test_workers_that_cannot_see_the_store_are_named_unless_nobody_asked_for_them(store, client, monkeypatch):
    storage = type(store.encoding["snapshot"].storage)
    monkeypatch.setattr(storage, "__reduce__", lambda self: (storage, (self.address + "-unmounted",)))
    with pytest.raises(sweep.SweepError, match="a worker cannot see the store"):
        sweep.query(store, count=True, scheduler=client)
    monkeypatch.setattr("distributed.default_client", lambda: client)
    assert sweep.query(store, "status >= 0", count=True) == 6000
