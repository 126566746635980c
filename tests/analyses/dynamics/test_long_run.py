import numpy as np
import pytest
from moving import CIRCLING, ENRICHED, QUOTA, SEASONAL, evaluated, model
from scipy.integrate import solve_ivp

from sweep import Model, SweepError


def test_leslie_gower_against_the_reference():
    found = evaluated("leslie_gower", {"a1": [0.55, 0.5, 0.38]}, long_run={})
    assert found["settles_on"] == ["cycle", "equilibrium", "equilibrium"]
    assert found["reached"] == ["none", "u+v+w", "u+v"]
    cycle = [found[name][0] for name in ("cycle_period", "u_trough", "u_peak", "yield_mean", "yield")]
    np.testing.assert_allclose(cycle, [13.787207, 0.686200, 2.507124, 0.226669, 0.200569], atol=3e-6, rtol=0)
    np.testing.assert_allclose([found["u_trough"][1], found["u_peak"][1]], 1.440329, atol=1e-6)
    assert found["yield_mean"][2] == 0
    assert np.isnan(found["cycle_period"][1:]).all()


def test_a_mean_that_cancels_is_zero_and_a_small_one_is_kept():
    """Effort changes in proportion to net revenue, and after a period it is back where it was."""
    found = evaluated("leslie_gower", {"a1": np.linspace(0.54, 0.65, 12)}, long_run={})
    assert set(found["settles_on"]) == {"cycle"}
    assert list(found["net_revenue_mean"]) == [0] * 12
    outputs = {"tiny": "1e-12*x", "offset": "x - 3 + 1e-3"}
    found = evaluated(Model(**dict(CIRCLING) | {"outputs": outputs}), {"mu": 1}, long_run={})
    np.testing.assert_allclose([found["tiny_mean"][0], found["offset_mean"][0]], [3e-12, 1e-3], rtol=2e-3)


def test_two_prey_effort_against_the_reference():
    found = evaluated("two_prey_effort", {"C": 0.2}, long_run={})
    assert found["settles_on"] == ["cycle"]
    np.testing.assert_allclose([found["y1_trough"][0], found["y1_peak"][0]], [0.004249, 0.674623], atol=1e-6, rtol=0)


def test_a_circle_in_closed_form():
    mu = np.array([0.01, 0.25, 4])
    found = evaluated(CIRCLING, {"mu": mu, "w": [2, 1e3, 0.01]}, long_run={"max_steps": 10**6})
    np.testing.assert_allclose(found["cycle_period"], 2 * np.pi / np.array([2, 1e3, 0.01]), rtol=1e-6)
    np.testing.assert_allclose(found["x_peak"] - 3, np.sqrt(mu), rtol=5e-4)
    np.testing.assert_allclose(found["square_mean"], mu / 2, rtol=1e-3)


def test_a_slow_spiral_is_no_cycle():
    found = evaluated(CIRCLING, {"mu": [-1e-2, -1e-5], "x_initial": 3.01}, long_run={})
    assert found["settles_on"] == ["equilibrium", "neither"]
    assert found["status"] == ["ok", "ok"]
    assert np.isnan(found["square_mean"][1])


def test_the_start_decides_between_a_cycle_and_an_equilibrium():
    """R^2 = 0.25 repels and R^2 = 1 attracts."""
    found = evaluated(CIRCLING, {"x_initial": [3.49, 3.51]}, set={"mu": -0.25, "s": 1.25, "f": 1}, long_run={})
    assert found["settles_on"] == ["equilibrium", "cycle"]
    assert found["x_peak"] == pytest.approx([3, 4], rel=1e-6)


def test_the_start_decides_between_stock_and_collapse():
    """The equilibria are 2 and 8."""
    found = evaluated(QUOTA, {"x_initial": [2.001, 1.999]}, set={"h": 1.6}, long_run={})
    assert found["settles_on"] == ["equilibrium"] * 2
    assert found["reached"] == ["x#2", "unlisted"]
    assert found["x_peak"] == pytest.approx([8, 0])
    assert found["yield_mean"] == pytest.approx([1.6, 0])


def test_a_saddle_is_reached_only_where_its_invader_is_absent():
    found = evaluated(ENRICHED, {"K": 2.5, "y_initial": [0, 1e-200]}, long_run={})
    assert found["reached"] == ["x", "x+y"]
    found = evaluated("leslie_gower", {"a1": [0.5, 0.598], "v_initial": 0}, long_run={})
    assert found["reached"] == ["u+w"] * 2


def test_a_cycle_through_deep_troughs():
    def logs(t, y):
        x, z = np.exp(np.minimum(y, 50))  # a trial step may overshoot
        return [1 - x / 100 - z / (1 + x), x / (1 + x) - 0.5]

    def rising(t, y):
        return y[0]

    rising.direction = 1
    exact = solve_ivp(logs, (0, 1500), [0, 0], "DOP853", rtol=1e-11, atol=1e-11, events=rising)
    found = evaluated(ENRICHED, {"K": 100}, long_run={})
    assert found["cycle_period"][0] == pytest.approx(np.diff(exact.t_events[0])[-1], rel=1e-6)
    assert 0 < found["x_trough"][0] < 1e-30


def test_period_doubling_and_chaos_in_a_food_chain():
    """Hastings and Powell (1991). With d2 = 0.1 the top predator dies out and the others cycle."""
    states = {
        "x": ("x*(1 - x - 5*y/(1 + b*x))", 0.8),
        "y": ("y*(5*x/(1 + b*x) - 0.1*z/(1 + 2*y) - 0.4)", 0.2),
        "z": ("z*(0.1*y/(1 + 2*y) - d)", 8),
    }
    values = {"b": [2.2, 2.35, 3, 3], "d": [0.01, 0.01, 0.01, 0.1]}
    found = evaluated(model({"b": 3, "d": 0.01}, states), values, long_run={})
    assert found["settles_on"] == ["cycle", "cycle", "neither", "cycle"]
    assert found["z_peak"][3] == 0
    for k, loops in enumerate([1, 2]):

        def rates(t, s, b=values["b"][k]):
            first, second = 5 * s[0] * s[1] / (1 + b * s[0]), 0.1 * s[1] * s[2] / (1 + 2 * s[1])
            return [s[0] * (1 - s[0]) - first, first - second - 0.4 * s[1], second - 0.01 * s[2]]

        def peak(t, s, rates=rates):
            return rates(t, s)[2]

        peak.direction = -1
        exact = solve_ivp(rates, (0, 6000), [0.8, 0.2, 8], "DOP853", rtol=1e-9, atol=1e-12, events=peak)
        times, heights = exact.t_events[0], exact.y_events[0][:, 2]
        assert (abs(heights[-1] - heights[-2]) > 1e-2) == (loops == 2)
        assert found["cycle_period"][k] == pytest.approx(times[-1] - times[-1 - loops], rel=1e-4)


def test_a_seasonal_stock_cycles_with_the_year():
    """Over a period the logarithm returns, so the mean stock is 1 - E/r."""
    found = evaluated(SEASONAL, {"E": [0.5, 0.2, 0.5, 1.5], "a": [0.8, 0.8, 0, 0.8], "w": [1, 4, 1, 1]}, long_run={})
    assert found["settles_on"] == ["cycle", "cycle", "equilibrium", "equilibrium"]
    assert found["cycle_period"][:2] == pytest.approx([1, 0.25])
    assert found["stock_mean"] == pytest.approx([0.5, 0.8, 0.5, 0], abs=1e-6)


def test_a_trend_has_no_long_run():
    with pytest.raises(SweepError, match="does not repeat"):
        evaluated(model({"k": 1}, {"x": ("k*t", 1)}), {"k": 1}, long_run={})
