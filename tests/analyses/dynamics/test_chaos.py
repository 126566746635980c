"""The long run of maps, and Lyapunov exponents and time averages of maps and flows."""

import numpy as np
import pytest
from moving import CIRCLING, LOGISTIC, QUOTA, RICKER, SEASONAL, evaluated, model, stepping

from sweep import SweepError

CHAOS = {"lyapunov": True}


def test_the_periods_of_ricker():
    """Over any orbit that neither grows nor dies, the mean of r (1 - x) is 0."""
    r = [1, 1.999, 2.001, 2.526, 2.527, 2.656, 2.657, 3.12, 2.8]
    found = evaluated(RICKER, {"r": r}, long_run={})
    assert found["settles_on"] == ["equilibrium"] * 2 + ["cycle"] * 6 + ["neither"]
    assert found["reached"][:3] == ["x", "x", "none"]
    np.testing.assert_equal(found["cycle_period"], [np.nan, np.nan, 2, 2, 4, 4, 8, 3, np.nan])
    np.testing.assert_allclose(found["stock_mean"], [1] * 8 + [np.nan], rtol=1e-7)
    assert "lyapunov" not in found


def test_the_logistic_map_in_closed_form():
    """At r = 4 the orbit has the arcsine distribution, and doubles a small change at each step."""
    found = evaluated(LOGISTIC, {"r": [0.5, 2.5, 3.2, 4]}, long_run=CHAOS)
    low, high = (4.2 + np.array([-1, 1]) * (0.2 * 4.2) ** 0.5) / 6.4
    assert found["reached"] == ["extinct", "x", "none", "none"]
    np.testing.assert_allclose([found["x_trough"], found["x_peak"]], [[0, 0.6, low, 0], [0, 0.6, high, 1]], atol=1e-7)
    np.testing.assert_allclose(found["lyapunov"][:3], np.log([0.5, 0.5, (4 + 6.4 - 3.2**2) ** 0.5]), rtol=1e-7)
    assert found["lyapunov"][3] == pytest.approx(np.log(2), abs=1e-3)
    assert found["stock_mean"][3] == pytest.approx(0.5, abs=4 * 8**-0.5 / 1e5**0.5)


def test_a_quota_empties_the_stock_and_the_catch_shrinks():
    case = stepping({"C": 0.1, "i": 0.0}, {"B": ("B + B*(1 - B) + i - C", 1)}, outputs={"yield": "C"})
    found = evaluated(case, {"C": [0.16, 0.5, 0.5], "i": [0, 0, 0.05]}, long_run={})
    assert found["reached"][1:] == ["unlisted"] * 2
    np.testing.assert_allclose([found["B_peak"], found["yield_mean"]], [[0.8, 0, 0], [0.16, 0, 0.05]])


def test_fishing_every_other_year():
    """With u = 1/x a year is u/2 + 1/2, and the harvest divides that by 1 - h."""
    case = stepping(
        {"h": 0.5},
        {"x": ("grown - yield", 1)},
        terms={"grown": "2*x/(1 + x)"},
        outputs={"yield": "h*grown*(mod(t, 2) == 0)"},
    )
    found = evaluated(case, {"h": [0.5, 0, 0.9]}, long_run=CHAOS)
    assert found["settles_on"] == ["cycle", "equilibrium", "equilibrium"]
    np.testing.assert_allclose([found["x_trough"], found["x_peak"]], [[1 / 3, 1, 0], [1 / 2, 1, 0]], rtol=1e-8)
    np.testing.assert_allclose(found["yield_mean"], [1 / 6, 0, 0], rtol=1e-8)
    np.testing.assert_allclose(found["lyapunov"], np.log([1 / 2, 1 / 4, 0.4]) / 2, rtol=1e-7)


def test_maps_that_have_no_long_run():
    found = evaluated(stepping({"r": 2}, {"x": ("r*x", 1)}), {"r": 2}, long_run={})
    assert found["status"] == ["blow_up"]
    with pytest.raises(SweepError, match=r"does not repeat.*\[trajectory\]"):
        evaluated(stepping({"r": 2}, {"x": ("r*x/(1 + x + t)", 1)}), {"r": 2}, long_run={})


def test_the_lorenz_attractor():
    """Moved to where all states are positive. Sprott gives the exponent 0.9056, and a time average of z is 23.55."""
    case = model(
        {"rho": 28},
        {"u": ("10*(v - u)", 51), "v": ("(u - 50)*(rho - z) - (v - 50)", 51), "z": ("(u - 50)*(v - 50) - 8*z/3", 20)},
        outputs={"height": "z", "balance": "(u - 50)^2/(8/3)"},
    )
    found = evaluated(case, {"rho": [28, 0.5]}, long_run=CHAOS | {"rtol": 1e-7})
    assert found["settles_on"] == ["neither", "equilibrium"]
    assert found["lyapunov"][0] == pytest.approx(0.9056, abs=0.02)
    assert found["lyapunov"][1] == pytest.approx((101**0.5 - 11) / 2)
    assert [found["height_mean"][0], found["balance_mean"][0]] == pytest.approx([23.55] * 2, abs=0.05)


def test_the_exponents_of_what_settles():
    assert evaluated(CIRCLING, {"mu": [0.25, -0.25]}, long_run=CHAOS)["lyapunov"] == pytest.approx([0, -0.25])
    assert evaluated(QUOTA, {"h": 3}, long_run=CHAOS)["lyapunov"] == [-np.inf]
    # A change in 1/x decays at the mean of r less the harvest rate.
    assert evaluated(SEASONAL, {"E": [0.5, 0.8]}, long_run=CHAOS)["lyapunov"] == pytest.approx([-0.5, -0.2], rel=1e-4)
