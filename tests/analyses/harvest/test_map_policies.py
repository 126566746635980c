"""The best harvest of a map, against closed forms."""

import numpy as np
import pytest
from pytest import approx

import sweep
from sweep import Model, SweepError

# Reed's problem without its noise: the stock left after the catch recruits by Beverton and Holt's law.
REED = Model(
    parameters={"u": 0.3, "delta": 1 / 0.95 - 1},
    states={"X": {"next": "2*S/(1 + S)", "initial": 0.8}},
    terms={"catch": "u*X", "S": "X - catch"},
    outputs={"yield": "catch", "net_revenue": "catch", "escapement": "S"},
    harvest={"controls": {"u": [0, 1]}, "discount": "delta"},
)
RICKER = Model(
    parameters={"r": 3.0, "F": 0.5, "c": 0.1},
    states={"x": {"next": "x*exp(r*(1 - x) - F)", "initial": 0.5}},
    outputs={"yield": "F*x", "net_revenue": "F*x - c*F"},
    harvest={"controls": {"F": [0, 0.8]}},
)
ESCAPEMENT = np.sqrt(1.9) - 1  # where the recruitment's slope is 1/0.95


def test_msy_leaves_the_escapement_at_which_recruitment_has_slope_one():
    best = sweep.optimize(REED, "msy")
    assert float(best["escapement"]) == approx(np.sqrt(2) - 1)
    assert float(best["yield"]) == approx(3 - 2 * np.sqrt(2))
    assert float(best["max_real"]) == approx(np.log(1 - float(best["u"])))


def test_the_discounted_steady_state_is_reeds():
    best = sweep.optimize(REED, "discounted")
    assert float(best["escapement"]) == approx(ESCAPEMENT) == approx(0.378405, abs=1e-6)
    assert float(best["costate_X"]) == approx(1)  # one more fish is one more caught
    assert float(best["value"]) == approx(float(best["yield"]) / (1 - 0.95))


def test_the_path_goes_straight_to_the_escapement_and_empties_the_stock_at_the_end():
    path = sweep.optimize(REED, "path", horizon=12)
    assert path["escapement"].values[:11] == approx(ESCAPEMENT, abs=1e-6)
    assert path["u"].values[11] == approx(1, abs=1e-6)
    assert path["costate_X"].values[:12] == approx(1, abs=1e-5)
    stock = 2 * ESCAPEMENT / (1 + ESCAPEMENT)
    catches = [0.8 - ESCAPEMENT, *[stock - ESCAPEMENT] * 10, stock]
    assert float(path["value"]) == approx(catches @ 0.95 ** np.arange(12), rel=1e-7)
    assert float(path["best_constant_value"]) < float(path["value"])
    with pytest.raises(SweepError, match="whole steps"):
        sweep.optimize(REED, "path", horizon=2.5)


def test_stability_is_judged_by_the_multiplier():
    """The fixed point is 1 - F/r, with the multiplier 1 - r + F: as a flow it would always be stable."""
    best = sweep.optimize(RICKER, "mey")
    assert (float(best["F"]), bool(best["stable"])) == (0.8, False)
    assert float(best["max_real"]) == approx(np.log(1.2))
    with pytest.raises(SweepError, match="is stable"):
        sweep.optimize(RICKER, "mey", stable=True)
    edge = sweep.optimize(RICKER, "mey", stable=True, set={"r": 2.5, "c": 0.7})
    assert float(edge["F"]) == approx(0.5, abs=1e-4)


def test_a_quota_cannot_exceed_its_stock():
    """As written, the map also has fixed points at which a quota of 10 leaves less than nothing."""
    keys = {"parameters": {"C": 10}, "terms": {"S": "X - C"}, "outputs": {"yield": "C"}}
    model = Model(states={"X": {"next": "2*S/(1 + S)"}}, harvest={"controls": {"C": [0, 10]}}, **keys)
    assert sweep.equilibria(model).empty
    assert float(sweep.optimize(model, "msy")["yield"]) == approx(3 - 2 * np.sqrt(2))


def test_a_path_follows_a_series_and_its_calendar():
    """With prices of 1 and then 3, and a stock that doubles, nothing is caught in the first year."""
    keys = {"parameters": {"u": 0.5}, "outputs": {"net_revenue": "p*u*x"}, "harvest": {"controls": {"u": [0, 1]}}}
    series = {"p": {"times": [2020, 2021], "values": [1, 3]}}
    path = sweep.optimize(
        Model(series=series, states={"x": {"next": "2*x*(1 - u)", "initial": 1}}, **keys), "path", horizon=2
    )
    assert path["t"].values.tolist() == [2020, 2021, 2022]
    assert (path["u"].values[:2], float(path["value"])) == (approx([0, 1], abs=1e-6), approx(6))


def test_an_ode_with_series_is_not_sent_to_the_path_that_it_lacks():
    model = sweep.Model(
        parameters={"F": 0.1},
        series={"r": {"times": [0, 1], "values": [1, 2]}},
        states={"x": "r*x*(1 - x) - F*x"},
        outputs={"yield": "F*x"},
        harvest={"controls": {"F": [0, 1]}},
    )
    with pytest.raises(sweep.SweepError, match=r"no steady policy\. Write it as a map"):
        sweep.optimize(model, "msy")
