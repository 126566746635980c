"""A failed trajectory leaves its sample's equilibria in every result that needs no trajectory."""

from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep.cli.findings import print_summary

SAMPLES, UNTIL = 4000, 1


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """x = 0 is stable, and the only positive equilibrium is x = a. From x = 1, x blows up by t = 1 if a is small.

    The output `level` is a + b at either equilibrium, so it has the mean 1.5 and the indices 4/5 and 1/5.
    """
    model = sweep.Model(
        parameters={"a": 1, "b": 1},
        states={"x": {"rate": "5*x*(x - a)", "initial": 1}},
        outputs={"level": "a + b"},
    )
    trajectory = {"until": UNTIL, "times": [0, UNTIL], "below": {"x": 0.5}}
    vary = {"a": [0.01, 2.01], "b": [-0.01, 0.99]}
    pipeline = sweep.Pipeline(model=model, design={"samples": SAMPLES}, vary=vary, trajectory=trajectory)
    return sweep.run(pipeline, tmp_path_factory.mktemp("statuses") / "s.zarr")


def test_each_analysis_has_a_status_and_status_is_the_first_failure(store):
    a = store["a"].values
    with np.errstate(invalid="ignore"):
        blows_up = -np.log(1 - a) / (5 * a) < UNTIL
    assert 0.45 < blows_up.mean() < 0.5
    assert (store["equilibria_status"] == 1).all()
    assert ((store["trajectory_status"] != 1) != blows_up).sum() <= 1
    assert (store["status"] == store["trajectory_status"]).all()


def test_the_summary_uses_the_samples_of_each_analysis(store, capsys):
    means = sweep.info(store).query("statistic == 'mean'").set_index("variable")
    followed = int((store["status"] == 1).sum())
    assert means.loc["level", "value"] == pytest.approx(1.5, abs=1e-3)
    assert means.loc[["level", "x_final"], "count"].tolist() == [SAMPLES, followed]
    print_summary(store)
    assert f"4,000 for equilibria, {followed:,} for trajectory" in capsys.readouterr().out


def test_a_query_needs_only_the_results_that_it_names(store):
    followed = int((store["status"] == 1).sum())
    assert sweep.query(store, "level > 0", count=True) == SAMPLES
    assert sweep.query(store, "x_falls or not x_falls", count=True) == followed
    assert sweep.query(store, 'trajectory_status != "ok" and exists', count=True) == SAMPLES - followed
    rows = sweep.query(store, "exists")
    assert (len(rows), rows["x_falls"].count(), rows["exists"].dtype) == (SAMPLES, followed, bool)
    assert sweep.query(store, "a > 1.5")["x_falls"].dtype == bool
    halves = sweep.query(store, group_by="a", bins=2, columns=["level", "x_falls"])
    assert halves["level_mean"].tolist() == pytest.approx([1, 2], abs=0.02)
    assert halves["x_falls_mean"][1] == pytest.approx(store["x_falls"].values[store["a"] > 1.01].mean(), abs=0.002)


@pytest.mark.parametrize("options", [{"samples": 512}, {"method": "binned"}, {"method": "binned", "where": "b > -1"}])
def test_indices_use_every_sample_that_has_the_output(store, options):
    assert sweep.sensitivity(store, "level", **options)["S1"].values[0] == pytest.approx([0.8, 0.2], abs=0.03)


def test_figures_and_the_report(store):
    assert sweep.plots.response(store, "a", "level").get_xlim()[0] < 0.1
    assert sweep.plots.response(store, "a", "x_final").get_xlim()[0] > 0.9
    page = Path(sweep.report(store, "page.html")).read_text(encoding="utf-8")
    assert "In a further 100% such an equilibrium exists" in page
    assert "lack some or all of their results" in page


def test_a_store_with_one_status_owns_up_to_what_it_leaves_out(store, capsys):
    released = store.drop_vars(["equilibria_status", "trajectory_status"])
    failed = int((store["status"] != 1).sum())
    assert sweep.query(released, "exists", count=True) == SAMPLES - failed
    print_summary(released)
    assert f"{failed:,} of the failed samples failed only in [trajectory]" in capsys.readouterr().out
