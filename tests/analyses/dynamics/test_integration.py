import numpy as np
import pytest
from moving import ENRICHED, QUOTA, SEASONAL, evaluated, model, reference_rates
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import sweep
from sweep import SweepError
from sweep.analyses.dynamics.integrator import Integrator
from sweep.analyses.dynamics.kernels.dense import value_at
from sweep.analyses.dynamics.kernels.stepper import advance, begin

# x' = k x^a for any power, and the same without the factor that lets it be carried as a logarithm.
POWERS = model({"k": 1, "a": 2.5, "edge": 1e9}, {"x": ("k*x*x^(a - 1)", 1), "y": ("sqrt(edge - t)*0.001*y", 1)})
ROBERTSON = model(
    {"a": 0.04, "b": 1e4, "c": 3e7},
    {"x": ("-a*x + b*y*z", 1), "y": ("a*x - b*y*z - c*y^2", 0), "z": ("c*y^2", 0)},
)
# Its solution is 2 + cos(t), however fast it relaxes.
RELAXING = model({"k": 1}, {"x": ("-k*(x^2 - (2 + cos(t))^2) - sin(t)", 3)}, outputs={"yield": "x"})


@pytest.mark.parametrize("name", ["ammensal", "two_prey_effort", "three_patch", "reserve", "leslie_gower"])
def test_shipped_systems_agree_with_scipy(name):
    table, (rates, start) = sweep.simulate(name, until=60, points=41, rtol=1e-12), reference_rates(name)
    expected = solve_ivp(rates, (0, 60), start, "DOP853", t_eval=table["t"], rtol=1e-13, atol=1e-30, max_step=0.1).y
    np.testing.assert_allclose(table[list(sweep.Model.load(name).states)].T, expected, rtol=2e-9)


@pytest.mark.parametrize(("stiff", "order"), [(False, 5), (True, 4)])
def test_order_of_convergence(stiff, order):
    """With a tolerance so loose that every step has the given length. Inside a step, both are good to order 4."""

    def errors(steps):
        integrator = Integrator(RELAXING, [], [("yield", "0")], rtol=1e9, max_steps=10**6, max_step=2 / steps)
        work = integrator.workspace()
        work.y_new[0], inside = 3.0, 0.0
        begin(integrator.system, work, 0.0, 2.0)
        for step in range(steps):
            work.clock["stiff"], work.clock["next_step"] = stiff, 1
            advance(integrator.system, work, 2.0)
            inside = max(inside, abs(value_at.py_func(work, 0, 0.3) - 2 - np.cos(2 * (step + 0.3) / steps)))
        return np.array([abs(work.y_new[0] - 2 - np.cos(2)), abs(work.y_new[1] - 4 - np.sin(2)), inside])

    state, integral, inside = np.log2(errors(128) / errors(256))
    assert order - 0.2 < state < order + 0.7
    assert integral > order - 0.3
    assert inside > 3.8


def test_the_stiff_method_takes_over():
    table = sweep.simulate(ROBERTSON, until=4e5, points=5, max_steps=10_000)  # an explicit method needs 10^9

    def rates(t, s):
        return [-0.04 * s[0] + 1e4 * s[1] * s[2], 0.04 * s[0] - 1e4 * s[1] * s[2] - 3e7 * s[1] ** 2, 3e7 * s[1] ** 2]

    expected = solve_ivp(rates, (0, 4e5), [1, 0, 0], "Radau", t_eval=table["t"], rtol=1e-11, atol=1e-20).y
    np.testing.assert_allclose(table[["x", "y", "z"]].T, expected, rtol=1e-8)


def test_each_sample_gets_its_own_method():
    found = evaluated(RELAXING, {"k": [1e-2, 1, 1e2, 1e4, 1e9]}, trajectory={"until": 10, "max_steps": 5000})
    np.testing.assert_allclose(found["x_final"], 2 + np.cos(10), rtol=1e-6)
    np.testing.assert_allclose(found["x_lowest"], 1, rtol=1e-4)
    np.testing.assert_allclose(found["total_catch"], 20 + np.sin(10), rtol=1e-6)


def test_a_deep_trough_is_not_extinction():
    def logs(t, y):
        x, z = np.exp(np.minimum(y, 50))  # a trial step may overshoot
        return [1 - x / 2000 - z / (1 + x), x / (1 + x) - 0.5]

    exact = solve_ivp(logs, (0, 6000), [0, 0], "DOP853", rtol=1e-12, atol=1e-12, dense_output=True)
    assert exact.y[0].min() < -1500  # far below the smallest float
    table = sweep.simulate(ENRICHED, set={"K": 2000}, until=6000, points=3001, rtol=1e-12)
    expected = np.exp(exact.sol(table["t"])[0])
    shown = expected > 1e-290
    assert (table["x"] > 0).all()
    assert expected[np.argmin(shown) :].max() > 1000
    np.testing.assert_allclose(table["x"][shown], expected[shown], rtol=1e-4)


def test_a_quota_empties_the_stock_and_the_catch_stops():
    h = np.array([2.6, 3, 40])
    width = np.sqrt(10 * h - 25)
    emptied = 10 / width * (np.arctan(3 / width) + np.arctan(5 / width))
    found = evaluated(QUOTA, {"h": h}, trajectory={"until": 50, "below": {"x": 0}, "rtol": 1e-10})
    assert found["status"] == ["ok"] * 3
    assert found["x_final"].tolist() == found["x_lowest"].tolist() == [0] * 3
    np.testing.assert_allclose(found["x_fall_time"], emptied, rtol=1e-8)
    np.testing.assert_allclose(found["total_catch"], h * emptied, rtol=1e-8)
    np.testing.assert_allclose(found["present_value"], 2 * h * (1 - np.exp(-0.1 * emptied)) / 0.1, rtol=1e-8)


def test_an_empty_stock_yields_what_flows_in():
    table = sweep.simulate(QUOTA, set={"i": 0.25, "h": 5}, until=20)
    assert table.iloc[-1].tolist() == [20, 0, pytest.approx(0.25), pytest.approx(0.5)]
    assert "x reaches 0 at t = " in table.attrs["notes"][0]


def test_an_empty_stock_recovers_when_its_rate_turns():
    case = model({"k": 1}, {"x": ("-k*cos(t)", 0.5)})
    table = sweep.simulate(case, until=4, points=401)
    t = table["t"]
    expected = np.where(t < np.pi / 2, np.maximum(0.5 - np.sin(t), 0), 1 - np.sin(t))
    np.testing.assert_allclose(table["x"], expected, atol=1e-8)


def test_failures_are_statuses_and_leave_other_samples_alone():
    values = {"k": [1, 1, -1, -1, 1, 1], "a": [2.5, 1.0, 0.5, 2.5, 0.5, 0.5], "edge": [9, 9, 9, 9, 2, 9]}
    found = evaluated(POWERS, values | {"x_initial": [1, 1, 1, 1, 1, -1]}, trajectory={"until": 3, "below": {"x": 0}})
    assert found["status"] == ["blow_up", "ok", "ok", "ok", "undefined", "invalid"]
    np.testing.assert_allclose(found["x_final"], [np.nan, np.exp(3), 0, 5.5 ** (-2 / 3), np.nan, np.nan], rtol=1e-6)
    assert found["x_fall_time"][2] == pytest.approx(2, rel=1e-6)
    assert evaluated(POWERS, {"k": -1}, trajectory={"max_steps": 20})["status"] == ["step_budget"]


def test_a_table_that_blows_up_keeps_what_came_before():
    table = sweep.simulate(POWERS, until=1, points=11)
    np.testing.assert_allclose(table["x"], (1 - 1.5 * np.arange(7) / 10) ** (-2 / 3), rtol=1e-8)
    assert table.attrs["status"] == "blow_up"
    assert "0.666666" in table.attrs["notes"][0]


def test_schaefer_totals_against_the_closed_form():
    efforts, starts = np.array([10, 35, 60, 90.0]), np.array([70, 80, 5, 70.0])
    table = {"until": 30, "times": [0, 1.5, 30], "below": {"x": 45}}
    found = evaluated("schaefer", {"E": efforts, "x_initial": starts}, trajectory=table)
    for k, (effort, start) in enumerate(zip(efforts, starts, strict=True)):
        rate = 0.71 - 0.01 * effort
        level = 80.5 * rate / 0.71

        def x(t, rate=rate, level=level, start=start):
            return level / (1 + (level / start - 1) * np.exp(-rate * t))

        value = quad(lambda t, effort=effort: np.exp(-0.05 * t) * effort * (0.01 * x(t) - 0.175), 0, 30)[0]
        assert found["present_value"][k] == pytest.approx(value, rel=1e-6)
        assert found["total_catch"][k] == pytest.approx(0.01 * effort * quad(x, 0, 30)[0], rel=1e-6)
        assert found["x_lowest"][k] == pytest.approx(min(start, x(30)), rel=1e-6)
        np.testing.assert_allclose(found["x_path"][k], x(np.array(table["times"])), rtol=1e-6)
        if k % 2:
            assert x(found["x_fall_time"][k]) == pytest.approx(45, rel=1e-6)
    assert found["x_falls"].tolist() == [False, True, True, True]
    assert found["x_fall_time"][2] == 0


def test_a_low_between_steps_is_found():
    rates, start = reference_rates("leslie_gower")
    exact = solve_ivp(rates, (0, 100), start, "DOP853", rtol=1e-12, atol=1e-14, events=lambda t, x: rates(t, x)[0])
    lowest, when = min(zip(exact.y_events[0][:, 0], exact.t_events[0], strict=True))
    found = evaluated("leslie_gower", {"a1": 0.5}, trajectory={"below": {"u": lowest + 1e-5}, "rtol": 1e-8})
    assert found["u_lowest"][0] == pytest.approx(lowest, rel=1e-7)
    assert when - 0.05 < found["u_fall_time"][0] < when


def test_a_sample_does_not_depend_on_its_block():
    rng = np.random.default_rng(1)
    values = {"h": rng.uniform(1, 3, 150), "r": 10 ** rng.uniform(-1, 5, 150), "x_initial": rng.uniform(0, 9, 150)}
    tables = {"trajectory": {"times": [1, 7], "below": {"x": 4}}, "long_run": {}}
    tables["thresholds"] = {"parameters": {"h": [0, 5]}}
    whole = evaluated(QUOTA, values, **tables)
    for rows in (rng.permutation(150)[:70], [149]):
        part = evaluated(QUOTA, {name: row[rows] for name, row in values.items()}, **tables)
        for name in whole:
            np.testing.assert_array_equal(part[name], np.asarray(whole[name])[rows], err_msg=name)


def test_a_seasonal_harvest_against_scipy():
    def rates(t, y):
        catch = 0.5 * (1 - 0.8 * np.cos(2 * np.pi * t)) * y[0]
        return [y[0] * (1 - y[0]) - catch, catch]

    expected = solve_ivp(rates, (0, 20), [0.5, 0], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    found = evaluated(SEASONAL, {"E": 0.5}, trajectory={"until": 20})
    assert "regime" not in found
    np.testing.assert_allclose([found["x_final"][0], found["total_catch"][0]], expected, rtol=1e-6)


def test_a_brief_season_is_not_stepped_over():
    catch = "k*x*max(0, sin(2*pi*t) - s)"
    case = model({"k": 1, "s": 0.5}, {"x": (f"-{catch}", 1)}, outputs={"yield": catch})
    shut = np.array([0.0, 0.2, 0.95, 0.99, 0.999, 0.99999])
    half = np.arccos(shut)
    mortality = 100 * (np.sin(half) - shut * half) / np.pi
    found = evaluated(case, {"s": shut}, trajectory={})
    np.testing.assert_allclose(found["x_final"], np.exp(-mortality), rtol=1e-6)
    np.testing.assert_allclose(found["total_catch"], -np.expm1(-mortality), rtol=1e-6)


def test_the_corner_of_a_harvest_rule_costs_no_accuracy():
    """The quota is met down to x = h/k, and from there the stock decays. Only the catch above `a` is counted."""
    case = model({"h": 1, "k": 1, "a": 0.5}, {"x": ("-min(h, k*x)", 10)}, outputs={"yield": "max(0, min(h, k*x) - a)"})
    h, k = np.random.default_rng(0).uniform(1, 2, (2, 200))
    corner = (10 - h / k) / h
    found = evaluated(case, {"h": h, "k": k}, trajectory={"until": 12})
    np.testing.assert_allclose(found["x_final"], h / k * np.exp(-k * (12 - corner)), rtol=3e-6)
    np.testing.assert_allclose(found["total_catch"], (h - 0.5) * (corner + 1 / k) - 0.5 * np.log(2 * h) / k, rtol=3e-7)


def test_resting_on_a_corner_or_circling_one_does_not_stall():
    case = model({"k": 1}, {"x": ("-k*max(x - 3, 2*(x - 3)) - (y - 3)", 4), "y": ("x - 3", 3)})
    found = evaluated(case, {"k": [0.1, 1, 5, 100]}, trajectory={"until": 1e4, "max_steps": 3000})
    np.testing.assert_allclose([found["x_final"], found["y_final"]], 3, rtol=1e-5)


def test_an_empty_stock_notices_a_brief_surplus():
    """It grows while the inflow exceeds the quota, and then runs out again. `z` is its integral."""
    case = model({"h": 0.5}, {"x": ("1 + sin(t) - h", 0), "z": ("x", 0)})
    h = np.array([1.9, 1.99, 1.9999])
    start = np.arcsin(h - 1)

    def held(start, h):
        def stock(t):
            return np.cos(start) - np.cos(t) - (h - 1) * (t - start)

        return quad(stock, start, brentq(stock, np.pi - start, 5), epsabs=0)[0]

    found = evaluated(case, {"h": h}, trajectory={"until": 6})
    np.testing.assert_allclose(found["z_final"], list(map(held, start, h)), rtol=1e-4)


def test_reserve_efforts_follow_the_rates_and_stay_finite_without_a_state():
    rates, _ = reference_rates("reserve")
    row = sweep.simulate("reserve", until=1, points=2).iloc[1]
    dx, _, dz = rates(0, row[["x", "y", "z"]])
    first, second = 10 - dx / row["x"], 15 - dz / row["z"]
    assert row["yield"] == pytest.approx(0.02 * first * row["x"] + 0.01 * second * row["z"])
    assert row["net_revenue"] == pytest.approx((0.1 * row["x"] - 0.2) * first + (0.03 * row["z"] - 0.5) * second)
    for absent in ("z", "x", "xy", "xyz"):
        assert np.isfinite(sweep.simulate("reserve", set={f"{s}_initial": 0 for s in absent})).all(axis=None)
    found = evaluated("reserve", {"x_initial": [30, 30, 0], "z_initial": [0, 1e-200, 30]}, trajectory={})
    assert found["present_value"][0] == pytest.approx(found["present_value"][1], rel=1e-6)
    # Fish that arrive in an empty zone make the effort, and so its cost, infinite.
    assert found["status"] == ["ok", "ok", "undefined"]
    assert np.isnan(found["present_value"][2])
    assert np.isfinite(found["total_catch"][2])


def test_the_vectorised_exponential():
    from sweep.numerics.exponential import exponential
    from sweep.numerics.jit import kernel

    @kernel
    def in_place(x):
        for i in range(len(x)):
            x[i] = exponential(x[i])

    x = np.append(np.linspace(-707, 709, 200_001), [0, -np.inf, np.inf, np.nan, -1e300])
    expected = np.exp(x)
    in_place(x)
    np.testing.assert_allclose(x, expected, rtol=4.5e-16)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"below": {"X": 1}}, "Did you mean 'x'"),
        ({"times": [1, 200]}, "past until"),
        ({"times": [2, 1]}, "must rise"),
        ({"catch": "landings"}, "not an output"),
        ({"until": 0}, "trajectory.until"),
    ],
)
def test_mistakes_in_the_table(table, words):
    with pytest.raises(SweepError, match=words):
        evaluated("schaefer", {"E": 20}, trajectory=table)


def test_a_missing_starting_value_is_named():
    with pytest.raises(SweepError, match="x_initial"):
        sweep.simulate(sweep.Model(states={"x": "-x"}))
