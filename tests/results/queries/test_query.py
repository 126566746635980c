from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from fishery import fishery, rows_of
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep import SweepError
from sweep.api import equilibria as one_sample
from sweep.results.queries import answer
from sweep.results.statistics import quantiles as statistics
from sweep.results.statistics.bins import of_range
from sweep.store.parts import StoredPart


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    return {size: sweep.open(fishery(folder / f"{size}.zarr", 600, size)) for size in (97, 256, 600)}


@pytest.fixture(scope="module")
def store(stores):
    return stores[97]


@pytest.fixture(scope="module")
def rows(store):
    return rows_of(store.encoding["source"])


def for_pandas(text):
    return text.replace("yield", "`yield`").replace("^", "**")


NAMES = st.sampled_from(["r", "K", "E", "x", "yield", "net_revenue", "max_real"])
NUMBERS = st.recursive(
    NAMES,
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner),
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), st.sampled_from(["0.5", "3.0", "40.0"])),
        st.builds("{}({})".format, st.sampled_from(["abs", "sqrt", "log", "-"]), inner),
        st.builds("({})^2".format, inner),
    ),
    max_leaves=3,
)
SIGNS = st.sampled_from(["<", "<=", ">", ">="])
LEVELS = st.sampled_from(["0", "0.4", "10", "70"])
CONDITIONS = st.recursive(
    st.one_of(
        st.builds("{} {} {}".format, NUMBERS, SIGNS | st.sampled_from(["==", "!="]), NUMBERS | LEVELS),
        st.builds("{} {} {} {} {}".format, LEVELS, SIGNS, NUMBERS, SIGNS, LEVELS),
        st.sampled_from(["stable", 'regime == "x"', 'regime != "extinct"', "n_equilibria == 2"]),
    ),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from(["and", "or"]), inner),
        st.builds("({})".format, inner),
        st.builds("not {}".format, inner),
    ),
    max_leaves=4,
)
CHUNKS = st.sampled_from([97, 256, 600])


@settings(max_examples=120)
@given(CONDITIONS, CHUNKS, st.none() | st.integers(0, 300))
def test_random_conditions_select_what_pandas_selects(stores, rows, condition, chunk, limit):
    with np.errstate(all="ignore"):
        expected = rows.query(for_pandas(condition), engine="python").iloc[:limit]
    found = sweep.query(stores[chunk], condition, columns="yield", limit=limit)
    assert found["sample"].tolist() == expected["sample"].tolist()
    assert found["yield"].tolist() == expected["yield"].tolist()
    assert sweep.query(stores[chunk], condition, limit=limit, count=True) == len(expected)


@settings(max_examples=40)
@given(NUMBERS, CHUNKS, st.booleans(), st.none() | st.integers(1, 450), st.sampled_from([400, 10**6]))
def test_random_sorts_agree_with_pandas_in_ties_and_undefined_keys(stores, rows, key, chunk, descending, limit, cells):
    with np.errstate(all="ignore"):
        keyed = rows.assign(key=rows.eval(for_pandas(key), engine="python"))
    expected = keyed.sort_values("key", ascending=not descending, kind="stable").iloc[:limit]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(answer, "PAGE_CELLS", cells)
        found = sweep.query(
            stores[chunk], derive={"key": key}, columns="key", sort="key", descending=descending, limit=limit
        )
    assert found["sample"].tolist() == expected["sample"].tolist()
    np.testing.assert_allclose(found["key"], expected["key"], rtol=1e-14)


@settings(max_examples=30)
@given(st.lists(NUMBERS | st.sampled_from(["-E", "-x", "n_equilibria"]), min_size=1, max_size=4, unique=True), CHUNKS)
def test_a_pareto_front_is_what_comparing_all_pairs_gives(stores, rows, aims, chunk):
    with np.errstate(all="ignore"):
        points = pd.concat([rows.eval(for_pandas(aim), engine="python") for aim in aims], axis=1).dropna()
    a, b = points.to_numpy()[:, None], points.to_numpy()[None]
    beaten = ((b >= a).all(axis=2) & (b > a).any(axis=2)).any(axis=1)
    assert sorted(sweep.query(stores[chunk], pareto=aims, columns=[])["sample"]) == points.index[~beaten].tolist()


def test_a_front_can_be_sorted_limited_and_counted(store):
    front = sweep.query(store, "stable", pareto="yield, -max_real")
    assert front["yield"].is_monotonic_decreasing
    assert sweep.query(store, "stable", pareto="yield, -max_real", count=True) == len(front) > 2
    top = sweep.query(store, "stable", pareto="yield, -max_real", sort="-K", limit=2)
    assert top["K"].tolist() == front["K"].nlargest(2).tolist()


def test_failed_samples_are_counted_apart_and_reached_by_status(store, rows):
    unstable = sweep.query(store, "not stable")
    assert unstable["sample"].tolist() == rows.query("0 < r < 0.01*E")["sample"].tolist()
    assert "100 of the 600 samples (100 invalid)" in unstable.attrs["notes"][0]
    assert sweep.query(store, "not stable", count=True).attrs == unstable.attrs
    failed = sweep.query(store, 'status != "ok"', derive={"lost": "not stable"})
    assert len(failed) == 100 and (failed["r"] < 0).all() and failed.attrs["notes"] == []
    assert failed[["stable", "n_equilibria", "regime", "yield", "lost"]].isna().all(axis=None)
    assert sweep.query(store, "r < 0.4", group_by="status")["count"].tolist() == [200, 100]
    groups = sweep.query(store, "status > 0", group_by="stable", count=True)
    assert groups["count"][groups["stable"].isna()].tolist() == [100]


def test_only_the_variables_needed_are_read_and_a_limit_stops_early(store, monkeypatch):
    seen, blocks = [], StoredPart.blocks

    def watched(part, names):
        for block in blocks(part, names):
            seen.append(set(block))
            yield block

    monkeypatch.setattr(StoredPart, "blocks", watched)
    assert len(sweep.query(store, "E > q*K", columns="yield", limit=5)) == 5
    assert seen == [{"sample", "status", "E", "K", "yield"}]


def test_a_sliced_dataset_keeps_its_sample_numbers(store, rows):
    best = sweep.query(store.isel(sample=slice(150, 400, 2)), sort="-yield", limit=3)
    expected = rows[rows["sample"].isin(range(150, 400, 2))].nlargest(3, "yield")
    assert best[["sample", "yield"]].values.tolist() == expected[["sample", "yield"]].values.tolist()


@pytest.mark.parametrize("most_held", [0, 10**6])
def test_groups_agree_with_pandas(store, rows, monkeypatch, most_held):
    monkeypatch.setattr(statistics, "MOST_HELD", most_held)
    found = sweep.query(store, "K > 65", group_by="regime,E", bins=4, columns="net_revenue,stable")
    chosen = rows.query("K > 65")
    groups = chosen.groupby(["regime", chosen["E"] // 25 * 25])
    assert list(zip(found["regime"], found["E_low"], strict=True)) == list(groups.groups)
    assert found["count"].tolist() == groups.size().tolist()
    np.testing.assert_allclose(found["share"], groups.size() / len(chosen))
    np.testing.assert_allclose(found["stable_mean"], groups["stable"].mean())
    np.testing.assert_allclose(found["net_revenue_mean"], groups["net_revenue"].mean())
    for name, share in {"q05": 0.05, "median": 0.5, "q95": 0.95}.items():
        np.testing.assert_allclose(found[f"net_revenue_{name}"], groups["net_revenue"].quantile(share), rtol=1e-13)


def test_a_log_uniform_parameter_gets_equally_filled_bins(store):
    groups = sweep.query(store, "status > 0", group_by="p", bins=2, count=True)
    np.testing.assert_allclose(groups[["p_low", "p_high", "count"]], [[0.2, 1, 300], [1, 5, 300]], rtol=0.011)


def test_groups_are_sorted_by_a_column_of_the_summary(store, rows):
    top = sweep.query(store, group_by="regime", sort="-count", limit=1)
    assert top["regime"].tolist() == [rows["regime"].mode()[0]]


@settings(max_examples=25)
@given(st.lists(st.floats(-1e300, 1e300) | st.sampled_from([0.0, 1.0, np.nan]), min_size=1, max_size=60))
def test_quantiles_by_narrowing_are_exact(numbers):
    values, shares = np.array(numbers), [0, 0.05, 0.5, 1]
    groups = np.arange(len(values)) % 3
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(statistics, "MOST_HELD", 0)
        patch.setattr(statistics, "_MOST_CELLS", 4096)
        parts = [[(groups[:3], values[:3]), (groups[3:7], values[3:7])], [(groups[7:], values[7:])]]
        selection = SimpleNamespace(parts=parts, map_reduce=lambda function, merge: merge(*map(function, parts)))
        found = statistics.statistics(selection, iter, 4, shares)
    for group in range(4):
        part = pd.Series(values[groups == group])
        np.testing.assert_allclose(
            found.quantiles[:, group], part.quantile(shares), atol=1e-15 * np.nan_to_num(part.abs().max())
        )


@pytest.mark.parametrize("most_held", [0, 10**6])
@pytest.mark.parametrize("kind", ["skewed", "mostly zero", "constant", "tiny", "huge", "few levels"])
def test_quantiles_of_awkward_values_are_those_of_numpy(kind, most_held, monkeypatch):
    rng = np.random.default_rng(0)
    normal, groups = rng.normal(size=30_000), rng.choice([1, 2, 4], 30_000, p=[0.9, 0.0999, 0.0001])
    values = {
        "skewed": np.exp(8 * normal),
        "mostly zero": np.maximum(normal - 1, 0),
        "constant": np.full_like(normal, -3),
        "tiny": normal * 1e-320,
        "huge": normal * 3e307,
        "few levels": normal.round(),
    }[kind]
    values[::7] = np.nan
    monkeypatch.setattr(statistics, "MOST_HELD", most_held)
    parts = [[(groups[:9], values[:9])], [(groups[9:], values[9:])]]
    selection = SimpleNamespace(parts=parts, map_reduce=lambda function, merge: merge(*map(function, parts)))
    found = statistics.statistics(selection, iter, 6, shares := [0, 0.001, 0.05, 0.5, 0.95, 1]).quantiles
    assert np.isnan(found[:, [0, 3, 5]]).all()
    for group in (1, 2, 4):
        np.testing.assert_allclose(found[:, group], np.nanquantile(values[groups == group], shares), 1e-13, 1e-323)


@given(st.floats(1e-9, 1e9), st.floats(1e-15, 1e3), st.integers(1, 50), st.booleans())
def test_bins_hold_their_ends_and_agree_with_a_search(low, stretch, count, log):
    high = low * (1 + stretch)
    bins = of_range(low, high, count, log)
    values = np.concatenate([[low, high], bins.edges, np.nextafter(bins.edges[1:], 0)])
    assert bins.classes(values).tolist() == np.searchsorted(bins.edges[1:-1], values, side="right").tolist()
    assert bins.classes(np.array([np.nan, np.inf, -1.0])).tolist() == [count] * 3


def test_an_empty_answer_has_the_same_columns(store):
    some = sweep.query(store, limit=1)
    for options in ({}, {"sort": "yield"}, {"pareto": "yield,x"}):
        pd.testing.assert_series_equal(sweep.query(store, "r > 9", **options).dtypes, some.dtypes)
    assert sweep.query(store, "r > 9", group_by="E").empty


def test_a_variable_with_another_dimension_spreads_over_columns(store):
    row = sweep.query(store, "r > q*E", columns="equilibria", limit=1).iloc[0]
    assert (row["equilibria[extinct]"], row["equilibria[x]"]) == ("unstable", "stable")


def test_one_sample_is_shown_in_full(store, rows):
    row = rows.query("stable").iloc[0]
    table = one_sample.equilibria(store, sample=row["sample"])
    assert table["x"].tolist() == pytest.approx([0, row["K"] * (1 - 0.01 * row["E"] / row["r"])])
    assert table.attrs["stored"]["yield"] == row["yield"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "yeild > 1"}, "Did you mean 'yield'"),
        ({"columns": "x,max_rael"}, "columns: .*Did you mean 'max_real'"),
        ({"sort": "Yield"}, "sort: .*Did you mean 'yield'"),
        ({"group_by": "regime", "sort": "yield"}, "not a column of the summary"),
        ({"group_by": "E", "columns": "regime"}, "no mean"),
        ({"group_by": "E", "pareto": "x,yield"}, "cannot be grouped"),
        ({"pareto": "regime,yield"}, "is a label"),
        ({"group_by": "E", "bins": 10**12}, "fewer bins"),
        ({"limit": -1}, "whole number"),
        ({"descending": True}, "something to sort by"),
        ({"derive": {"x": "2*K"}}, "taken"),
        ({"out": "rows.xlsx"}, "End it with"),
        ({"out": "rows.csv", "count": True}, "not both"),
    ],
)
def test_mistakes_are_explained(store, options, message):
    with pytest.raises(SweepError, match=message):
        sweep.query(store, **options)
