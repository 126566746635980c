"""Jumps in state and in time, sliding along a switch, and series. Expected values are closed forms."""

import numpy as np
import pytest
from moving import evaluated, model
from scipy.integrate import solve_ivp

import sweep
from sweep import SweepError

THRESHOLD = model(
    {"r": 0.95, "K": 2000, "h": 2, "limit": 60},
    {"x": ("r*x*(1 - x/K) - catch", 500)},
    terms={"catch": "h*x*(x > limit)"},
    outputs={"yield": "catch", "cost": "if(x/K >= limit/K, h, 0)^2", "large": "catch > 10"},
)
CLOSED_SEASON = model(
    {"r": 1, "E": 2, "open": 0.25},
    {"x": ("r*x*(1 - x) - catch", 0.5)},
    terms={"catch": "if(mod(t, 1) < open, E*x, 0)"},
    outputs={"yield": "catch"},
)


def logistic(x, rate, crowding, t):
    """The solution of x' = rate x - crowding x^2, and its integral."""
    gain = 1 + crowding * x * np.expm1(rate * t) / rate
    return x * np.exp(rate * t) / gain, np.log(gain) / crowding


def arrival(h, x=500):
    """When the fished stock of THRESHOLD reaches its limit."""
    rate, crowding = 0.95 - h, 0.95 / 2000
    return np.log((rate / x - crowding) / (rate / 60 - crowding)) / rate


def test_a_stock_slides_at_its_limit_with_the_outputs_of_the_mix():
    table = sweep.simulate(THRESHOLD, until=10, points=21)
    before, growth = table["t"] < arrival(2), 0.95 * 60 * (1 - 60 / 2000)
    expected = np.where(before, logistic(500, -1.05, 0.95 / 2000, table["t"])[0], 60)
    np.testing.assert_allclose(table["x"], expected, rtol=1e-8)
    np.testing.assert_allclose(table["yield"], np.where(before, 2 * expected, growth), rtol=1e-8)
    share = np.where(before, 1, growth / 120)  # of the time in which the fishery is open
    np.testing.assert_allclose(table[["cost", "large"]].T, [4 * share, share], rtol=1e-8)


def test_totals_cross_or_slide_as_the_sides_push():
    h, start = np.array([2, 500, 2, 0.5]), np.array([500, 500, 60, 10])
    found = evaluated(THRESHOLD, {"h": h, "x_initial": start}, trajectory={"until": 10, "rtol": 1e-10})
    crowding, time = 0.95 / 2000, arrival(h[:3], start[:3])
    sliding = h[:3] * logistic(start[:3], 0.95 - h[:3], crowding, time)[1] + 55.29 * (10 - time)
    final, integral = logistic(60, 0.45, crowding, 10 - arrival(0, 10))
    np.testing.assert_allclose(found["total_catch"], [*sliding, 0.5 * integral], rtol=1e-8)
    np.testing.assert_allclose(found["x_final"], [60, 60, 60, final], rtol=1e-8)


def test_a_slide_ends_where_a_side_lets_go():
    """The state sticks while the force 2 sin(t) is below 1, as under dry friction."""
    case = model({"a": 2}, {"x": ("a*sin(t) - sign(x - 3)", 3)}, outputs={"friction": "sign(x - 3)"})
    table = sweep.simulate(case, until=3, points=31)
    t, free = table["t"], np.pi / 6
    expected = np.where(t < free, 3, 3 + 2 * (np.cos(free) - np.cos(t)) - (t - free))
    np.testing.assert_allclose(table["x"], expected, rtol=1e-9)
    np.testing.assert_allclose(table["friction"], np.minimum(np.where(t < free, 2 * np.sin(t), 1), 1), atol=1e-9)


def test_several_switches_hold_at_once():
    """Two linked patches, each fished above its own limit. Held there, each yields its growth and net inflow."""
    case = model(
        {"D": 0.1},
        {"x": ("x*(1 - x) + D*(y - x) - 3*x*(x > 0.3)", 0.9), "y": ("y*(1 - y) + D*(x - y) - 3*y*(y > 0.5)", 0.1)},
        outputs={"first": "3*x*(x > 0.3)", "second": "3*y*(y > 0.5)"},
    )
    assert sweep.simulate(case, until=50).iloc[-1].tolist() == pytest.approx([50, 0.3, 0.5, 0.23, 0.23], rel=1e-8)


def test_switches_that_act_on_each_other():
    """Each fleet takes some of the other stock. At rest 1 = 3 a + b and 1.2 = a + 3 b, in shares of time open."""
    case = model(
        {"g": 1.2},
        {"x": ("1 - 3*a - b", 2), "y": ("g - a - 3*b", 3)},
        outputs={"a": "x > 1", "b": "y > 1", "both": "a*b"},
    )
    last = sweep.simulate(case, until=10).iloc[-1]
    assert last[["x", "y", "a", "b"]].tolist() == pytest.approx([1, 1, 0.225, 0.325], rel=1e-8)
    assert np.isnan(last["both"])  # how often both are open is not determined


def test_a_rule_on_two_stocks_passes_from_one_limit_to_the_other():
    """Fishing needs both above 1. While x is held there the weight is 1/2, so y falls by 1/2 a year."""
    rule = "if(x > 1 and y > 1, 2, 0)"
    case = model({"g": 0.5}, {"x": (f"1 - {rule}", 2), "y": (f"g - {rule}", 3)})
    table = sweep.simulate(case, until=4, points=5)
    np.testing.assert_allclose(table[["x", "y"]].T, [[2, 1, 1, 1.5, 2], [3, 1.5, 1, 1, 1]], rtol=1e-8)


def test_a_staircase_of_quotas():
    """x' = 2.5 - floor(x) climbs through 1 and 2, and is held at 3."""
    table = sweep.simulate(model({"g": 2.5}, {"x": ("g - floor(x)", 0)}), until=4, points=9)
    np.testing.assert_allclose(
        table["x"], np.interp(table["t"], np.cumsum([0, 0.4, 2 / 3, 2]), [0, 1, 2, 3]), rtol=1e-9
    )


def test_a_spiral_onto_a_switch_is_no_cycle():
    """A limit on the prey closes the predator's fishery. The swings about (0.4, 0.6) shrink as they quicken."""
    case = model({"h": 0.5}, {"x": ("x*(1 - x - y)", 0.5), "y": ("y*(x - 0.2 - h*(x < 0.4))", 0.2)}, outputs={"z": "y"})
    found = evaluated(case, {"h": 0.5}, long_run={"lyapunov": True})
    assert found["settles_on"] != ["cycle"]
    assert found["z_mean"] == pytest.approx([0.6], rel=1e-5)


def test_a_quota_that_stops_with_the_stock():
    case = model({"inflow": 0.5}, {"x": ("inflow - yield", 7)}, outputs={"yield": "if(x > 0, 4, 0)"})
    table = sweep.simulate(case, until=6, points=5)
    np.testing.assert_allclose(table[["x", "yield"]].T, [[7, 1.75, 0, 0, 0], [4, 4, 0.5, 0.5, 0.5]], atol=1e-9)


def by_seasons(x, effort, length, years):
    catch = 0
    for _ in range(years):
        x, integral = logistic(x, 1 - effort, 1, length)
        x, catch = logistic(x, 1, 1, 1 - length)[0], catch + effort * integral
    return x, catch


def test_an_open_season_of_any_length():
    effort, length = np.array([2, 3, 2e5]), np.array([0.25, 0.5, 1e-6])
    found = evaluated(CLOSED_SEASON, {"E": effort, "open": length}, trajectory={"until": 30, "rtol": 1e-10})
    np.testing.assert_allclose([found["x_final"], found["total_catch"]], by_seasons(0.5, effort, length, 30), rtol=1e-7)
    table = sweep.simulate(CLOSED_SEASON, until=2, points=9)
    assert (table["yield"] > 0).tolist() == [True, False, False, False] * 2 + [True]
    assert table["x"].iloc[-1] == pytest.approx(by_seasons(0.5, 2, 0.25, 2)[0], rel=1e-9)


def test_the_long_run_of_a_season():
    found = evaluated(CLOSED_SEASON, {"E": 2}, long_run={})
    peak = by_seasons(0.5, 2, 0.25, 200)[0]
    assert found["settles_on"] == ["cycle"]
    expected = [1, peak, by_seasons(peak, 2, 0.25, 1)[1]]
    assert [found[name][0] for name in ("cycle_period", "x_peak", "yield_mean")] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("rule", "season"),
    [
        ("mod(t, 3) < 1", 3),
        ("mod(floor(t), 2) == 0", 2),
        ("(mod(t, 2) < 1)*sin(pi*t/3)", 6),
        ("floor(t)", None),
        ("t > 5", None),
    ],
)
def test_which_jumps_in_time_repeat(rule, season):
    from sweep.analyses.dynamics.flow import FlowEquations

    assert FlowEquations(model({}, {"x": (f"1 - x*({rule})", 1)})).season == season


CATCHES = [0.1, 0.3, 0, 0.25, 0.05]
DRIVEN = model(
    {"r": 1},
    {"x": ("r*x*(1 - x) - C", 0.8)},
    series={"C": {"times": [2001, 2002, 2003, 2004, 2005], "values": CATCHES, "after": "0.5*x"}},
    outputs={"yield": "C", "net_revenue": "C"},
    harvest={"discount": 0.1},
)


def test_a_series_holds_each_value_from_its_first_row_on():
    states = [0.8]
    for catch in CATCHES:
        year = solve_ivp(lambda t, x, c=catch: x * (1 - x) - c, (0, 1), states[-1:], "DOP853", rtol=1e-12, atol=1e-14)
        states.append(year.y[0, -1])
    final = logistic(states[-1], 0.5, 1, 1)[0]
    table = sweep.simulate(DRIVEN, until=2007, points=7)
    assert table["t"].tolist() == list(range(2001, 2008))
    np.testing.assert_allclose(table["x"], [*states, final], rtol=1e-8)
    np.testing.assert_allclose(table["yield"], [*CATCHES, states[-1] / 2, final / 2], rtol=1e-8)
    found = evaluated(DRIVEN, {"r": [1] * 40}, trajectory={"until": 2006, "times": [2001, 2003, 2006]})
    np.testing.assert_allclose(found["x_path"], [[states[0], states[2], states[5]]] * 40, rtol=1e-6)
    np.testing.assert_allclose(found["total_catch"], sum(CATCHES), rtol=1e-12)
    np.testing.assert_allclose(found["present_value"], -np.diff(np.exp(-0.1 * np.arange(6))) @ CATCHES / 0.1, rtol=1e-7)
    with pytest.raises(SweepError, match="does not repeat"):
        evaluated(DRIVEN, {"r": 1}, long_run={})


def test_more_states_than_a_word_has_bits_and_stiff():
    """Each of 70 stocks relaxes to its number, the last a million times faster than the first."""
    speeds = np.geomspace(1, 1e6, 70)
    rates = {
        f"x{i}": (f"{k}*x{i}*(1 - x{i}/{i + 1})" if i % 2 else f"{k}*({i + 1} - x{i})", 0.5)
        for i, k in enumerate(speeds)
    }
    last = sweep.simulate(model({}, rates), until=2, points=2, rtol=1e-8, max_steps=20_000).iloc[-1, 1:]
    i, decay = np.arange(70), np.exp(-2 * speeds)
    expected = np.where(i % 2, (i + 1) / (1 + (2 * i + 1) * decay), i + 1 - (i + 0.5) * decay)
    np.testing.assert_allclose(last, expected, rtol=1e-7)
