"""The bifurcations of maps, against published values and closed forms."""

import numpy as np
import pytest
from moving import LOGISTIC, RICKER, evaluated, stepping

import sweep
from sweep import SweepError

# The cod of the MatContM manual.
COD = stepping({"F": 100}, {"x": ("(F*y + 0.5*x)*exp(-y)", 30), "y": ("0.5*x*exp(-y) + 0.1*y", 2)})


def test_ricker_doubles_its_period():
    table = sweep.bifurcation(RICKER, {"r": (1, 2.67)})
    assert table[["kind", "period", "criticality"]].to_numpy().tolist() == [
        ["flip", p, "supercritical"] for p in (1, 2, 4)
    ]
    assert table["r"].tolist() == pytest.approx([2, 2.526468, 2.656353], abs=5e-7)


def test_the_logistic_map_in_closed_form():
    table = sweep.bifurcation(LOGISTIC, {"r": (0.5, 3.9)}).query("period < 4")
    assert table[["kind", "period"]].to_numpy().tolist() == [
        ["transcritical", 1], ["flip", 1], ["flip", 2], ["fold", 3], ["flip", 3]
    ]  # fmt: skip
    assert table["r"].tolist()[:4] == pytest.approx([1, 3, 1 + 6**0.5, 1 + 8**0.5], abs=1e-8)
    branches = sweep.bifurcation(LOGISTIC, {"r": (0.5, 3.9)}, rows="branches")
    multipliers = np.where(branches["x"] > 0, abs(2 - branches["r"]), branches["r"])
    np.testing.assert_allclose(np.exp(branches["max_real"]), multipliers, atol=1e-7)


def test_the_orbit_diagram():
    orbits = sweep.bifurcation(LOGISTIC, {"r": (2.5, 4)}, rows="orbits")
    fixed, pairs = orbits.query("r < 2.99"), orbits.query("3.01 < r < 3.44")
    assert fixed["r"].is_unique
    np.testing.assert_allclose(fixed["x"], 1 - 1 / fixed["r"], rtol=1e-7)
    assert (pairs.groupby("r").size() == 2).all()
    np.testing.assert_allclose(pairs.groupby("r")["x"].sum(), 1 + 1 / pairs["r"].unique(), rtol=1e-7)
    assert orbits.query("r > 3.9")["cycle_period"].isna().mean() > 0.8
    with pytest.raises(SweepError, match="not a map"):
        sweep.bifurcation("schaefer", {"E": (0, 1)}, rows="orbits")


def test_the_neimark_sacker_point_of_cod():
    point = sweep.bifurcation(COD, {"F": (100, 140)}).query("period == 1")
    assert point["kind"].tolist() == ["neimark_sacker"]
    assert point[["F", "x", "y"]].iloc[0].tolist() == pytest.approx([130.609334, 34.287724, 2.171557], abs=1e-6)
    found = evaluated(COD, {"F": [20, 130]}, thresholds={"parameters": {"F": [0, 200]}})
    assert [found["F_kind_below"], found["F_kind_above"]] == [["transcritical"] * 2, ["neimark_sacker"] * 2]
    assert [*found["F_tip_below"], *found["F_tip_above"]] == pytest.approx([0.9, 0.9, 130.609334, 130.609334], abs=1e-6)


def test_the_delayed_logistic_map():
    """Kuznetsov's example: a stable closed curve is born at r = 2, turning a sixth of a circle a step."""
    case = stepping({"r": 1.5}, {"x": ("r*x*(1 - y)", 0.4), "y": ("x", 0.4)})
    point = sweep.bifurcation(case, {"r": (1.5, 2.1)}).iloc[0]
    assert [point["kind"], point["criticality"]] == ["neimark_sacker", "supercritical"]
    assert [point["r"], point["frequency"]] == pytest.approx([2, np.pi / 3], abs=1e-8)


def test_a_subcritical_flip():
    case = stepping({"m": 0.5}, {"x": ("3 - m*(x - 3) - (x - 3)^3", 3.1)})
    point = sweep.bifurcation(case, {"m": (0.5, 1.5)}).iloc[0]
    assert [point["kind"], point["m"], point["criticality"]] == ["flip", pytest.approx(1), "subcritical"]


def test_a_quota_folds_and_thresholds_find_it():
    case = stepping({"r": 1, "C": 0.1}, {"B": ("B + r*B*(1 - B) - C", 1)})
    table = sweep.bifurcation(case, {"C": (0.01, 0.5)})
    assert [*table["kind"], *table["C"]] == ["fold", pytest.approx(0.25, abs=1e-8)]
    found = evaluated(case, {"C": [0.1, 0.2]}, thresholds={"parameters": {"r": [0.1, 4]}})
    assert [found["r_kind_below"], found["r_kind_above"]] == [["fold"] * 2, ["flip"] * 2]
    np.testing.assert_allclose(found["r_tip_below"], [0.4, 0.8], atol=1e-8)
    np.testing.assert_allclose(found["r_tip_above"], [0.2 + 4.04**0.5, 0.4 + 4.16**0.5], atol=1e-8)


def test_the_regimes_of_a_map():
    table = sweep.bifurcation(RICKER, {"r": (0.1, 3), "F": (0, 1)}, grid=20)
    net = table["r"] - table["F"]
    assert (table["regime"] == np.where(net > 0, "x", "extinct")).all()
    assert (table["n_stable"] == (net < 2)).all()
