"""Stores count as large from 1,000 samples here, and have 256 bins."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.cli.findings import print_summary
from sweep.execution import job
from sweep.store import snapshot, summary
from sweep.store.kept_summary import SUMMARY, KeptSummary

STUDY = sweep.Pipeline(model="schaefer", design={"samples": 4000}, vary={"K": [-25, 75], "E": [0, 142], "p": [1, 2]})
ALLEE = sweep.Model(
    parameters={"a": 0.2, "E": 0.1}, states={"x": {"rate": "x*(x - a)*(1 - x) - E*x"}}, outputs={"yield": "E*x"}
)


@pytest.fixture(autouse=True)
def large(monkeypatch):
    monkeypatch.setattr(summary, "EXACT_SAMPLES", 1000)
    monkeypatch.setattr(summary, "_BINS", 256)


@pytest.fixture
def reads(monkeypatch):
    """The first sample of each chunk that is read."""
    starts, read = set(), snapshot.read_chunk
    monkeypatch.setattr(snapshot, "read_chunk", lambda *given: starts.add(given[-1]) or read(*given))
    return starts


def run(out, **options):
    return sweep.run(STUDY, out, **{"chunk_size": 500, "workers": 1} | options)


def kept(store):
    return Path(store, SUMMARY).read_bytes()


def same(table, other):
    pd.testing.assert_frame_equal(table, other, check_exact=True)


def stopped(out, monkeypatch, *, saving):
    """After five of the eight shards. A kill leaves the summary as it was last saved."""
    write, save = job.write_shard, KeptSummary.save

    def failing(storage, layout, shard, *rest, **options):
        if shard >= 5:
            raise sweep.SweepError("stop")
        write(storage, layout, shard, *rest, **options)

    with monkeypatch.context() as patch, pytest.raises(sweep.SweepError, match="stop"):
        patch.setattr(job, "write_shard", failing)
        patch.setattr(KeptSummary, "save", lambda self, staging: len(self.shards) <= saving and save(self, staging))
        run(out)


def test_no_sample_is_read_and_the_table_is_that_of_the_samples_in_any_chunks(reads):
    store = run("a.zarr")
    table = sweep.info(store)
    assert not reads
    same(table, sweep.info(store.compute()))
    same(table, sweep.info(run("b.zarr", chunk_size=333, workers=2, scheduler="processes")))
    found = table[table["variable"] == "yield"].set_index("statistic")
    values = store["yield"].to_numpy()[store["status"].to_numpy() == 1]
    assert found.loc[["mean", "sd"], "value"].tolist() == pytest.approx([values.mean(), values.std(ddof=1)], rel=1e-14)
    assert found.loc["q75", "low"] < np.quantile(values, 0.75) < found.loc["q75", "high"]


def test_the_shortfall_of_alternative_states_needs_no_sample_either(reads, capsys):
    study = sweep.Pipeline(model=ALLEE, design={"samples": 5000}, vary={"a": [0.1, 0.4], "E": [0, 0.2]})
    store = sweep.run(study, "a.zarr", chunk_size=700)
    print_summary(store)
    printed = capsys.readouterr().out
    assert "(from 2,000 samples)" in printed and not reads
    print_summary(store.compute())
    assert capsys.readouterr().out == printed


def test_a_slice_or_a_mask_does_not_get_the_summary_of_the_whole():
    store = run("a.zarr")
    for part in (store.isel(sample=slice(2000)), store.where(store["E"] < 71)):
        assert sweep.info(part).query("label == 'not_run' or label == 'invalid'")["count"].sum() != 1000
        same(sweep.info(part), sweep.info(part.compute()))


@pytest.mark.parametrize("saving", [-1, 2, 5])  # none at all, as in a released store; some; all
def test_a_stopped_run_is_summarised_and_resumes_to_the_same_file(monkeypatch, saving):
    run("whole.zarr")
    stopped("a.zarr", monkeypatch, saving=saving)
    table = sweep.info("a.zarr")
    assert table.query("label == 'not_run'")["count"].tolist() == [1500]
    shutil.copytree("a.zarr", "bare.zarr", ignore=shutil.ignore_patterns("kept-results"))
    same(table, sweep.info("bare.zarr"))
    run("a.zarr")
    assert kept("a.zarr") == kept("whole.zarr")


def test_a_kill_after_the_last_shard_is_made_good(monkeypatch):
    run("whole.zarr")
    stopped("early.zarr", monkeypatch, saving=5)
    shutil.copytree("whole.zarr", "a.zarr")
    Path("a.zarr", SUMMARY).write_bytes(kept("early.zarr"))
    same(sweep.info("a.zarr"), sweep.info("whole.zarr"))
    run("a.zarr")
    assert kept("a.zarr") == kept("whole.zarr")


def test_samples_that_fail_verification_leave_the_summary_until_they_are_redone():
    run("a.zarr")
    whole = kept("a.zarr")
    Path("a.zarr/E/c/3").unlink()
    sweep.verify("a.zarr")
    assert sweep.info("a.zarr").query("label == 'not_run'")["count"].tolist() == [500]
    run("a.zarr")
    assert kept("a.zarr") == whole


def test_a_damaged_summary_or_that_of_another_study_is_passed_over():
    table = sweep.info(run("a.zarr"))
    run("b.zarr", seed=7)
    whole = kept("a.zarr")
    for data in (b"", whole[:-9], whole[:200] + b"x" + whole[201:], kept("b.zarr")):
        Path("a.zarr", SUMMARY).write_bytes(data)
        same(sweep.info("a.zarr"), table)


@pytest.mark.parametrize("consolidated", [None, False])
def test_xarray_opens_the_store_without_a_warning(consolidated):
    store = run("a.zarr")
    assert set(xr.open_zarr("a.zarr", consolidated=consolidated).data_vars) == set(store.data_vars)
