import numpy as np
import pytest
from moving import ENRICHED, QUOTA, SEASONAL, evaluated, model
from scipy.optimize import brentq

import sweep
from sweep import SweepError
from sweep.analyses.equilibria.solver import Solver

# Van der Pol's oscillator about (3, 3): a Hopf point of frequency 2 wherever the damping is 0.
SWINGING = model(
    {"mu": 0.25, "b": 1, "c": 0.0, "g": 0.0, "s": -1},
    {"x": ("y - 3", 3.1), "y": ("-4*(x - 3) + (b*mu + g - c*(mu - 1)^2 + s*(x - 3)^2)*(y - 3)", 3)},
)


def assert_points(table, *expected):
    assert table["kind"].tolist() == [kind for kind, _ in expected]
    np.testing.assert_allclose(table.iloc[:, 1], [value for _, value in expected], atol=1e-8, rtol=0)
    assert not [note for note in table.attrs["notes"] if "not proven" not in note]


def test_leslie_gower_against_the_reference():
    table = sweep.bifurcation("leslie_gower", {"a1": (0.4, 0.6)})
    assert_points(table, ("transcritical", 0.41074758), ("hopf", 0.52562880))
    assert table.columns.tolist() == ["kind", "a1", "u", "v", "w", "frequency", "criticality"]
    assert table.loc[1, "criticality"] == "supercritical"


def test_two_prey_effort_against_the_reference():
    assert_points(sweep.bifurcation("two_prey_effort", {"C": (0.2, 0.37)}), ("hopf", 0.30710910))


def test_enrichment_in_closed_form():
    table = sweep.bifurcation(ENRICHED, {"K": (0.1, 10)})
    assert_points(table, ("transcritical", 1), ("hopf", 3))  # and the neutral saddles are not among them
    assert table.loc[1, ["x", "y", "frequency"]].tolist() == pytest.approx([1, 4 / 3, 6**-0.5], rel=1e-8)
    assert table.loc[1, "criticality"] == "supercritical"


def test_a_neutral_saddle_is_not_a_hopf_point():
    """The trace passes through 0 at mu = 1, while the determinant stays negative."""
    case = model({"mu": 1}, {"x": ("mu*(x - 1) + 2*(y - 1)", 1), "y": ("2*(x - 1) - (y - 1)", 1)})
    assert sweep.bifurcation(case, {"mu": (0.5, 2)}).empty


@pytest.mark.parametrize(("cubic", "verdict"), [(-1, "supercritical"), (0.01, "subcritical"), (0, "degenerate")])
def test_criticality(cubic, verdict):
    table = sweep.bifurcation(SWINGING, {"mu": (-1, 0.7)}, set={"s": cubic})
    assert_points(table, ("hopf", 0))
    assert table.loc[0, ["frequency", "criticality"]].tolist() == [pytest.approx(2), verdict]


@pytest.mark.parametrize("gap", [1e-3, 3e-6])
def test_hopf_points_close_together(gap):
    values = {"b": 0, "c": 1, "g": gap**2}
    assert_points(sweep.bifurcation(SWINGING, {"mu": (0.1, 3)}, set=values), ("hopf", 1 - gap), ("hopf", 1 + gap))
    assert_points(sweep.bifurcation(SWINGING, {"mu": (0.1, 3)}, set=values | {"g": -(gap**2)}))
    found = evaluated(SWINGING, {"mu": 0.3}, set=values, thresholds={"parameters": {"mu": [0.1, 3]}})
    assert found["mu_tip_above"][0] == pytest.approx(1 - gap, abs=1e-8)


@pytest.mark.parametrize("margin", [1e-3, 1e-7])
def test_points_near_the_ends(margin):
    assert_points(sweep.bifurcation(ENRICHED, {"K": (1 - margin, 3 + margin)}), ("transcritical", 1), ("hopf", 3))
    assert_points(sweep.bifurcation(ENRICHED, {"K": (1 + margin, 3 - margin)}))
    assert_points(sweep.bifurcation(QUOTA, {"h": (1, 2.5 + margin)}), ("fold", 2.5))
    assert_points(sweep.bifurcation(QUOTA, {"h": (2.5 - margin, 4)}), ("fold", 2.5))
    assert_points(sweep.bifurcation(QUOTA, {"h": (1, 2.5 - margin)}))


def test_points_at_the_very_ends():
    assert_points(sweep.bifurcation(ENRICHED, {"K": (1, 3)}), ("transcritical", 1), ("hopf", 3))
    assert_points(sweep.bifurcation(QUOTA, {"h": (0, 2.5)}), ("fold", 2.5))


def test_a_branch_that_leaves_the_orthant_is_no_transcritical_point():
    table = sweep.bifurcation(QUOTA, {"h": (0, 4)}, set={"i": 1})
    assert_points(table, ("boundary", 1), ("fold", 3.5))
    assert table["x"].tolist() == pytest.approx([0, 5], abs=1e-8)


def test_folds_close_together_a_closed_branch_and_a_crossing():
    """With u = x - 2, one equation holds a cusp, an ellipse, and the lines u = 0 and u = mu - 1."""
    rate = "a*(mu - 1) + b*(x - 2) - c*(x - 2)^3 + d*(e - (mu - 1)^2) - f*(x - 2)^2 + g*(mu - 1)*(x - 2)"
    case = model(dict.fromkeys("abcdefg", 0) | {"mu": 1}, {"x": (rate, 1)})
    width = 2 * (1e-4 / 3) ** 1.5
    cusp = sweep.bifurcation(case, {"mu": (0, 3)}, set={"a": 1, "b": 1e-4, "c": 1})
    assert_points(cusp, ("fold", 1 - width), ("fold", 1 + width))
    ellipse = {"d": 1, "e": 0.01, "f": 1}
    assert_points(sweep.bifurcation(case, {"mu": (0, 3)}, set=ellipse), ("fold", 0.9), ("fold", 1.1))
    assert sweep.bifurcation(case, {"mu": (0, 3)}, set=ellipse, rows="branches")["branch"].nunique() == 1
    assert_points(sweep.bifurcation(case, {"mu": (0, 3)}, set={"f": 1, "g": 1}), ("transcritical", 1))
    assert_points(sweep.bifurcation(case, {"mu": (0, 3)}, set={"c": 1, "g": 1}), ("transcritical", 1))
    near_miss = sweep.bifurcation(case, {"mu": (0, 3)}, set={"f": 1, "g": 1, "d": 1e-9, "e": 1})
    assert_points(near_miss)


def test_exp_terms():
    """x exp(-x) is greatest at x = 1."""
    case = model({"m": 0.2}, {"x": ("x*(x*exp(-x) - m)", 1)})
    table = sweep.bifurcation(case, {"m": (0.05, 1)})
    assert_points(table, ("fold", np.exp(-1)))
    assert table.loc[0, "x"] == pytest.approx(1, abs=1e-8)


def test_a_fold_at_the_corner_of_a_harvest_rule():
    """The quota is met only above x = h/0.9. There x (1 - x) = h has the root 0.1 when h = 0.09."""
    case = model({"h": 0.2}, {"x": ("x*(1 - x) - min(h, 0.9*x)", 1)})
    assert_points(sweep.bifurcation(case, {"h": (0.01, 0.4)}), ("fold", 0.09), ("fold", 0.25))


def test_stability_that_jumps_at_a_corner():
    """The equilibrium has x = c, and its trace is -1 below x = 1 and 1/2 above."""
    case = model({"c": 0.5}, {"x": ("max(1 - x, (x - 1)/2) - (y - 3)", 1), "y": ("x - c", 3)})
    assert_points(sweep.bifurcation(case, {"c": (0.2, 2)}), ("switch", 1))
    found = evaluated(case, {"c": [0.5, 1.5]}, thresholds={"parameters": {"c": [0.2, 2]}})
    assert [found["c_kind_above"], found["c_kind_below"]] == [["switch", "none"], ["none", "switch"]]
    assert [found["c_tip_above"][0], found["c_tip_below"][1]] == pytest.approx([1, 1], abs=1e-8)


def test_an_equilibrium_that_runs_to_infinity():
    """x = 1/(m - 1)."""
    found = evaluated(
        model({"m": 2}, {"x": ("1 + x - m*x", 1)}), {"m": [1.1, 2]}, thresholds={"parameters": {"m": [0, 3]}}
    )
    assert found["m_kind_below"] == ["unbounded"] * 2
    assert found["m_tip_below"] == pytest.approx([1, 1], abs=1e-8)


def test_states_that_vanish_together():
    """The origin of `reserve` changes stability where the determinant of the fish's block is 0."""
    effort = brentq(lambda e: (2.1 - 0.7 - 0.02 * e) * (1.7 - 2.5) - 0.7 * 2.5, 0, 500, xtol=1e-12)
    table = sweep.bifurcation("reserve", {"alpha1": (0, 500)}, set={"sigma2": 2.5})
    assert table["kind"].tolist() == ["transcritical"] * 2
    assert table["alpha1"].iloc[-1] == pytest.approx(effort, abs=1e-8)
    found = evaluated(
        "reserve", {"alpha1": effort - 1}, set={"sigma2": 2.5}, thresholds={"parameters": {"alpha1": [0, 500]}}
    )
    assert found["alpha1_kind_above"] == ["transcritical"]
    assert found["alpha1_tip_above"][0] == pytest.approx(effort, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "parameter", "high", "values"),
    [
        ("leslie_gower", "a1", 2, {}),
        ("leslie_gower", "m", 1, {"a1": 0.56}),
        ("two_prey_effort", "C", 1, {}),
        ("three_patch", "nu1", 1.5, {"gamma1": 0.03, "gamma2": 0.03, "gamma3": 0.04}),
    ],
)
def test_every_change_among_the_equilibria_is_a_point(name, parameter, high, values):
    case, grid = sweep.model.definition.with_values(sweep.Model.load(name), values), np.linspace(0, high, 20_001)[1:]
    verdicts = Solver(case, {parameter: (0, high)}).solve(grid[None] - 1e-7).verdicts
    changes = grid[1:][(verdicts[1:] != verdicts[:-1]).any(axis=1)]
    table = sweep.bifurcation(case, {parameter: (0, high)})
    assert len(changes) > 1
    assert table.attrs["notes"] == []
    assert abs(changes[:, None] - table[parameter].to_numpy()).min(axis=1).max() < 1.1 * grid[0]
    assert table[[parameter, *case.states]].round(6).duplicated().sum() == 0


def test_branches_and_cycles():
    branches = sweep.bifurcation(ENRICHED, {"K": (0.5, 5)}, rows="branches")
    assert branches["branch"].nunique() == 3
    inner = branches[(branches["y"] > 0) & (abs(branches["K"] - 3) > 1e-8) & (branches["K"] > 1 + 1e-8)]
    np.testing.assert_allclose(inner["y"], 2 * (1 - 1 / inner["K"]), atol=1e-9)
    assert (inner["stable"] == (inner["K"] < 3)).all()
    cycles = sweep.bifurcation("leslie_gower", {"a1": (0.45, 0.55)}, rows="cycles")
    assert cycles["a1"].is_unique
    assert 0.5256288 < cycles["a1"].min() < 0.5271
    last = cycles.iloc[-1][["cycle_period", "u_trough", "u_peak"]]
    np.testing.assert_allclose(last, [13.787207, 0.686200, 2.507124], atol=3e-6, rtol=0)


def test_the_map_of_regimes():
    table = sweep.bifurcation(ENRICHED, {"K": (0.1, 8), "m": (0.1, 0.9)}, grid=30)
    assert len(table) == 900
    assert (table["regime"] == np.where(table["K"] > table["m"] / (1 - table["m"]), "x+y", "x")).all()
    assert (table["n_stable"] == (table["K"] < (1 + table["m"]) / (1 - table["m"]))).all()


def test_thresholds_in_closed_form():
    rng = np.random.default_rng(0)
    capacity, m = rng.uniform(0.2, 9, 2000), rng.uniform(0.2, 0.85, 2000)
    found = evaluated(ENRICHED, {"K": capacity, "m": m}, thresholds={"parameters": {"K": [0.1, 10]}})
    points = np.array([np.full_like(m, -np.inf), m / (1 - m), (1 + m) / (1 - m), np.full_like(m, np.inf)])
    kinds, place = np.array(["none", "transcritical", "hopf", "none"]), (points < capacity).sum(axis=0)
    for way, index, end in (("below", place - 1, 0.1), ("above", place, 10)):
        at = points[index, np.arange(2000)]
        inside = (at > 0.1) & (at < 10)
        assert found[f"K_kind_{way}"] == np.where(inside, kinds[index], "none").tolist()
        np.testing.assert_allclose(found[f"K_tip_{way}"], np.where(inside, at, np.nan), atol=1e-8, rtol=0)
        np.testing.assert_allclose(found[f"K_room_{way}"], abs(np.where(inside, at, end) - capacity), atol=1e-8)


def test_thresholds_of_a_quota():
    found = evaluated(QUOTA, {"h": [1, 2.4999, 3], "K": 10}, thresholds={"parameters": {"h": [0, 5], "r": [0, 2]}})
    assert found["h_kind_above"] == found["r_kind_below"] == ["fold", "fold", "no_reference"]
    np.testing.assert_allclose(found["h_room_above"], [1.5, 1e-4, np.nan], atol=1e-9)
    np.testing.assert_allclose(found["r_tip_below"], [0.4, 0.99996, np.nan], atol=1e-9)
    assert found["status"] == ["ok"] * 3


def test_thresholds_stop_where_the_requirements_do():
    found = evaluated("schaefer", {"E": [20, 71]}, thresholds={"parameters": {"K": [-50, 100], "E": [0, 100]}})
    assert found["K_kind_below"] == ["none", "marginal"]
    assert found["K_room_below"] == pytest.approx([80.5, 0])
    assert found["E_tip_above"] == pytest.approx([71, 71], abs=1e-9)


@pytest.mark.parametrize(
    ("case", "vary", "words"),
    [
        ("schaefer", {"e": (0, 1)}, "Did you mean 'E'"),
        ("schaefer", {"p": (0, 1)}, "in no rate"),
        ("schaefer", {"E": (2, 1)}, "the lower first"),
        ("schaefer", {"E": 3}, "a number, a number"),
        ("schaefer", {"r": (-2, -1)}, "requires"),
        ("schaefer", dict.fromkeys("rKE", (1, 2)), "one parameter or two"),
        (SEASONAL, {"E": (0, 1)}, "depends on time"),
    ],
)
def test_mistakes(case, vary, words):
    with pytest.raises(SweepError, match=words):
        sweep.bifurcation(case, vary)
