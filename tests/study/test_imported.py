"""Studies that were computed elsewhere."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from analytic import ISHIGAMI_S1, ISHIGAMI_ST, covers
from SALib.analyze import morris, sobol
from SALib.sample import morris as morris_sampler
from SALib.sample import sobol as sobol_sampler
from SALib.test_functions import Ishigami
from typer.testing import CliRunner

import sweep
from sweep import SweepError
from sweep.cli import app
from sweep.study.designs.recognition import pattern_of

PROBLEM = {"num_vars": 3, "names": list("abc"), "bounds": [[-np.pi, np.pi]] * 3}
GROUPED = PROBLEM | {"groups": ["one", "two", "one"]}


def runs(rows=2000):
    table = pd.DataFrame(np.random.default_rng(0).random((rows, 3)), columns=list("abc"))
    return table.assign(y=table.a + 2 * table.b)


def test_indices_queries_boxes_and_the_report_work_on_an_imported_table():
    table = runs().assign(site="north", z=lambda t: t.a.where(t.c < 0.9), k=3.0)
    table.rename(columns={"y": "y (t)", "z": "theta.1"}).to_csv("runs.csv")
    store = sweep.import_table("runs.csv", "a,b,c,k")
    assert store["y"].values.tolist() == table.y.tolist() and store["y"].attrs["unit"] == "t"
    assert store["theta_1"].isnull().sum() == (store["status"] != 1).sum() == table.z.isna().sum()
    assert all(word in " ".join(store.attrs["notes"]) for word in ("'site'", "'theta.1' as theta_1", "fixed: 'k'"))
    assert covers(sweep.sensitivity("outputs/runs.zarr", "y", confidence=0.99), "S1", [0.2, 0.8, 0]).all()
    assert len(sweep.query(store, "y > k - 1 and c < 0.9")) == len(table.query("y > 2 and c < 0.9"))
    assert "b" in str(sweep.discover(store, "y > 2"))
    assert "ran elsewhere" in Path(sweep.report(store)).read_text(encoding="utf-8")
    with pytest.raises(SweepError, match="ran elsewhere"):
        sweep.sensitivity(store, "y", method="sobol")


def test_other_numbers_do_not_replace_a_store_unasked():
    for _ in range(2):
        sweep.import_table(runs(9), "a,b,c", "s.zarr")
    with pytest.raises(SweepError, match="another study"):
        sweep.import_table(runs(9).assign(y=1.0), "a,b,c", "s.zarr")
    assert (sweep.import_table(runs(9).assign(y=1.0), "a,b,c", "s.zarr", overwrite=True)["y"] == 1).all()


@pytest.mark.parametrize(("problem", "second_order"), [(PROBLEM, True), (PROBLEM, False), (GROUPED, True)])
def test_rows_of_salibs_sobol_sampler_get_its_indices(problem, second_order):
    x = sobol_sampler.sample(dict(problem), 1024, calc_second_order=second_order, seed=1)
    np.savetxt("X.txt", x)
    np.savetxt("Y.txt", y := Ishigami.evaluate(x))
    ours = sweep.sensitivity(sweep.import_table("X.txt", "a,b,c", results="Y.txt"))
    theirs = sobol.analyze(dict(problem), y, calc_second_order=second_order, num_resamples=2)
    for index in ("S1", "ST"):
        np.testing.assert_allclose(ours[index][0], theirs[index], atol=1e-12)
    if second_order:
        assert ours.S2.values[0, 0, 1] == pytest.approx(theirs["S2"][0, 1])
    if problem is PROBLEM:
        assert covers(ours, "S1", ISHIGAMI_S1).all() and covers(ours, "ST", ISHIGAMI_ST).all()
        assert (ours.ST_high - ours.ST_low).max() < 0.25


@pytest.mark.parametrize(("problem", "levels"), [(PROBLEM, 4), (PROBLEM, 10), (GROUPED, 6)])
def test_rows_of_salibs_morris_sampler_get_its_indices(problem, levels):
    x = morris_sampler.sample(dict(problem), 10, num_levels=levels, seed=2)
    y = Ishigami.evaluate(x) + x[:, 1]
    ours = sweep.sensitivity(sweep.import_table(pd.DataFrame(x, columns=list("abc")).assign(y=y), "c,b,a"))
    theirs = morris.analyze(dict(problem), x, y, num_levels=levels)
    ours = ours.sel(output="y", parameter=list("abc") if problem is PROBLEM else ["c+a", "b"])
    for index in ("mu_star", "mu", "sigma") if problem is PROBLEM else ["mu_star"]:
        np.testing.assert_allclose(ours[index], theirs[index])


def test_a_design_with_a_row_missing_is_a_plain_table_and_says_so():
    x = np.delete(sobol_sampler.sample(dict(PROBLEM), 64, seed=1), 300, axis=0)
    store = sweep.import_table(np.column_stack([x, x[:, 0]]), "a,b,c")
    assert "some are missing" in store.attrs["notes"][-1]
    assert sweep.sensitivity(store).attrs["method"] == "binned"


def test_rows_that_only_resemble_a_design_are_not_taken_for_one():
    draws = np.random.default_rng(0).random((300, 2))
    gibbs = np.column_stack([np.repeat(draws[:, 0], 2)[1:], np.repeat(draws[:, 1], 2)[:-1]])
    replicated_grid = np.tile([[0.0, 0], [0, 1], [1, 0], [1, 1]], (50, 1))
    for x in (draws, np.repeat(draws, 4, axis=0), gibbs, replicated_grid):
        assert pattern_of(x)[0] is None


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        ("a,bb", {}, "no column 'bb'. Did you mean 'b'"),
        ("a,b,c,y", {}, "no column of numbers besides"),
        ("a,b", {"names": "b,a,c,y"}, "has a header of its own"),
        (3, {}, "inputs must be text or a list"),
        ([], {}, "must name one or more columns"),
        ("a,b", {"results": runs(8)}, "has 8 rows, and the inputs have 9"),
        ("a,b", {"results": runs(9)[::-1]}, "same order"),
    ],
)
def test_a_mistake_is_named(inputs, options, message):
    with pytest.raises(SweepError, match=message):
        sweep.import_table(runs(9), inputs, **options)


def test_the_command_takes_matrices_whose_first_run_failed():
    np.savetxt("X.txt", [[1, 5], [2, 6], [3, 8]])
    np.savetxt("Y.txt", [np.nan, 7, 9])
    done = CliRunner().invoke(app, ["import", "X.txt", "--inputs", "a,b", "--results", "Y.txt", "--out", "s.zarr"])
    assert done.exit_code == 0 and "missing or infinite" in done.stdout
    np.testing.assert_equal(sweep.open("s.zarr")["y"].values, [np.nan, 7, 9])
