import json
from pathlib import Path

import numpy as np
import pytest
from harvesting import QUOTA, TABLE_1, K, c, changed, golden_stock, p, q, r
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from support import command

import sweep

DELTA, MOST, HORIZON = 0.05, 100, 20


def fished_hard(x0, t):
    """The logistic solution under the greatest effort."""
    rate = r - q * MOST
    return rate * x0 * np.exp(rate * t) / (rate + r / K * x0 * (np.exp(rate * t) - 1))


def bang_singular_bang():
    """Clark's solution: fish down to the golden stock, stay there, and fish hard again at the end."""
    x = golden_stock(DELTA)
    effort, arrival = r / q * (1 - x / K), brentq(lambda t: fished_hard(70, t) - x, 0, 5)

    def hard(x0, start, stop):
        return quad(lambda t: np.exp(-DELTA * t) * (p * q * fished_hard(x0, t - start) - c) * MOST, start, stop)[0]

    def value(leaving):
        cruise = (p * q * x - c) * effort * (np.exp(-DELTA * arrival) - np.exp(-DELTA * leaving)) / DELTA
        return hard(70, 0, arrival) + cruise + hard(x, leaving, HORIZON)

    leaving = minimize_scalar(lambda t: -value(t), bounds=(15, HORIZON)).x
    return arrival, leaving, effort, value(leaving)


def test_bang_singular_bang():
    arrival, leaving, effort, value = bang_singular_bang()
    path = sweep.optimize("schaefer", "path", horizon=HORIZON)
    assert value * (1 - 3e-5) < path["value"] <= value * (1 + 1e-8)
    t, E = path["t"].to_numpy(), path["E"].to_numpy()
    cruising = (t > arrival + 0.5) & (t < leaving - 0.5)
    assert E[(t < arrival - 0.1) | (t > leaving + 0.1)] == approx(MOST, rel=1e-3)
    assert E[cruising] == approx(effort, rel=0.01)
    assert np.abs(np.diff(E)).sum() < 2.1 * (MOST - effort)  # no chattering
    assert path["costate_x"].to_numpy()[cruising] == approx(p - c / (q * golden_stock(DELTA)), rel=2e-3)
    assert float(path["costate_x"][-1]) == approx(0, abs=1e-6)
    assert max(path[name] for name in ("hamiltonian_gap", "costate_error", "integration_error", "mesh_change")) < 1e-4
    assert path["constant_value"] < path["best_constant_value"] < path["value"]


@pytest.mark.parametrize(("migration", "value"), [(0.03, 16.3203), (0, 16.4578)])
def test_three_patch_reference(migration, value):
    path = sweep.optimize("three_patch", "path", horizon=30, set={f"alpha{k}": migration for k in range(1, 7)})
    assert float(path["value"]) == approx(value, abs=2e-4)
    assert not migration or float(path["constant_value"]) == approx(1.235675, abs=1e-6)
    assert path.attrs["notes"] == []


def test_a_singular_arc_that_makes_a_plain_method_chatter():
    path = sweep.optimize("leslie_gower", "path", horizon=150, set=TABLE_1 | {"delta": 0.03})
    assert path["m"].sel(t=slice(70, 100)).to_numpy() == approx(0.741354, abs=5e-3)


def test_a_floor_holds_along_the_path():
    path = sweep.optimize("schaefer", "path", horizon=HORIZON, floors={"x": 55})
    assert float(path["x"].min()) == approx(55, rel=1e-4)
    arrival, effort = brentq(lambda t: fished_hard(70, t) - 55, 0, 5), r / q * (1 - 55 / K)
    first = quad(lambda t: np.exp(-DELTA * t) * (p * q * fished_hard(70, t) - c) * MOST, 0, arrival)[0]
    rest = (p * q * 55 - c) * effort * (np.exp(-DELTA * arrival) - np.exp(-DELTA * HORIZON)) / DELTA
    assert float(path["value"]) == approx(first + rest, rel=1e-4)
    assert path.attrs["notes"] == []


def test_quadratic_costs_and_time():
    """With a price of t and a stock that never runs out, the best rate is t, worth T^3/6."""
    model = sweep.Model(
        parameters={"h": 0},
        states={"x": {"rate": "-h", "initial": 100}},
        outputs={"net_revenue": "t*h - h^2/2"},
        harvest={"controls": {"h": [0, 10]}},
    )
    assert float(sweep.optimize(model, "path", horizon=3)["value"]) == approx(4.5, rel=1e-4)


@pytest.mark.parametrize(
    ("season", "width", "area"),
    [
        ("max(0, 1 - ((t - 4.6)/w)^2)", 0.5, 2 / 3),
        ("max(0, 1 - ((t - 4.6)/w)^2)", 0.01, 0.04 / 3),
        ("max(0, sin(2*pi*t) - cos(w))", 0.1, 10 * (np.sin(0.1) - 0.1 * np.cos(0.1)) / np.pi),
        ("exp(-((t - 4.6)/w)^2)", 0.2, 0.2 * np.sqrt(np.pi)),
    ],
)
def test_a_season_is_not_passed_over(season, width, area):
    """The stock does not grow, so the most effort is best, and it takes 1 - exp(-effort * area)."""
    model = sweep.Model(
        parameters={"E": 1, "w": width},
        states={"x": {"rate": f"-E*x*{season}", "initial": 1}},
        outputs={"net_revenue": f"E*x*{season}"},
        harvest={"controls": {"E": [0, 2]}},
    )
    path = sweep.optimize(model, "path", horizon=10)
    found = [float(path[name]) for name in ("value", "best_constant_value", "constant_value")]
    assert found == approx(-np.expm1(-area * np.array([2, 2, 1])), rel=1e-4)


def test_a_quota_does_not_take_more_than_there_is():
    path = sweep.optimize(QUOTA, "path", horizon=15, objective="yield")
    assert float(path["x"].sel(t=7, method="nearest")) == approx(45, rel=1e-2)
    assert float(path["x"][-1]) == approx(0, abs=1e-2)


def test_a_fishery_that_does_not_pay_is_left_alone():
    path = sweep.optimize("schaefer", "path", horizon=5, set={"c": 2})
    assert float(path["E"].max()) == approx(0, abs=1e-4)
    assert float(path["value"]) == approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("schaefer", {}, "needs a length of time"),
        ("schaefer", {"horizon": 5, "floors": {"x": 75}}, "starts below its floor"),
        ("schaefer", {"horizon": 9, "floors": {"x": 85}, "set": {"x_initial": 90}}, "no path was found that keeps x"),
        (changed("schaefer", states={"x": "r*x - catch"}), {"horizon": 5}, "x_initial"),
        (changed("schaefer", states={"x": {"rate": "x^2 - catch", "initial": 9}}), {"horizon": 5}, "blows up"),
    ],
)
def test_a_path_that_cannot_be_had_gets_the_reason(model, options, words):
    with pytest.raises(sweep.SweepError, match=words):
        sweep.optimize(model, "path", **options)


def test_a_solver_that_does_not_converge_gives_no_number(monkeypatch):
    from sweep.analyses.harvest.path import collocation

    monkeypatch.setitem(collocation.IPOPT_OPTIONS["ipopt"], "max_iter", 2)
    with pytest.raises(sweep.SweepError, match="did not converge"):
        sweep.optimize("schaefer", "path", horizon=HORIZON)


def test_command_prints_only_json_and_draws():
    done = command("optimize", "schaefer", "--policy", "path", "--horizon", 20, "--format", "json", "--plot", "p.png")
    found = json.loads(done.stdout)
    assert found["value"] == approx(bang_singular_bang()[-1], rel=1e-4)
    lengths = {len(found[key][name]) for key, name in [("controls", "E"), ("state", "x"), ("costate", "x")]}
    assert lengths == {len(found["t"])}
    assert found["constant"]["controls"] == {"E": 20}
    assert "Pontryagin" in done.stderr
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
