import json
from pathlib import Path

import numpy as np
import pytest
from harvesting import QUOTA, K, c, q, said
from pytest import approx
from support import command

import sweep


def uncertain_growth(**keys):
    return sweep.Pipeline(**{"model": "schaefer", "design": {"samples": 10}, "vary": {"r": [0.4, 1]}} | keys)


def true_risk(E):
    """Of x > 50, for r uniform on [0.4, 1]."""
    return np.clip((q * E / (1 - 50 / K) - 0.4) / 0.6, 0, 1)


def true_revenue(E):
    return q * E * K * (1 - q * E * np.log(1 / 0.4) / 0.6) - c * E


@pytest.fixture(scope="module")
def answer():
    return sweep.optimize(uncertain_growth(), risk=0.05, safe="stable and x > 50")


def test_the_limit_binds_and_holds(answer):
    assert 0.045 < true_risk(float(answer["E"])) <= 0.05
    assert answer["risk_low"] < true_risk(float(answer["E"])) < answer["risk_high"]
    width = float(answer["value_high"] - answer["value_low"])
    assert float(answer["value"]) == approx(true_revenue(float(answer["E"])), abs=width)
    assert width < 0.02
    assert float(answer["risk_high"] - answer["risk_low"]) == approx(
        2 * 1.96 * np.sqrt(0.0475 * 0.9525 / 1e5), rel=0.05
    )


def test_what_the_nominal_optimum_would_risk(answer):
    effort = 0.71 / (2 * q) * (1 - c / (q * K))
    assert float(answer["nominal_E"]) == approx(effort)
    assert float(answer["nominal_risk"]) == approx(true_risk(effort), abs=0.005)


def test_the_trade_off_runs_up_to_the_best_mean(answer):
    efforts = answer["trade_off_E"].to_numpy()
    limits = answer["limit"].to_numpy()
    assert (true_risk(efforts) <= limits).all()
    margins = 1.645 * np.sqrt(limits * (1 - limits) / answer.attrs["samples"])
    assert true_risk(efforts[:-1]) == approx((limits - margins)[:-1], rel=0.025, abs=0.001)
    assert efforts[-1] == approx((q * K - c) / (2 * q**2 * K * np.log(1 / 0.4) / 0.6), rel=0.01)
    assert (np.diff(answer["trade_off_value"]) > 0).all()


def test_a_varied_control_is_chosen_and_the_seed_repeats():
    first, second = (
        sweep.optimize(pipeline, "msy", risk=0.2, safe="x > 50", samples=1000)
        for pipeline in (uncertain_growth(), uncertain_growth(vary={"E": [0, 9], "r": [0.4, 1]}))
    )
    assert first.attrs["objective"] == "yield"
    assert first.equals(second)


def test_two_controls_share_one_risk():
    """Each stock fails with probability 2 E - 0.5 and yields E - ln(3) E^2 on average, so equal efforts are best."""
    twins = sweep.Model(
        parameters={"a": 1, "b": 1, "A": 0, "B": 0},
        states={"x": "x*(a*(1 - x) - A)", "y": "y*(b*(1 - y) - B)"},
        outputs={"net_revenue": "A*x + B*y"},
        harvest={"controls": {"A": [0, 1], "B": [0, 2]}},
    )
    pipeline = sweep.Pipeline(model=twins, design={"samples": 1}, vary={"a": [0.5, 1.5], "b": [0.5, 1.5]})
    found = sweep.optimize(pipeline, risk=0.19, safe="x > 0.5 and y > 0.5", samples=5000)
    effort = (1.5 - np.sqrt(1 - 0.181)) / 2
    assert float(found["A"] - found["B"]) == approx(0, abs=0.02)
    assert float(found["value"]) == approx(2 * (effort - np.log(3) * effort**2), rel=0.005)


def test_a_collapse_earns_nothing_and_counts_as_a_failure():
    pipeline = sweep.Pipeline(model=QUOTA, design={"samples": 1}, vary={"r": [0.4, 2]})
    found = sweep.optimize(pipeline, "msy", risk=0.02, safe="not x < 1")
    assert 10.7 < found["H"] < 10.8  # the fold is at 25 r
    assert float(found["value"]) == approx(float(found["H"] * (1 - found["risk"])))
    assert said(found, "earn 0")


def test_cases_from_a_table():
    Path("draws.csv").write_text("r\n" + "\n".join(map(str, np.linspace(0.4, 1, 4000))))
    pipeline = sweep.Pipeline(model="schaefer", design={"method": "table", "file": "draws.csv"})
    found = sweep.optimize(pipeline, risk=0.1, safe="x > 50")
    assert 0.07 < true_risk(float(found["E"])) < 0.105
    assert found.attrs["samples"] == found.attrs["fresh_samples"] == 2000


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"risk": 0.05, "safe": "x > 90"}, "The least is 1"),
        ({"risk": 0.05}, "needs both"),
        ({"risk": 5, "safe": "stable"}, "risk"),
        ({"risk": 0.05, "safe": "X > 1"}, "Did you mean 'x'"),
        ({"risk": 0.05, "safe": "x"}, "yes or no"),
        ({"risk": 0.05, "safe": "stable", "objective": "yeild"}, "Did you mean 'yield'"),
        ({"risk": 0.05, "safe": "stable", "policy": "path"}, "cannot be combined"),
        ({"risk": 0.05, "safe": "stable", "floors": {"x": 1}}, "safe condition"),
    ],
)
def test_mistakes(options, words):
    with pytest.raises(sweep.SweepError, match=words):
        sweep.optimize(uncertain_growth(), samples=200, **options)


def test_the_shipped_pipeline_from_run_to_report():
    sweep.run("reserve_robust", "r.zarr", samples=300, indices=False)
    found = json.loads(command("optimize", "r.zarr", "--samples", 1000, "--format", "json", "--plot", "t.svg").stdout)
    assert found["risk_low"] < 0.05 < found["nominal"]["risk_low"]
    assert found["value"] < found["nominal"]["value"]
    # The same efforts, swept apart from the optimiser.
    again = sweep.run("reserve_robust", "s.zarr", samples=2000, seed=77, set=found["controls"], indices=False)
    assert float(1 - (again["stable"] & (again["x"] > 20)).mean()) == approx(found["risk"], abs=0.015)
    assert float(again["net_revenue"].mean()) == approx(found["value"], rel=0.02)
    page = Path(sweep.report("r.zarr")).read_text(encoding="utf-8")
    assert "Optimal harvests" in page
    assert f"{found['risk']:.2%}" in page
    assert "<svg" in Path("t.svg").read_text(encoding="utf-8")


def test_copies_of_a_table_s_rows_do_not_narrow_the_intervals():
    Path("copies.csv").write_text("\n".join(["r", *map(str, np.random.default_rng(0).uniform(0.4, 1, 400).repeat(20))]))
    pipeline = sweep.Pipeline(model="schaefer", design={"method": "table", "file": "copies.csv"})
    answer = sweep.optimize(pipeline, risk=0.2, safe="x > 50")
    assert float(answer["risk_high"] - answer["risk_low"]) == approx(2 * 1.96 * np.sqrt(0.2 * 0.8 / 400), rel=0.35)
