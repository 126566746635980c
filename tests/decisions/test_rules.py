"""Harvest rules under noise: their tuning, their comparison, and the shipped yearly models."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import sweep
from sweep import Model, Pipeline, SweepError
from sweep.views.plots.style import new_axes

# log x is a random walk that the rule pulls down by u a year, and the catch is u.
WALK = Model(
    parameters={"u": 0.1, "a": 0, "sigma": 0.2},
    noise={"w": "sigma"},
    states={"x": {"next": "x*exp(a + w - u)", "initial": 1}},
    outputs={"yield": "u"},
    harvest={"controls": {"u": [0, 1]}},
)


def walk(until, **keys):
    trajectory = {"until": until, "below": {"x": float(np.exp(-0.5))}}
    return Pipeline(
        **{"model": WALK, "design": {"samples": 10}, "vary": {"u": [0, 1]}, "trajectory": trajectory} | keys
    )


@pytest.mark.parametrize("asked", [{}, {"risk_of": "x_years_below"}, {"safe": "x_final > exp(-0.5)"}])
def test_a_rule_is_tuned_to_its_risk_and_fresh_draws_confirm_it(asked):
    best = sweep.optimize(walk(1), risk=0.05, **asked)
    u, risk = float(best["u"]), float(best["risk"])
    assert u == approx(0.5 + 0.2 * stats.norm.ppf(0.05), abs=0.012)
    exact = stats.norm.cdf((u - 0.5) / 0.2)
    assert exact <= 0.05
    assert risk == approx(exact, abs=4 * np.sqrt(0.05 * 0.95 / best.attrs["fresh_samples"]))
    assert float(best["value"]) == approx(u)


def test_what_is_unwanted_is_minimised_and_two_risks_are_refused():
    assert float(sweep.optimize(walk(1), risk=0.5, objective="x_risk", samples=2000)["u"]) < 0.02
    with pytest.raises(SweepError, match="Keep one"):
        sweep.optimize(walk(1), risk=0.1, safe="x_final > 1", risk_of="x_risk")


def test_reeds_best_rule_is_a_constant_escapement():
    model = Model(
        parameters={"S": 0.5, "delta": 1 / 0.95 - 1},
        noise={"w": 0.1},
        states={"X": {"next": "exp(w - 0.1^2/2)*2*left/(1 + left)", "initial": 0.8}},
        terms={"catch": "max(X - S, 0)", "left": "X - catch"},
        outputs={"yield": "catch", "net_revenue": "catch"},
        harvest={"controls": {"S": [0.05, 1]}, "discount": "delta"},
    )
    study = Pipeline(
        model=model, design={"samples": 1}, vary={"S": [0, 1]}, trajectory={"until": 200, "below": {"X": 0}}
    )
    assert float(sweep.optimize(study, "mey", risk=1, samples=2000)["S"]) == approx(0.378405, abs=2e-3)


def test_chance_is_a_factor_of_its_own():
    study = walk(
        1, vary={"a": {"dist": "normal", "mean": 0, "sd": 0.1}}, design={"method": "saltelli", "samples": 32768}
    )
    study = Pipeline(**dict(study) | {"trajectory": {"until": 1, "replicates": 1}})
    first = sweep.sensitivity(sweep.run(study, "s.zarr"), "log(x_final)")["S1"].squeeze("output")
    assert first.sel(parameter=["a", "chance"]).values == approx([0.2, 0.8], abs=0.03)


def test_the_report_compares_the_rules_and_a_rule_that_fails_ends_nothing():
    keys = WALK.model_dump() | {"outputs": {"yield": "u + 0.001*log(0.35 - u)"}}
    vary = {"u": {"values": [0.1, 0.2, 0.3, 0.4]}, "a": [-1e-9, 1e-9]}
    store = sweep.run(walk(1, model=Model(**keys), vary=vary, design={"samples": 100, "grid": ["u"]}), "s.zarr")
    assert (store["trajectory_status"] == 1).mean("draw").values.tolist() == [1, 1, 1, 0]
    risks, _ = sweep.plots.rule_trade_off(store, ax=new_axes()).lines[0].get_data()
    assert list(risks) == approx(stats.norm.cdf((np.array([0.1, 0.2, 0.3]) - 0.5) / 0.2), abs=0.012)
    page = Path(sweep.report(store)).read_text(encoding="utf-8")
    assert "1 of the 3 rules keep" in page
    assert "= 0.1 catches most" in page


def test_the_kobe_plot_sets_each_sample_against_its_own_msy():
    vary = {"E": [0, 70], "K": [50, 100]}
    store = sweep.run(Pipeline(model="schaefer", design={"samples": 400}, vary=vary, policy={"kind": "msy"}), "s.zarr")
    ax = sweep.plots.kobe(store, ax=new_axes())
    stock, fishing = ax.lines[0].get_data()
    assert np.sort(fishing) == approx(np.sort(store["E"].values / 35.5), rel=1e-5)
    assert stock + fishing == approx(2)
    assert {text.get_gid(): text.get_text() for text in ax.texts}[
        "healthy"
    ] == f"{float((store['E'] <= 35.5).mean()):.0%}"


def test_the_age_structured_model_gives_the_published_reference_points():
    unfished = sweep.equilibria("cohorts", set={"F": 0}).iloc[-1]
    assert unfished["SSB"] / unfished["N[1]"] == approx(0.01025625, abs=5e-9)
    best = sweep.optimize("cohorts", "msy")
    assert (float(best["yield"]), float(best["F"])) == (approx(1044.315, abs=5e-4), approx(0.19216, abs=5e-6))
