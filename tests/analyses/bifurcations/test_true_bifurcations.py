"""A point is listed only if its conditions hold, and branches respect switches, domains and totals."""

import numpy as np
import pytest
from moving import evaluated, model
from scipy.optimize import minimize_scalar

import sweep


def assert_points(table, *expected):
    assert table["kind"].tolist() == [kind for kind, _ in expected]
    np.testing.assert_allclose(table.iloc[:, 1], [value for _, value in expected], atol=1e-8, rtol=1e-9)
    assert not [note for note in table.attrs["notes"] if "could not be followed" in note]


def test_a_quota_that_saturates():
    """As x vanishes 1 - exp(-5 x) is all rounding, and the branch must not seem to fold."""
    states = {"x": ("3*x*(1 - x) - x*y - h*(1 - exp(-5*x))", 0.5), "y": ("y*(3*x - 1)", 0.5)}
    table, left = sweep.bifurcation(model({"h": 0.5}, states), {"h": (0, 1)}), np.exp(-5 / 3)
    fold = -minimize_scalar(lambda x: 3 * x * (1 - x) / np.expm1(-5 * x), (0.2, 0.4, 0.6), tol=1e-12).fun
    hopf, invasion = 1 / (3 - 8 * left), 2 / 3 / (1 - left)
    assert_points(table, ("transcritical", 0.6), ("hopf", hopf), ("transcritical", invasion), ("fold", fold))


@pytest.mark.parametrize("uptake", ["1 - exp(-x)", "log(1 + x)", "1 - 1/(1 + x)", "2*(sqrt(1 + x) - 1)"])
def test_any_rate_that_cancels_as_a_state_vanishes(uptake):
    """Each has slope 1 at x = 0, so the stock is lost at m = 1."""
    case = model({"m": 0.5}, {"x": (f"{uptake} - m*x", 1)})
    assert_points(sweep.bifurcation(case, {"m": (0.3, 2)}), ("transcritical", 1))
    found = evaluated(case, {"m": [0.4, 0.9]}, thresholds={"parameters": {"m": [0.3, 2]}})
    assert found["m_kind_above"] == ["transcritical"] * 2
    assert found["m_tip_above"] == pytest.approx([1, 1], abs=1e-8)


@pytest.mark.parametrize("beta", [0.5, 0.2, 0.8])
def test_hyperstable_catches(beta):
    """The Allee threshold meets 0 as the effort does, but with a growth rate that stays away from 0."""
    case = model({"E": 150, "beta": beta}, {"B": ("0.4*B*(1 - B/1000) - 0.02*E*B^beta", 800)})
    stock = 1000 * (1 - beta) / (2 - beta)
    fold = 20 * stock ** (1 - beta) * (1 - stock / 1000)
    assert_points(sweep.bifurcation(case, {"E": (0, 2.5 * fold)}), ("fold", fold))
    found = evaluated(case, {"E": fold / 2}, thresholds={"parameters": {"E": [0, 2.5 * fold]}})
    assert [*found["E_kind_below"], *found["E_kind_above"]] == ["none", "fold"]


def test_a_growth_rate_that_changes_sign_through_a_pole_is_no_crossing():
    case = model({"m": 2}, {"x": ("x*(1 - x)", 1), "y": ("y*(1 + x)/(m - 1)", 1)})
    assert "transcritical" not in sweep.bifurcation(case, {"m": (0.3, 2)})["kind"].tolist()


THRESHOLD = model({"h": 2, "limit": 0.2}, {"x": ("x*(1 - x) - h*x*(x > limit)", 0.5)})


def test_a_branch_goes_on_along_a_switch():
    assert_points(sweep.bifurcation(THRESHOLD, {"h": (0, 3)}), ("switch", 0.8))
    assert_points(sweep.bifurcation(THRESHOLD, {"limit": (0, 2)}), ("switch", 1))
    stable = sweep.bifurcation(THRESHOLD, {"h": (0, 3)}, rows="branches").query("stable")
    np.testing.assert_allclose(stable["x"], np.maximum(1 - stable["h"], 0.2), atol=1e-8)
    assert [stable["h"].min(), stable["h"].max()] == pytest.approx([0, 3], abs=1e-9)
    found = evaluated(THRESHOLD, {"h": [0.5, 2]}, thresholds={"parameters": {"h": [0, 3]}})
    assert [found["h_kind_above"], found["h_kind_below"]] == [["switch", "none"], ["none", "switch"]]
    assert [found["h_tip_above"][0], found["h_tip_below"][1]] == pytest.approx([0.8, 0.8], abs=1e-8)


def test_an_invasion_on_a_switch():
    """Prey held at the limit feed a predator once e limit passes m. It then grows until no fishing is needed."""
    states = {"x": ("x*(1 - x - y) - 2*x*(x > 0.4)", 0.5), "y": ("y*(e*x - 0.2 - y)", 0.1)}
    table = sweep.bifurcation(model({"e": 1}, states), {"e": (0.1, 3)})
    assert_points(table, ("transcritical", 0.5), ("switch", 2))


def test_a_rule_without_a_jump_is_passed():
    case = model({"F": 0.2}, {"x": ("x*(1 - x) - x*if(x > 0.5, F, F*x/0.5)", 1)})
    assert_points(sweep.bifurcation(case, {"F": (0, 3)}))
    assert evaluated(case, {"F": 0.2}, thresholds={"parameters": {"F": [0, 3]}})["F_kind_above"] == ["none"]


def test_a_jump_in_the_parameter_ends_a_branch():
    case = model({"F": 0.2}, {"x": ("x*(1 - x) - x*if(F > 0.5, 1.001*F, F)", 1)})
    assert_points(sweep.bifurcation(case, {"F": (0, 2)}), *[("switch", 0.5)] * 2, ("transcritical", 1 / 1.001))


def test_a_branch_ends_at_the_edge_of_the_domain():
    case = model({"K": 1}, {"x": ("x*(1 - x/K)", 1)}, domain=["x <= 2"])
    assert_points(sweep.bifurcation(case, {"K": (1, 3)}), ("boundary", 2))
    assert sweep.bifurcation(case, {"K": (1, 3)}, rows="branches")["x"].max() == pytest.approx(2)
    assert evaluated(case, {"K": 1}, thresholds={"parameters": {"K": [1, 3]}})["K_kind_above"] == ["boundary"]


def test_branches_keep_a_conserved_total():
    """An infection persists in a closed stock while b (S + I) is above the recovery rate."""
    case = model({"b": 1, "g": 2}, {"S": ("g*I - b*S*I", 4), "I": ("b*S*I - g*I", 1)})
    assert_points(sweep.bifurcation(case, {"b": (0.1, 2)}), ("transcritical", 0.4))
    branches = sweep.bifurcation(case, {"b": (0.1, 2)}, rows="branches")
    np.testing.assert_allclose(branches["S"] + branches["I"], 5)
    np.testing.assert_allclose(
        branches["max_real"], (5 * branches["b"] - 2) * np.where(branches["I"] > 0, -1, 1), atol=1e-7
    )
    found = evaluated(case, {"S_initial": [4, 9]}, thresholds={"parameters": {"b": [0.1, 2]}}, long_run={})
    assert found["b_tip_below"] == pytest.approx([0.4, 0.2], abs=1e-8)
    assert found["I_peak"] == pytest.approx([3, 8])


def test_a_singular_rest_is_shown_but_not_followed():
    """With ratio-dependent predation this strong both species die out."""
    case = model({"a": 3}, {"x": ("x*(1 - x) - a*x*y/(x + y)", 0.5), "y": ("y*(x/(x + y) - 0.3)", 0.5)})
    branches = sweep.bifurcation(case, {"a": (2.5, 4)}, rows="branches")
    assert branches.query("stable")[["x", "y"]].max().tolist() == [0, 0]
    assert any("not followed" in note for note in branches.attrs["notes"])
    found = evaluated(case, {"a": 3}, thresholds={"parameters": {"a": [2.5, 4]}}, long_run={})
    assert [*found["a_kind_below"], *found["status"], *found["reached"]] == ["not_followed", "ok", "extinct"]


def test_seventy_stages():
    """Each passes into the next at the rate 20, and the last breeds. The stock persists while a recruit leaves one."""
    case = sweep.Model(
        dimensions={"stage": {"from": 1, "to": 70}},
        parameters={"F": 0.1},
        states={"N": {"over": "a in stage", "rate": "if(a == 1, R, 20*N[a - 1]) - (20 + F)*N[a]", "initial": 1}},
        terms={"R": "100*N[70]/(1 + N[70])"},
    )
    collapse = 20 * (5 ** (1 / 70) - 1)
    waves = [("hopf", (20 + collapse) * np.cos(2 * np.pi * k / 70) - 20) for k in (2, 1)]  # of the extinct state
    assert_points(sweep.bifurcation(case, {"F": (0.1, 0.48)}), *waves, ("transcritical", collapse))
    found = evaluated(case, {"F": 0.1}, thresholds={"parameters": {"F": [0, 1]}})
    assert found["F_tip_above"] == pytest.approx([collapse], abs=1e-8)
