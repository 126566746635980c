"""Delta against exact values, and whether the intervals of delta, PAWN, regional analysis and Morris hold the truth."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from analytic import covers, swept
from scipy import stats
from typer.testing import CliRunner

import sweep
from sweep.cli import app
from sweep.results.statistics.intervals import mean_interval, sd_interval

NORMAL = {name: {"dist": "normal", "mean": 0, "sd": 1} for name in "abcd"}
RHO = np.array([2, 1, 0]) / np.sqrt(5)  # of y = 2a + b with a, b and c


def exact_delta(rho):
    """Of a normal pair, by the midpoint rule over the parameter's quantiles."""
    x, y = stats.norm.ppf((np.arange(400) + 0.5) / 400)[:, None], np.linspace(-8, 8, 3201)
    given = stats.norm.pdf(y, rho * x, np.sqrt(1 - rho**2))
    return np.trapezoid(np.abs(given - stats.norm.pdf(y)), y).mean() / 2


def joint_by_tenths(rho):
    """For a normal pair, P(one < its quantile | the other is in a tenth) less P(one < its quantile)."""
    u = (np.arange(1000) + 0.5) / 1000
    z = stats.norm.ppf(u)
    return stats.norm.cdf(z, rho * z[:, None], np.sqrt(1 - rho**2)).reshape(10, 100, -1).mean(axis=1) - u


TRUTH = {
    "delta": exact_delta,
    "pawn": lambda rho: np.median(np.abs(joint_by_tenths(rho)).max(axis=1)),
    "rsa": lambda rho: ((joint_by_tenths(rho) / 0.9) ** 2).mean(),  # against the other nine tenths
}


def test_delta_is_exact_for_two_regimes_heavy_tails_and_an_atom():
    outputs = {f"gap{gap}": f"2*a + b + {gap}*(c > 0)" for gap in (50, 10**6)}
    outputs |= {"tail": "exp(4*(2*a + b))", "atom": "max(0, c)*exp(a)"}
    result = sweep.sensitivity(swept(outputs, NORMAL, design={"samples": 5000}), method="delta")
    a, b = map(exact_delta, RHO[:2])
    for output, truth in {"gap50": [a, b, 0.5, 0], "gap1000000": [a, b, 0.5, 0], "tail": [a, b, 0, 0]}.items():
        assert result.delta.sel(output=output).values == pytest.approx(truth, abs=0.03)
        assert covers(result.sel(output=[output]), "delta", truth).all()
    assert result.delta_distinct.sel(output="atom").values.tolist() == [True, False, True, False]


@pytest.mark.parametrize(("method", "rows"), [("delta", 2400), ("pawn", 2400), ("rsa", 2400)])
def test_intervals_of_distances_hold_the_truth_even_where_it_is_zero(method, rows):
    trials, truth = 8, [TRUTH[method](rho) for rho in RHO]
    vary = {name: NORMAL[name] for name in "abc"}
    store = swept("exp(2*a + b)", vary, design={"method": "random", "samples": trials * rows}).compute()
    pieces = [store.isel(sample=slice(k * rows, (k + 1) * rows)) for k in range(trials)]
    results = [sweep.sensitivity(piece, method=method, seed=k) for k, piece in enumerate(pieces)]
    index = results[0].attrs["indices"][0]
    assert np.mean([covers(result, index, truth) for result in results]) > 0.82  # 95% less three standard errors
    assert all(result[f"{index}_low"][0, 0] > truth[0] / 2 for result in results)  # and they still say something


@pytest.mark.parametrize(
    ("function", "least"),
    [
        (lambda x: x[0] * (x[1] + x[2]), 0.94),
        (lambda x: np.prod(abs(4 * x - 2) + 0.5, axis=0), 0.93),
        (lambda x: np.exp(1.5 * x.sum(axis=0)), 0.85),  # effects that span a factor of 600
    ],
)
def test_intervals_of_twenty_elementary_effects(function, least):
    starts = np.array(list(product([0, 1], *[range(4)] * 4))).T / 3
    effects = 1.5 * (function(starts + np.eye(5)[:, :1] * 2 / 3) - function(starts))
    drawn = np.random.default_rng(0).choice(effects, (20, 4000))
    for (_, low, high), truth in (
        (mean_interval(abs(drawn)), abs(effects).mean()),
        (mean_interval(drawn), effects.mean()),
        (sd_interval(drawn), effects.std()),
    ):
        assert least < np.mean((low <= truth) & (truth <= high)) < 0.99


@pytest.mark.parametrize("spec", [{"values": [1, 2, 3, 4, 5]}, {"dist": "integer", "low": 1, "high": 5}])
def test_morris_names_a_value_that_it_skips_and_levels_that_visit_it(spec):
    vary, design = {"a": spec, "b": [0, 1]}, {"method": "morris", "samples": 50}
    store = swept("100*(a == 3) + b", vary, design=design)
    for notes in (store.attrs["notes"], sweep.sensitivity(store).attrs["notes"]):
        assert "never visits a = 3," in notes[0] and "levels = 6" in notes[0]
    store = swept("100*(a == 3) + b", vary, design=design | {"levels": 6})
    assert set(store.a.values) == {1, 2, 3, 4, 5} and not store.attrs["notes"]
    assert sweep.sensitivity(store).mu_star_low[0, 0] > 10


def test_a_run_names_a_skipped_value_once():
    keys = 'model = "schaefer"\ndesign = { method = "morris", samples = 20 }\nsensitivity = {}\n'
    Path("skips.toml").write_text(keys + "vary = { E = { values = [10, 20, 30, 40, 50] }, r = [0.6, 1] }")
    assert CliRunner().invoke(app, ["run", "skips.toml"]).output.count("never visits E = 30") == 1
