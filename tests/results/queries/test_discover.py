import re

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep import SweepError
from sweep.api.equilibria import equilibria

MODEL = {"parameters": dict.fromkeys("abcdef", 0.5), "outputs": {"noise": "sin(1e7*f)", "total": "a + b"}}
VARY = {name: [0, 1] for name in "abcef"} | {"d": [1e6, 2e6]}
PLANTED = "0.2 < a < 0.55 and c > 0.6 and d < 1.7e6"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    pipeline = sweep.Pipeline(model=sweep.Model(**MODEL), design={"samples": 30_000}, vary=VARY)
    return sweep.run(pipeline, tmp_path_factory.mktemp("box") / "box.zarr", chunk_size=8000)


def ranges(query):
    found = {}
    for part in query.split(" and "):
        low, name, sign, end = re.fullmatch(r"(?:(\S+) <= )?(\w+) (<|>=) (\S+)", part).groups()
        found[name] = (float(end), np.inf) if sign == ">=" else (float(low or "-inf"), float(end))
    return found


@pytest.mark.parametrize("condition", [PLANTED, f"({PLANTED}) and noise < 0.95 or noise < -0.997"])
def test_a_planted_box_is_recovered_with_and_without_noise(store, condition):
    box = ranges(sweep.discover(store, condition)["query"].item())
    assert set(box) == {"a", "c", "d"}
    assert box["a"] == pytest.approx((0.2, 0.55), abs=0.01)
    assert box["c"] == pytest.approx((0.6, np.inf), abs=0.01)
    assert box["d"] == pytest.approx((-np.inf, 1.7e6), abs=1e4)


def test_a_rare_box_is_recovered(store):
    found = sweep.discover(store, "0.4 < a < 0.45 and 0.7 < b < 0.8").iloc[0]
    assert set(ranges(found["query"])) == {"a", "b"} and min(found["coverage"], found["density"]) > 0.9


def test_the_printed_query_has_the_printed_coverage_and_density(store):
    found = sweep.discover(store, "total > 1.3").iloc[0]
    rows = store[["a", "b"]].to_dataframe()
    inside, hit = rows.eval(found["query"]), rows["a"] + rows["b"] > 1.3
    measured = [inside[hit].mean(), hit[inside].mean(), inside.mean()]
    assert found[["coverage", "density", "share"]].tolist() == pytest.approx(measured, abs=0.015)
    assert sweep.query(store, found["query"], count=True) == inside.sum()


def test_a_demanded_density_gives_the_largest_square_in_a_triangle(store):
    found = sweep.discover(store, "total > 1", density=1).iloc[0]
    assert found["density"] > 0.99 and found["coverage"] == pytest.approx(0.5, abs=0.04)


def test_further_boxes_explain_what_is_left(store):
    found = sweep.discover(store, "a < 0.3 and b < 0.4 or c > 0.8 and e > 0.7", boxes=3)
    assert found["box"].tolist()[-1] == "any" and found["coverage"].iloc[-1] > 0.98
    assert [set(ranges(query)) for query in found["query"][:2]] == [{"a", "b"}, {"c", "e"}]


def test_the_number_and_choice_of_parameters_are_kept(store):
    assert set(ranges(sweep.discover(store, PLANTED, ranges=2)["query"].item())) == {"a", "c"}
    assert set(ranges(sweep.discover(store, PLANTED, parameters="b,c")["query"].item())) == {"c"}


@pytest.mark.parametrize("options", [{}, {"density": 0.9}])
def test_noise_is_not_explained(store, options):
    found = sweep.discover(store.isel(sample=slice(600)), "noise > 0", **options)
    assert found.empty and "better than chance" in found.attrs["notes"][0]


def test_a_condition_that_never_holds_gets_a_reason(store):
    assert "holds in 0 of 30,000" in sweep.discover(store, "a > 2").attrs["notes"][0]


def test_the_answer_does_not_depend_on_the_chunks(store):
    pd.testing.assert_frame_equal(
        sweep.discover(store, PLANTED), sweep.discover(store.compute().chunk(sample=11_111), PLANTED)
    )


def test_failures_can_be_explained_but_are_not_cases_otherwise():
    model = sweep.Model(**MODEL, requires=["b > 0.25"])
    store = sweep.run(sweep.Pipeline(model=model, design={"samples": 4000}, vary=VARY), "failing.zarr")
    failures = ranges(sweep.discover(store, 'status == "invalid"')["query"].item())
    assert failures == {"b": pytest.approx((-np.inf, 0.25), abs=0.01)}
    found = sweep.discover(store, "not total - b > 0.5")
    assert set(ranges(found["query"].item())) == {"a"} and "1,000 invalid" in found.attrs["notes"][-1]


def test_a_sample_of_a_model_without_states_still_shows_its_values(store):
    table = equilibria(store, sample=7)
    assert table.empty and "no states" in table.attrs["notes"][0]
    assert table.attrs["stored"]["total"] == store["a"][7] + store["b"][7]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"density": 90}, "0.9 for 90%"), ({"parameters": "total"}, "not varied"), ({"ranges": 0}, "whole number")],
)
def test_mistakes_are_explained(store, options, message):
    with pytest.raises(SweepError, match=message):
        sweep.discover(store, PLANTED, **options)
