"""Maps, series and noise in time, against closed forms and plain loops."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import sweep
from sweep import Model, Pipeline, SweepError
from sweep.analyses.dynamics.projection.projector import Cases, Projector, Question

SURPLUS = Model(
    parameters={"r": 0.4, "K": 1000, "quota": 60, "sigma": 0.0, "rho": 0.0, "delta": 0.05},
    noise={"w": {"sd": "sigma", "autocorrelation": "rho"}},
    states={"B": {"next": "B + r*B*(1 - B/K)*exp(w) - quota", "initial": 500}},
    outputs={"yield": "quota", "net_revenue": "2*quota - 10", "shock": "w"},
    harvest={"discount": "delta"},
)
LOGISTIC = Model(
    parameters={"E": 0.4375, "sigma": 0.5, "r": 1},
    states={"X": {"rate": "r*X*(1 - X - E)", "noise": "sigma*X", "initial": 0.5}},
    outputs={"yield": "E*X"},
)


def swept(model, vary, out="s.zarr", chunk_size=None, workers=None, **trajectory):
    pipeline = Pipeline(
        model=model, design={"method": "grid"}, vary={k: {"values": v} for k, v in vary.items()}, trajectory=trajectory
    )
    return sweep.run(pipeline, out, chunk_size=chunk_size, workers=workers).load()


def by_hand(quota, years):
    stocks, catches = [500.0], []
    for _ in range(years):
        there = stocks[-1] + 0.4 * stocks[-1] * (1 - stocks[-1] / 1000)
        catches.append(min(quota, there))
        stocks.append(there - catches[-1])
    return np.array(stocks), np.array(catches)


@pytest.mark.parametrize("quota", [60, 130])
def test_a_maps_measures_are_those_of_a_plain_loop(quota):
    found = swept(SURPLUS, {"quota": [60, 130]}, until=30, times=[0, 7], below={"B": 300}, replicates=3).sel(
        quota=quota
    )
    stocks, catches = by_hand(quota, 30)
    expected = {
        "B_final": stocks[-1],
        "B_lowest": stocks.min(),
        "B_path": stocks[[0, 7]],
        "total_catch": catches.sum(),
        "mean_catch": catches.mean(),
        "catch_aav": abs(np.diff(catches)).mean() / catches.mean(),
        "present_value": (2 * catches - 10) @ 1.05 ** -np.arange(30),
        "B_risk": float(quota == 130),
        "B_years_below": (stocks[1:] < 300).mean(),
        "B_fall_time": np.argmax(stocks < 300) or np.nan,
        "mean_catch_se": 0,
    }
    assert (stocks[-1] == 0) == (quota == 130)
    for name, value in expected.items():
        assert found[name].values == approx(value, rel=1e-12, abs=1e-12, nan_ok=True), name


@pytest.mark.parametrize(
    ("next_", "catch", "taken"),
    [
        ("2*S/(1 + S)", "C", 1.0),  # as written, a catch of 3 from a stock of 1 would leave 4
        ("x*(1 - F) + 0*S", "x*F", 1.0),
        ("max(1.5*x - x*q*F, 0)", "F*q*x", 1.5),
        ("x + 0.5 - C - F", "C + F", 1.5),
    ],
)
def test_a_catch_shrinks_to_what_was_there_however_it_is_written(next_, catch, taken):
    states, outputs = {"x": {"next": next_, "initial": 1}}, {"yield": catch}
    model = Model(parameters={"C": 3, "F": 2, "q": 4}, states=states, terms={"S": "x - C"}, outputs=outputs)
    table = sweep.simulate(model, until=1)
    assert table["x"].tolist() == [1, 0]
    assert table["yield"][0] == approx(taken)
    assert table.attrs["notes"] == ["x reaches 0 at t = 1."]


def test_an_output_that_is_subtracted_from_no_stock_is_no_catch():
    states = {"B": {"next": "B + B*(1 - B/100)/2", "initial": 150}}
    table = sweep.simulate(sweep.Model(states=states, outputs={"depletion": "B/100"}), until=1)
    assert table.B.tolist() == pytest.approx([150, 112.5])
    assert table.depletion.tolist() == pytest.approx([1.5, 1.125])


def test_noise_is_stationary_with_its_autocorrelation():
    shock = sweep.simulate(SURPLUS, until=200_000, set={"sigma": 0.1, "rho": 0.6})["shock"].to_numpy()
    assert shock.std() == approx(0.1, rel=0.01)
    assert [np.corrcoef(shock[lag:], shock[:-lag])[0, 1] for lag in (1, 2)] == approx([0.6, 0.36], abs=0.01)
    first = sweep.simulate(SURPLUS, until=1, set={"sigma": 0.1, "rho": 0.9}, replicates=20_000).iloc[0]
    assert first["shock_q95"] == approx(0.1 * stats.norm.ppf(0.95), rel=0.03)
    assert first["shock_se"] == approx(0.1 / np.sqrt(20_000), rel=0.03)


def test_levels_of_a_lever_meet_the_same_noise_whatever_the_chunks():
    vary, asked = {"sigma": [0.3], "quota": [60, 60.001, 61]}, {"until": 30, "times": [0, 7], "below": {"B": 300}}
    whole = swept(SURPLUS, vary, replicates=5000, **asked)
    assert whole.equals(swept(SURPLUS, vary, "t.zarr", chunk_size=1, workers=2, replicates=5000, **asked))
    final, error = whole["B_final"].values.ravel(), whole["B_final_se"].values.ravel()
    assert 0 < final[0] - final[1] < error[0] / 20


def test_an_impossible_noise_marks_its_samples_only():
    found = swept(SURPLUS, {"sigma": [-0.1, 0.1]}, until=30, times=[0, 7], below={"B": 300})
    assert np.isnan(found["B_final"].values).tolist() == [True, False]
    assert found["status"].values.tolist() == [2, 1]


def test_a_noisy_logistic_stock_has_the_gamma_law():
    times = [25.0, 30.0, 35.0, 40.0]
    paths = Projector(LOGISTIC, [], Question(40, times))
    case = Cases(np.empty((0, 1)), np.zeros(1, int), 0)
    ((_, found),) = paths.pieces(case, range(10_000), int(paths.refinements(case, 8)[0]))
    law = stats.gamma(2 * (1 - 0.4375) / 0.25 - 1, scale=0.25 / 2)
    assert (0.4375 * law.mean(), law.cdf(0.2)) == approx((0.191406, 0.134095), abs=1e-6)
    assert stats.kstest(found["paths"][-1].ravel(), law.cdf).pvalue > 1e-3
    assert 0.4375 * found["paths"].mean() == approx(0.191406, abs=4 * 0.4375 * law.std() / np.sqrt(30_000))


def test_crossings_between_steps_count():
    model = Model(parameters={"s": 0.2}, states={"X": {"rate": "(s^2/2 - 0.02)*X", "noise": "s*X", "initial": 5}})
    found = swept(model, {"s": [0.2]}, until=50, below={"X": 1}, replicates=60_000)
    assert found["X_risk_se"].item() == approx(np.sqrt(0.25 / 60_000), rel=0.01)
    assert found["X_risk"].item() == approx(0.495796, abs=3.5 * found["X_risk_se"].item())  # at step ends alone: 0.48


def test_the_weak_order_is_two():
    """For dX = (1 - X)dt + X dW/2 from X = 1, the mean stays 1 and the second moment solves m' = 2 - 1.75 m."""
    model = Model(states={"X": {"rate": "1 - X", "noise": "0.5*X", "initial": 1}})
    exact = 2 / 1.75 + (1 - 2 / 1.75) * np.exp(-1.75 * 4)
    errors = []
    for steps in (4, 8):
        projector = Projector(model, [], Question(4))
        projector._first_steps = np.full(4, steps // 4)
        pieces = projector.pieces(Cases(np.empty((0, 400)), np.arange(400), 0), range(10_000))
        errors.append(np.mean([(found["final"] ** 2).mean() for _, found in pieces]) - exact)
    assert np.log2(errors[0] / errors[1]) == approx(2, abs=0.3)


@pytest.mark.parametrize("r", [1, 60])
def test_noise_of_size_zero_gives_the_deterministic_result(r):
    table = sweep.simulate(LOGISTIC, until=10, points=11, set={"sigma": 0, "r": r})
    exact = 0.5625 / (1 + (0.5625 / 0.5 - 1) * np.exp(-0.5625 * r * table["t"]))
    assert table["X"].to_numpy() == approx(exact, rel=1e-7)


def test_demographic_noise_keeps_its_moments_and_no_state_turns_negative():
    model = Model(states={"X": {"rate": "0*X", "noise": "sqrt(X)", "initial": 2}})
    last = sweep.simulate(model, until=1, points=2, replicates=40_000).iloc[-1]
    assert last["X_q05"] >= 0
    assert last["X"] == approx(2, abs=4 * last["X_se"])
    assert last["X_se"] ** 2 * 40_000 == approx(2, rel=0.05)


def with_catches(text, **keys):
    Path("catch.csv").write_text("year,catch\n" + text)
    series = {"C": {"file": "catch.csv", "time": "year", "column": "catch", **keys}}
    return Model(series=series, states={"B": {"next": "1.1*B - C", "initial": 100}}, outputs={"yield": "C"})


def test_a_series_sets_the_calendar():
    table = sweep.simulate(with_catches("1991,20\n1990,10\n1992,5\n"))
    assert table["t"].tolist() == [1990, 1991, 1992, 1993]
    assert table["B"].tolist() == approx([100, 100, 90, 94])
    assert table["yield"].tolist() == approx([10, 20, 5, np.nan], nan_ok=True)
    later = sweep.simulate(with_catches("1990,10\n1991,20\n", after="C/2"), until=1994)
    assert later["yield"].tolist() == approx([10, 20, 10, 10, 10])


def test_a_series_is_kept_in_the_store_and_counts_in_its_identity():
    def run(text):
        study = Pipeline(
            model=with_catches(text), design={"samples": 2}, vary={"B_initial": [90, 99]}, trajectory={"until": 1992}
        )
        return sweep.run(study, "s.zarr")

    found = run("1990,10\n1991,20\n")
    Path("catch.csv").unlink()
    assert sweep.query("s.zarr")["total_catch"].tolist() == [30, 30]
    assert found["B_final"].values == approx(1.21 * found["B_initial"].values - 31)
    with pytest.raises(SweepError, match=r"series\.C\.values"):
        run("1990,10\n1991,21\n")


@pytest.mark.parametrize(
    ("text", "until", "message"),
    [
        ("1990,1\n1991,1\n1993,1\n", 1992, "gap from year 1991 to 1993"),
        ("1990,1\n1991,1\n1991,2\n", 1992, "year 1991 is repeated"),
        ("1990,1\n1991,\n1992,1\n", 1992, "catch"),
        ("1990,1\n1991,1\n", 1995, "outside the series C, which reaches to 1992"),
        ("1990,1\n1991,1\n", 50, "not after the start, t = 1990"),
        ("1990,1\n1991,1\n", 1991.5, "whole steps from 1990"),
    ],
)
def test_faults_of_a_series_get_their_message(text, until, message):
    with pytest.raises(SweepError, match=message):
        sweep.simulate(with_catches(text), until=until)
