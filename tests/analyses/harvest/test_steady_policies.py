import json

import numpy as np
import pytest
from harvesting import QUOTA, TABLE_1, K, c, changed, golden_stock, numbers, p, q, r, said
from pytest import approx
from support import command

import sweep


@pytest.mark.parametrize(
    ("model", "policy", "values", "names", "expected"),
    [
        ("ammensal", "open-access", {}, "x y E1 E2 net_revenue", [10, 2.5, 19.333333, 11, 0]),
        ("ammensal", "msy", {}, "E1 E2 yield value", [10.231884, 10.086957, 125.891304, 125.891304]),
        ("ammensal", "mey", {}, "E1 E2 net_revenue", [9.314286, 7.828571, 220.028571]),
        ("ammensal", "discounted", {}, "x y E1 E2", [78.806947, 7.703337, 9.465296, 7.877998]),
        ("ammensal", "discounted", {}, "costate_x costate_y", [1.746215, 2.026396]),
        ("three_patch", "mey", {}, "nu1 nu2 nu3 net_revenue", [0.189684, 0.160421, 0.135502, 1.998030]),
        ("leslie_gower", "discounted", TABLE_1 | {"delta": 0.1}, "m u v w", [0.879190, 17.693051, 15.525170, 3.44976]),
        (
            "leslie_gower",
            "discounted",
            TABLE_1 | {"delta": 0.03},
            "m u v w",
            [0.741354, 20.982634, 18.403554, 3.592721],
        ),
    ],
)
def test_reference_policies(model, policy, values, names, expected):
    assert numbers(sweep.optimize(model, policy, set=values), names) == approx(expected, abs=1e-6)


@pytest.mark.parametrize(("m", "state"), [(0.6110, [25.4592, 22.3205, 3.5388]), (0.9262, [16.7950, 14.7394, 3.3839])])
def test_equilibria_at_abids_own_shares(m, state):
    found = sweep.equilibria("leslie_gower", set=TABLE_1 | {"m": m}).loc["u+v+w", ["u", "v", "w"]]
    assert list(found) == approx(state, abs=2e-4)


@pytest.mark.parametrize(
    ("policy", "stock"), [("msy", K / 2), ("mey", (K + c / (p * q)) / 2), ("open-access", c / (p * q))]
)
def test_schaefer_closed_forms(policy, stock):
    answer, effort = sweep.optimize("schaefer", policy), r / q * (1 - stock / K)
    expected = [stock, effort, q * effort * stock, (p * q * stock - c) * effort]
    assert numbers(answer, "x E yield net_revenue") == approx(expected, rel=1e-9, abs=1e-9)
    assert answer["stable"]
    assert answer.attrs["lost"] == answer.attrs["notes"] == []


@pytest.mark.parametrize("delta", [0, 0.001, 0.05, 0.3, 0.71, 2, 50])
def test_golden_rule(delta):
    answer, x = sweep.optimize("schaefer", "discounted", set={"delta": delta}), golden_stock(delta)
    assert numbers(answer, "x costate_x") == approx([x, p - c / (q * x)], rel=1e-8)
    value = (p - c / (q * x)) * r * x * (1 - x / K) / delta if delta else np.nan
    assert float(answer["value"]) == approx(value, rel=1e-8, nan_ok=True)


def test_costless_fishing_and_impatience_make_extinction_optimal():
    assert sweep.optimize("schaefer", "discounted", set={"c": 0, "delta": 0.9}).attrs["lost"] == ["x"]
    patient = sweep.optimize("schaefer", "discounted", set={"c": 0, "delta": 0.2})
    assert float(patient["x"]) == approx(K / 2 * (1 - 0.2 / r))


@pytest.mark.parametrize("policy", ["mey", "open-access", "discounted"])
def test_a_fishery_that_does_not_pay_stays_closed(policy):
    assert numbers(sweep.optimize("schaefer", policy, set={"c": 1}), "E x value") == approx([0, K, 0])


def test_open_access_closes_one_fishery_of_two():
    answer = sweep.optimize("ammensal", "open-access", set={"c2": 20})
    y = 2.5 / 0.12
    assert numbers(answer, "x y E1 E2") == approx([10, y, (3.15 - 0.02 * 10 - 0.02 * y) / 0.15, 0])
    assert said(answer, "E2 does not pay")


def test_open_access_wipes_out_the_average_rent_not_the_marginal():
    answer = sweep.optimize("three_patch", "open-access")
    assert numbers(answer, "N1 N2 N3") == approx([5 * nu for nu in numbers(answer, "nu1 nu2 nu3")])
    assert float(answer["nu1"]) > 0.3


def test_the_cheaper_of_two_fleets_takes_the_stock():
    fleets = sweep.Model(
        parameters={"A": 0, "B": 0},
        states={"x": "x*(1 - x) - (A + B)*x"},
        outputs={"net_revenue": "(x - 0.3)*A + (x - 0.2)*B"},
        harvest={"controls": {"A": [0, 2], "B": [0, 2]}},
    )
    assert numbers(sweep.optimize(fleets, "open-access"), "A B x") == approx([0, 0.8, 0.2])
    assert numbers(sweep.optimize(fleets, "mey"), "A B x") == approx([0, 0.4, 0.6])


@pytest.mark.parametrize("policy", ["msy", "mey", "open-access", "discounted"])
def test_an_optimum_on_a_bound(policy):
    answer = sweep.optimize(changed("schaefer", harvest={"controls": {"E": [0, 10]}, "discount": 0.05}), policy)
    assert numbers(answer, "E x") == [10, approx(K * (1 - 10 * q / r))]
    assert said(answer, "upper bound")


def test_generous_bounds_do_not_hide_the_optimum():
    model = changed("schaefer", harvest={"controls": {"E": [0, 1e7]}})
    assert float(sweep.optimize(model, "msy", starts=9)["E"]) == approx(r / (2 * q))


def test_a_quota_peaks_on_its_fold():
    answer = sweep.optimize(QUOTA, "msy")
    assert numbers(answer, "H x max_real") == approx([25, 50, 0])
    assert not answer["stable"]
    assert said(answer, "edge of stability")
    stable = sweep.optimize(QUOTA, "msy", stable=True)
    assert stable["stable"]
    assert 50 < stable["x"] < 50.001


def test_a_quota_with_no_cost_is_optimal_where_growth_matches_the_discount():
    assert numbers(sweep.optimize(QUOTA, "discounted", set={"c": 0}), "x costate_x") == approx([45, 1])


def test_the_best_yield_can_lose_a_species():
    """Without x's enemy, x alone yields more than both together."""
    answer = sweep.optimize("ammensal", "msy", set={"alpha12": 0.1})
    assert numbers(answer, "E1 y yield") == approx([3.15 / 0.3, 0, 3.15**2 / 0.08])
    assert answer.attrs["lost"] == ["y"]
    assert float(answer["E2"]) == approx(2.5 / 0.2, rel=1e-4)  # the least effort that keeps y out
    assert answer["stable"]


@pytest.mark.parametrize("policy", ["msy", "mey", "discounted"])
def test_a_floor_binds(policy):
    answer = sweep.optimize("schaefer", policy, floors={"x": 60})
    assert numbers(answer, "x E") == approx([60, r / q * (1 - 60 / K)])
    assert said(answer, "on its floor")


def test_a_floor_saves_the_species():
    answer = sweep.optimize("ammensal", "msy", set={"alpha12": 0.1}, floors={"y": 2})
    assert numbers(answer, "y yield") == approx([2, (3.15 - 0.2) ** 2 / 0.08 + 2 * (2.5 - 0.24)])


def test_stability_stops_at_the_hopf_point():
    """The objective peaks below x = (K - 1)/2, but the equilibrium is stable only above."""
    model = sweep.Model(
        parameters={"K": 6, "E": 0.1},
        states={"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.1 - E)"},
        outputs={"yield": "E*y", "scaled": "E*y/(1 + x)"},
        harvest={"controls": {"E": [0, 1]}},
    )
    free, stable = (sweep.optimize(model, "msy", objective="scaled", stable=wanted) for wanted in (False, True))
    assert free["max_real"] > 0
    assert said(free, "unstable")
    assert stable["stable"]
    assert numbers(stable, "x E") == approx([2.5, 2.5 / 3.5 - 0.1], rel=1e-4)


def test_an_optimum_on_a_ridge():
    """Only matched catches sell, so the top lies where x A = y B."""
    model = sweep.Model(
        parameters={"A": 0, "B": 0},
        states={"x": "x*(1 - x - A)", "y": "y*(2 - y - B)"},
        outputs={"net_revenue": "min(A*x, B*y) - 0.1*A - 0.1*B"},
        harvest={"controls": {"A": [0, 1], "B": [0, 2]}},
    )
    catch = np.linspace(0.2, 0.25, 2_000_001)
    expected = (catch - 0.1 * (0.5 - np.sqrt(0.25 - catch)) - 0.1 * (1 - np.sqrt(1 - catch))).max()
    assert float(sweep.optimize(model, "mey", starts=16)["value"]) == approx(expected, rel=1e-8)


def test_a_stationary_point_that_is_a_minimum_is_passed_over():
    """Under depensation growth meets the discount rate twice, and only the upper stock is a maximum."""
    model = sweep.Model(
        parameters={"E": 0},
        states={"x": "x*(0.02 + x*(1 - x) - E)"},
        outputs={"net_revenue": "E*x"},
        harvest={"controls": {"E": [0, 1]}, "discount": 0.1},
    )
    assert float(sweep.optimize(model, "discounted")["x"]) == approx(max(np.roots([-3, 2, 0.02 - 0.1])))


def test_a_control_that_is_set_is_held():
    answer = sweep.optimize("ammensal", "msy", set={"E2": 0})
    assert "E2" not in answer
    assert float(answer["E1"]) == approx((3.15 - 0.02 * 2.5 / 0.12) / 0.3)
    assert said(answer, "Held")


@pytest.mark.parametrize(
    ("model", "policy", "options", "words"),
    [
        ("leslie_gower", "mey", {}, "net_revenue is 0 at every equilibrium"),
        ("two_prey_effort", "mey", {}, "net_revenue is 0 at every equilibrium"),
        ("leslie_gower", "open-access", {}, "net_revenue is 0 at every equilibrium"),
        (changed("schaefer", harvest=None), "msy", {}, "has no controls"),
        (changed("schaefer", outputs={"yield": "catch"}), "mey", {}, "needs the output 'net_revenue'"),
        (changed("schaefer", harvest={"controls": {"E": [0, 9]}}), "discounted", {}, "no discount rate"),
        ("schaefer", "open-access", {"floors": {"x": 1}}, "applies only"),
        (changed("schaefer", outputs={"net_revenue": "catch^2"}), "discounted", {}, "pulses earns more"),
        (QUOTA, "open-access", {"set": {"c": 0}}, "until the stock collapses"),
        ("schaefer", "msy", {"floors": {"x": 90}}, "keeps x at 90 or more"),
        ("schaefer", "msy", {"floors": {"X": 9}}, "Did you mean 'x'"),
        ("schaefer", "msy", {"horizon": 5}, "applies only to path"),
        ("schaefer", "discounted", {"set": {"delta": -1}}, "is negative"),
        ("schaefer", "mey", {"set": {"r": -1}}, "requires"),
        ("schaefer", "mys", {}, "not a policy"),
        ("schaefer", None, {}, "which policy"),
    ],
)
def test_a_question_with_no_answer_gets_the_reason(model, policy, options, words):
    with pytest.raises(sweep.SweepError, match=words):
        sweep.optimize(model, policy, **options)


def test_command():
    found = json.loads(command("optimize", "ammensal", "--policy", "discounted", "--format", "json").stdout)
    assert found["controls"] == approx({"E1": 9.465296, "E2": 7.877998})
    assert found["state"] == approx({"x": 78.806947, "y": 7.703337})
    assert found["costate"] == approx({"x": 1.746215, "y": 2.026396})
    assert found["value"] == approx(found["outputs"]["net_revenue"] / 0.05)
    done = command("optimize", "schaefer", "--policy", "msy", "--floor", "x=60")
    assert ["state", "x", "60", "biomass"] in [line.split() for line in done.stdout.splitlines()]
    assert "on its floor" in done.stderr
