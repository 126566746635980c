"""What a fit says when it cannot be trusted or cannot be made, and the command."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from typer.testing import CliRunner

import sweep
from sweep.cli import app

MODEL = """
[parameters]
a = 1
b = 1
c = 1
[states]
x = { next = "x", initial = 1 }
"""
Y = 4 + 0.2 * np.cos(2.5 * np.arange(12))


@pytest.fixture
def study(tmp_path):
    def write(vary, value="a", sd=0.2, dist="normal", y=Y, column="index", keys="", years=range(2000, 2012)):
        (tmp_path / "model.toml").write_text(MODEL)
        rows = [f"{year},{number}" for year, number in zip(years, y, strict=True)]
        (tmp_path / "survey.csv").write_text("\n".join(["year,index", *rows]))
        observe = f"{column} = {{ value = {value!r}, dist = {dist!r}, sd = {sd!r} }}"
        fit = f'[fit]\nfile = "survey.csv"\ntime = "year"\npeels = 0\n{keys}\n[fit.observe]\n{observe}'
        (tmp_path / "study.toml").write_text(f'model = "model.toml"\n[vary]\n{vary}\n{fit}')
        return str(tmp_path / "study.toml")

    return write


def doubts(fit):
    return {doubt["kind"]: sorted(doubt["parameters"]) for doubt in json.loads(fit.tree.attrs["warnings"])}


def test_two_modes_are_reported_with_their_shares(study):
    fit = sweep.fit(study('a = { dist = "normal", mean = 1, sd = 2 }', "a^2"))
    share = 1 / (1 + np.exp(-np.sqrt(Y.mean()) / 2))  # the prior's odds between the two roots
    assert doubts(fit) == {"modes": ["a"]}
    assert re.match(r"The posterior has 2 modes: a = 2(\.0\d)? \(7\d\.\d%\); a = -2(\.0\d)? ", fit.warnings[0])
    assert (fit.tree["posterior"]["a"] > 0).mean() == approx(share, abs=0.03)
    assert doubts(sweep.fit(study("a = [-5, 5]", "a^2"), posterior=False)) == {"modes": ["a"]}


def test_a_product_identifies_its_factors_only_together(study):
    fit = sweep.fit(study("a = [0.1, 40]\nb = [0.1, 40]", "a*b"))
    assert doubts(fit)["pair"] == ["a", "b"]
    assert any(warning.startswith("a and b are identified only together") for warning in fit.warnings)
    priors = "\n".join(f'{name} = {{ dist = "lognormal", median = 1.5, cv = 1 }}' for name in "abc")
    assert doubts(sweep.fit(study(priors, "a*b*c")))["pair"] == ["a", "b", "c"]


def test_a_curved_ridge_is_one_mode_and_is_followed_to_its_ends(study):
    fit = sweep.fit(study("a = [0.1, 10]\nb = [0.1, 10]", "a + b", 0.2, y=[4] * 12), draws=2000)
    assert doubts(fit)["pair"] == ["a", "b"] and "modes" not in doubts(fit)
    assert fit.posterior.loc["a", ["q05", "median", "q95"]].tolist() == approx([0.29, 2, 3.71], abs=0.2)


def test_a_parameter_that_hardly_matters_is_uninformed_and_one_that_cannot_is_left_out(study):
    fit = sweep.fit(study("a = [0, 10]\nb = [0, 1]\nc = [0, 1]", "a + b/1000"))
    assert doubts(fit)["uninformed"] == ["b"]
    assert list(fit.best) == ["a", "b"]
    assert json.loads(fit.tree.attrs["untouched"]) == ["c"]


def test_a_bound_in_the_way_is_reported_and_a_distant_one_is_not(study):
    fit = sweep.fit(study("a = [0, 3.9]"))
    assert fit.best == {"a": 3.9}
    assert [warning[:52] for warning in fit.warnings] == ["The posterior of a presses on its upper bound, 3.9, "]
    assert "lies on its upper bound" in sweep.fit(study("a = [0, 3.9]"), posterior=False).warnings[0]
    assert sweep.fit(study("a = [0, 1e6]")).warnings == []


def test_a_best_value_at_the_open_end_of_its_prior_is_that_end(study):
    """Every datum is below 5, so the likelihood of 5 + a is greatest at a = 0."""
    prior = 'a = { dist = "lognormal", median = 0.1, cv = 1 }'
    fit = sweep.fit(study(prior, "5 + a"), posterior=False)
    assert fit.best == {"a": 0} and fit.notes[0].startswith("The best value of a lies at its bound, 0")
    fit = sweep.fit(study(prior, "a/1000 + 4", y=[4.000001] * 12, sd=1e-7), posterior=False)
    assert fit.best["a"] == approx(0.001, rel=1e-3) and not fit.notes  # far out in the prior's tail, but inside


def test_data_that_narrow_a_prior_without_moving_it_do_inform(study):
    """Twelve data of sd 3.5 are as precise as the prior, so the posterior's sd is 0.71."""
    assert doubts(sweep.fit(study('a = { dist = "normal", mean = 4, sd = 1 }', sd=3.5))) == {}


def test_a_correlated_pair_that_the_data_pin_down_is_no_doubt(study):
    """A line through twelve points: intercept and slope have a correlation of -0.96."""
    line = study("a = [2.6, 5.4]\nb = [-0.12, 0.12]", "a + b*(year - 1994)", sd=0.3)
    assert "pair" not in doubts(sweep.fit(line))


def test_a_trend_that_the_model_lacks_is_reported(study):
    assert doubts(sweep.fit(study("a = [0, 10]", y=np.linspace(3, 5, 12)), posterior=False)) == {"residuals": []}


def test_chains_that_have_not_mixed_say_so_first(study):
    ring = study("a = [-3, 3]\nb = [-3, 3]", "a^2 + b^2", 1e-5, y=[4] * 12, keys="max_evaluations = 1")
    fit = sweep.fit(ring)
    assert not fit.converged
    assert fit.warnings[0].startswith("The chains have not converged for a")
    assert "modes" not in doubts(fit)  # a ring is one ridge


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dist": "lognormal", "y": [*Y[:5], 0, *Y[6:]]}, "index: is 0 at year 2005, but a lognormal series must lie"),
        ({"column": "indx"}, "has no column 'indx'. Did you mean 'index'?"),
        ({"sd": "sigma"}, "'sigma' is neither in the model nor a column of the data. To fit it, give it a prior"),
        ({"sd": "sigm", "vary": "sigma = [0, 1]"}, "Did you mean 'sigma'?"),
        ({"dist": "poisson"}, "unknown dist 'poisson'"),
        ({"y": [""] * 12}, "holds no numbers"),
        ({"years": np.arange(12) * 1.5}, "year 1.5 lies between two steps"),
        ({"value": "-a", "dist": "lognormal"}, "the value of index is undefined or not above zero at year 2000"),
        ({"value": "b"}, "the data bear on no parameter"),
        ({"vary": "a = { values = [3, 4] }"}, "only a continuous parameter can be fitted"),
    ],
)
def test_a_mistake_gets_its_message(study, keys, message):
    with pytest.raises(sweep.SweepError, match=re.escape(message)):
        sweep.fit(study(**{"vary": "a = [0, 10]"} | keys))


def test_the_command_prints_json_and_writes_arvizs_layout(study, tmp_path):
    out = tmp_path / "fit.nc"
    run = CliRunner().invoke(
        app, ["fit", study("a = [0, 10]"), "--format", "json", "--out", str(out), "--draws", "1000"]
    )
    found = json.loads(run.stdout)
    assert found["best"] == {"a": approx(Y.mean())}
    assert found["nll"] == approx(6 * np.log(2 * np.pi * 0.04) + 6 * Y.var() / 0.04)
    assert found["posterior"]["a"].keys() >= {"mean", "sd", "q05", "median", "q95", "ess"}
    with xr.open_datatree(out) as tree:
        assert dict(tree["posterior"]["a"].sizes) == {"chain": 4, "draw": 250}
        assert tree["observed_data"]["index"].values == approx(Y)
        assert float(tree["posterior_predictive"]["index"].std()) == approx(0.2 * np.sqrt(13 / 12), rel=0.03)
        a = tree["posterior"]["a"].values[..., None]
        assert tree["log_likelihood"]["index"].values == approx(-np.log(2 * np.pi * 0.04) / 2 - (Y - a) ** 2 / 0.08)


def test_the_table_opens_with_the_warnings(study):
    printed = CliRunner().invoke(app, ["fit", study("a = [0, 3.9]"), "--no-posterior"]).stdout
    assert printed.startswith("Warning: The best value of a lies on its upper bound")


def test_a_checked_pipeline_needs_its_file_no_more(study):
    path = Path(study("a = [0, 10]"))
    pipeline = sweep.Pipeline.load(path)
    path.with_name("survey.csv").unlink()
    again = sweep.Pipeline(**json.loads(pipeline.model_dump_json(exclude_none=True)))
    assert sweep.fit(again, posterior=False).best == {"a": approx(Y.mean())}
