import numpy as np
import pytest
from analytic import UNIT, formulas
from scipy import stats

import sweep
from sweep import SweepError
from sweep.store.reading import flat
from sweep.study.designs.choice import design_of, rows_of
from sweep.study.designs.grid import as_grid
from sweep.study.designs.sampled import SobolSequence

CONTINUOUS = [
    ([2, 5], stats.uniform(2, 3)),
    ({"dist": "loguniform", "low": 1e-3, "high": 10}, stats.loguniform(1e-3, 10)),
    ({"dist": "normal", "mean": 3, "sd": 2}, stats.norm(3, 2)),
    ({"dist": "truncnormal", "mean": 1, "sd": 2, "low": 0}, stats.truncnorm(-0.5, np.inf, 1, 2)),
    ({"dist": "truncnormal", "mean": 1, "sd": 2, "low": 0, "high": 2}, stats.truncnorm(-0.5, 0.5, 1, 2)),
    ({"dist": "lognormal", "median": 5, "geometric_sd": 2}, stats.lognorm(np.log(2), scale=5)),
    ({"dist": "lognormal", "median": 5, "cv": 0.75}, stats.lognorm(np.log(1.5625) ** 0.5, scale=5)),
    ({"dist": "lognormal", "log_mean": -1, "log_sd": 0.5}, stats.lognorm(0.5, scale=np.exp(-1))),
    ({"dist": "triangular", "low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
    ({"dist": "beta", "alpha": 2, "beta": 5}, stats.beta(2, 5)),
    ({"dist": "beta", "alpha": 0.5, "beta": 2, "low": -1, "high": 3}, stats.beta(0.5, 2, -1, 4)),
    ({"dist": "gamma", "shape": 2, "scale": 3}, stats.gamma(2, scale=3)),
    ({"dist": "gamma", "mean": 8, "sd": 4}, stats.gamma(4, scale=2)),
    ({"dist": "weibull", "shape": 1.5, "scale": 2, "low": 1}, stats.weibull_min(1.5, 1, 2)),
    ({"dist": "gamma", "shape": 2, "rate": 4}, stats.gamma(2, scale=0.25)),
    ({"dist": "invgamma", "shape": 3, "scale": 2}, stats.invgamma(3, scale=2)),
    ({"dist": "normal", "mean": 1, "sd": 2, "low": 0}, stats.truncnorm(-0.5, np.inf, 1, 2)),
    ({"dist": "normal", "mean": 0, "sd": 1, "low": 9, "high": 10}, stats.truncnorm(9, 10)),
    ({"dist": "gamma", "shape": 1, "scale": 2, "low": 1, "high": 5}, stats.truncexpon(2, 1, 2)),
    ({"dist": "weibull", "shape": 1.5, "scale": 2, "high": 3}, stats.truncweibull_min(1.5, 0, 1.5, scale=2)),
    ({"dist": "beta", "alpha": 1, "beta": 1, "truncate": [0.2, 0.5]}, stats.uniform(0.2, 0.3)),
    ({"dist": "scipy.stats.pareto", "arguments": {"b": 2}, "high": 5}, stats.truncpareto(2, 5)),
    ("20%", stats.uniform(0.8, 0.4)),
    ({"dist": "triangular", "relative": 0.5}, stats.triang(0.5, 0.5, 1)),
]
MIXED = {
    "a": {"dist": "gamma", "shape": 2, "scale": 1},
    "b": {"dist": "loguniform", "low": 0.1, "high": 7},
    "c": {"dist": "integer", "low": 0, "high": 2},
    "d": {"dist": "normal", "mean": 0, "sd": 1},
}
TIED = {"correlations": {"a": {"b": 0.5}}, "groups": {"pair": ["a", "b"]}}


def rows(vary, design, **tables):
    built = design_of(formulas("a", vary, design=design, **tables))
    return built.block(0, built.space.samples)


@pytest.mark.parametrize("method", ["lhs", "random", "sobol"])
@pytest.mark.parametrize(("spec", "truth"), CONTINUOUS)
def test_every_distribution_passes_a_goodness_of_fit_test(method, spec, truth):
    design = design_of(formulas("a", {"a": spec}, design={"method": method, "samples": 20_000}))
    (values,), (low, high) = design.block(0, 20_000), design.space.extents["a"]
    assert stats.kstest(values, truth.cdf).pvalue > 0.01
    assert low <= values.min() <= values.max() <= high


@pytest.mark.parametrize(
    ("spec", "odds"),
    [
        ({"dist": "integer", "low": -1, "high": 2}, {-1: 1, 0: 1, 1: 1, 2: 1}),
        ({"values": [5, 0, 2.5], "weights": [1, 6, 3]}, {0: 6, 2.5: 3, 5: 1}),
    ],
)
def test_discrete_distributions_pass_a_goodness_of_fit_test(spec, odds):
    values, counts = np.unique(rows({"a": spec}, {"method": "random", "samples": 20_000}), return_counts=True)
    assert values.tolist() == list(odds)
    assert stats.chisquare(counts, 20_000 * np.array([*odds.values()]) / sum(odds.values())).pvalue > 0.01


@pytest.mark.parametrize(
    ("design", "tables", "count"),
    [
        ({"method": "lhs", "samples": 301}, TIED, 301),
        ({"method": "random", "samples": 301}, TIED, 301),
        ({"method": "sobol", "samples": 301}, TIED, 301),
        ({"method": "saltelli", "samples": 50, "second_order": True}, TIED, 400),
        ({"method": "morris", "samples": 50}, {}, 250),
        ({"method": "grid", "levels": 4}, {}, 192),
        ({"method": "grid", "samples": 400}, {}, 375),
        ({"method": "lhs", "samples": 20, "grid": ["c", "d"], "levels": 5}, TIED, 300),
    ],
)
def test_any_rows_of_any_design_follow_from_their_indices(design, tables, count):
    pipeline = formulas("a", MIXED, design=design, **tables)
    built = design_of(pipeline)
    whole = built.block(0, count)
    assert built.space.samples == rows_of(pipeline) == count
    for size in (1, 37):
        fresh = design_of(pipeline)
        pieces = [fresh.block(start, min(start + size, count)) for start in reversed(range(0, count, size))]
        np.testing.assert_array_equal(np.hstack(pieces[::-1]), whole)
    for values, (name, (low, high)) in zip(whole, built.space.extents.items(), strict=True):
        assert low <= values.min() <= values.max() <= high
        assert (0 in values) == (name in built.space.zeros)


def test_the_sobol_sequence_is_scipys():
    theirs = stats.qmc.Sobol(5, bits=32, rng=np.random.default_rng(3)).random(2**17)
    np.testing.assert_array_equal(SobolSequence(5, 2**17, 3).points(np.arange(2**17)).T - 2.0**-33, theirs)


def test_rank_correlations_are_met_and_the_marginals_kept():
    values = rows(MIXED, {"samples": 100_000}, correlations={"a": {"b": -0.7, "d": 0.3}})
    expected = [[1, -0.7, 0, 0.3], [-0.7, 1, 0, 0], [0, 0, 1, 0], [0.3, 0, 0, 1]]
    np.testing.assert_allclose(stats.spearmanr(values.T).statistic, expected, atol=0.008)
    assert stats.kstest(values[1], stats.loguniform(0.1, 7).cdf).pvalue > 0.01


def test_a_relative_range_for_all_leaves_out_what_is_named_set_or_zero():
    model = sweep.Model(parameters={"a": 10, "b": -2, "c": 0, "d": 1, "e": 1}, outputs={"y": "a"})
    pipeline = sweep.Pipeline(model=model, design={"samples": 9}, vary={"*": "20%", "d": [3, 4]}, set={"e": 2})
    assert design_of(pipeline).space.extents == {"a": (8, 12), "b": (-2.4, -1.6), "d": (3, 4)}


def test_a_grid_opens_with_its_parameters_as_dimensions():
    vary = {"a": {"low": 0, "high": 1, "levels": 11}, "b": {"dist": "loguniform", "low": 1, "high": 100, "levels": 3}}
    pipeline = formulas("a + b", vary, design={"method": "grid"})
    grid = as_grid(flat(sweep.run(pipeline, "s.zarr", chunk_size=7)), pipeline)
    assert grid.y.dims == ("a", "b")
    assert grid.y.sel(a=0.3, b=10) == 10.3
    np.testing.assert_array_equal(grid.y, grid.a + grid.b)
    np.testing.assert_array_equal(flat(grid).y, flat("s.zarr").y)


def test_every_level_of_a_crossed_grid_meets_the_same_hypercube():
    pipeline = formulas("a + b", UNIT | {"b": {"values": [10, 20]}}, design={"samples": 50, "grid": ["b"]})
    grid = as_grid(flat(sweep.run(pipeline, "s.zarr", chunk_size=7)), pipeline)
    assert grid.y.sizes == {"draw": 50, "b": 2}
    np.testing.assert_allclose(grid.y.sel(b=20) - grid.y.sel(b=10), 10)
    assert sorted((50 * grid.a.sel(b=10).values).astype(int)) == list(range(50))


@pytest.mark.parametrize(
    ("spec", "tables", "message"),
    [
        ([2, 1], {}, r"vary.a: low \(2\) must be below high"),
        ([1, 2, 3], {}, "values = "),
        (5, {}, r"move it to \[set\]"),
        ("twenty", {}, "must be a percentage"),
        ({"relative": 20}, {}, "at most 100%"),
        ({"dist": "lognormal", "mean": 1, "sd": 1}, {}, r"\(median, geometric_sd\).*\(log_mean, log_sd\)"),
        ({"dist": "lognormal", "median": 1, "geometric_sd": 0.3}, {}, "greater than 1"),
        ({"dist": "lognormal", "log_mean": 1, "log_sd": 500}, {}, "past the largest number"),
        ({"dist": "lognormal", "median": 1, "cv": 1, "high": -1}, {}, "no probability between"),
        ({"dist": "log-uniform", "low": 1, "high": 2}, {}, "Did you mean 'loguniform'"),
        ({"dist": "triangular", "low": 1, "mode": 0.5, "high": 2}, {}, "between low and high"),
        ({"dist": "integer", "low": 0.5, "high": 2}, {}, "whole numbers"),
        ({"values": [1, 2], "weights": [1]}, {}, "2 values and 1 weights"),
        ({"low": 0, "high": 1, "levels": 3}, {}, "levels belongs to a grid"),
        ([0, 1], {"design": {"method": "grid"}}, "needs its levels"),
        ([0, 1], {"design": {"method": "grid", "levels": 10**6}}, "more than"),
        ([0, 1], {"design": {"method": "morris", "samples": 5, "levels": 3}}, "even number"),
        ([0, 1], {"correlations": {"a": {"b": 0.9, "c": 0.9}}}, "cannot all hold"),
        ([0, 1], {"correlations": {"a": {"B": 0.9}}}, "Did you mean 'b'"),
        ([0, 1], {"correlations": {"a": {"b": 1}}}, "strictly between"),
        ([0, 1], {"correlations": {"a": {"b": 0.5}}, "design": {"method": "saltelli", "samples": 8}}, "one of .groups"),
        ([0, 1], {"groups": {"one": ["a"], "two": ["a", "b"]}}, "listed twice"),
        ([0, 1], {"groups": {"c": ["a", "b"]}}, "also the name of a parameter"),
    ],
)
def test_a_mistake_is_explained(spec, tables, message):
    with pytest.raises(SweepError, match=message):
        design_of(formulas("a", UNIT | {"a": spec}, **tables))
