"""Fits against closed forms, a Kalman filter and plain loops."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import sweep
from sweep.fitting.likelihood import Accuracy, Likelihood
from sweep.study.pipeline import fixed_model

LINE = sweep.Model(parameters={"a": 0, "b": 0, "price": 1}, outputs={"line": "a + b*t", "worth": "price*a"})
TIMES = np.array([0, 0.3, 1, 1, 2.5, 4, 4.1, 7])
Y = np.array([1.1, 0.2, 2.3, 1.6, np.nan, 3.1, 2.2, 4.9])
SEEN = np.isfinite(Y)


def line(vary, columns=None, tables=None, **observed):
    data = pd.DataFrame({"t": TIMES, "y": Y} | (columns or {})).iloc[::-1]
    fit = {"file": data, "time": "t", "observe": {"y": {"value": "line", "sd": 0.5} | observed}}
    return sweep.Pipeline(model=LINE, vary=vary, fit=fit, **tables or {})


def normal(mean, sd, **bounds):
    return {"dist": "normal", "mean": mean, "sd": sd} | bounds


def assert_follows(fit, name, law):
    """To about four standard errors, at an effective size of 4,000."""
    row = fit.posterior.loc[name]
    assert fit.converged and row.ess >= 4000
    assert row["mean"] == approx(law.mean(), abs=0.06 * law.std())
    assert law.cdf(row[["q05", "median", "q95"]].to_numpy(float)) == approx([0.05, 0.5, 0.95], abs=0.025)


@pytest.mark.parametrize("rank_correlation", [0, 0.8])
def test_a_regression_with_known_errors_has_its_normal_posterior(rank_correlation):
    sds = np.linspace(0.3, 1, 8)
    vary, tied = {"a": normal(0, 0.5), "b": normal(1, 0.2)}, {"correlations": {"a": {"b": rank_correlation}}}
    fit = sweep.fit(line(vary, {"se": sds}, tied, sd="se"))
    rho = 2 * np.sin(np.pi * rank_correlation / 6)
    prior = np.linalg.inv([[0.25, 0.1 * rho], [0.1 * rho, 0.04]])
    x, y = (np.column_stack([np.ones(8), TIMES]) / sds[:, None])[SEEN], (Y / sds)[SEEN]
    covariance = np.linalg.inv(prior + x.T @ x)
    for name, mean, variance in zip("ab", covariance @ (prior @ [0, 1] + x.T @ y), np.diag(covariance), strict=True):
        assert_follows(fit, name, stats.norm(mean, variance**0.5))
    best = np.linalg.lstsq(x, y)[0]
    assert list(fit.best.values()) == approx(best, rel=1e-6)
    assert fit.nll == approx(-stats.norm(best[0] + best[1] * TIMES, sds).logpdf(Y)[SEEN].sum())


def test_a_variance_and_a_precision_have_their_gamma_posteriors():
    shape, rate = 3 + 7 / 2, 2 + np.nansum(np.log(Y / 2) ** 2) / 2
    keys = {"value": 2, "dist": "lognormal"}
    fit = sweep.fit(line({"v": {"dist": "invgamma", "shape": 3, "scale": 2}}, sd="sqrt(v)", **keys))
    assert_follows(fit, "v", stats.invgamma(shape, scale=rate))
    assert fit.nll == approx(-stats.norm(np.log(2), fit.best["v"] ** 0.5).logpdf(np.log(Y[SEEN])).sum())
    fit = sweep.fit(line({"p": {"dist": "gamma", "shape": 3, "rate": 2}}, sd="1/sqrt(p)", **keys))
    assert_follows(fit, "p", stats.gamma(shape, scale=1 / rate))


def test_a_posterior_can_lie_far_out_in_its_prior():
    fit = sweep.fit(line({"a": normal(-50, 1)}))
    assert_follows(fit, "a", stats.norm((-50 + 4 * np.nansum(Y)) / 29, 29**-0.5))


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ([2, 9], stats.uniform(2, 7)),
        ({"dist": "loguniform", "low": 0.01, "high": 9}, stats.loguniform(0.01, 9)),
        (normal(3, 1, high=2.5), stats.truncnorm(-np.inf, -0.5, 3)),
        ({"dist": "lognormal", "log_mean": 0, "log_sd": 0.5}, stats.lognorm(0.5)),
        ({"dist": "beta", "alpha": 2, "beta": 5, "low": 0, "high": 4}, stats.beta(2, 5, scale=4)),
    ],
)
def test_any_prior_with_students_errors_agrees_with_quadrature(prior, law):
    fit = sweep.fit(line({"a": prior}, dist="student", df=3, sd=2))
    edges = np.linspace(-5, 10, 30_001)
    grid = (edges[1:] + edges[:-1]) / 2
    likelihood = stats.t(3, grid[:, None], 2).logpdf(Y[SEEN]).sum(axis=1)
    assert_follows(fit, "a", stats.rv_histogram((np.exp(likelihood) * law.pdf(grid), edges), density=True))
    assert fit.nll == approx(-likelihood[law.pdf(grid) > 0].max(), abs=1e-3)


def test_an_ode_is_fitted_from_its_first_row_with_a_start_that_is_a_formula():
    times = np.array([1990, 1990.7, 1992, 1995.25, 1996, 2001])

    def logistic(r, k):
        return k / (1 + 9 * np.exp(-r * (times - 1990)))

    counts = logistic(0.6, 80) * np.exp([0.1, -0.1, 0.05, 0, -0.2, 0.1])
    model = sweep.Model(parameters={"r": 1, "K": 1}, states={"x": {"rate": "r*x*(1 - x/K)", "initial": "K/10"}})
    observe = {"n": {"value": "x", "dist": "lognormal", "sd": 0.1}}
    table = {"file": pd.DataFrame({"year": times, "n": counts}), "time": "year", "observe": observe}
    fit = sweep.fit(sweep.Pipeline(model=model, vary={"r": [0, 5], "K": [1, 1e6]}, fit=table), posterior=False)
    best = optimize.least_squares(lambda values: np.log(counts / logistic(*values)), [0.6, 80], xtol=1e-14).x
    assert list(fit.best.values()) == approx(best, rel=1e-5)
    assert fit.tree["best"]["x"].values == approx(logistic(*best), rel=1e-5)
    assert fit.posterior is None


CATCHES = np.interp(np.arange(15), [0, 6, 9, 14], [5, 22, 6, 6])


def schaefer(r, k):
    stocks = [np.asarray(k, float)]
    for catch in CATCHES[:-1]:
        stocks.append(np.maximum(stocks[-1] * (1 + r * (1 - stocks[-1] / k)) - catch, 0))
    return np.array(stocks)


def yearly(index, seed=0, **keys):
    model = sweep.Model(
        parameters={"r": 1, "K": 1, "quota": 5},
        states={"B": {"next": "B + r*B*(1 - B/K) - C", "initial": "K"}},
        series={"C": {"times": list(range(2000, 2015)), "values": CATCHES.tolist(), "after": "quota"}},
    )
    observe = {"index": {"value": "B", "dist": "lognormal", "sd": "sigma"}}
    table = {"data": {"year": list(range(2000, 2015)), "index": list(index)}, "time": "year", "observe": observe}
    vary = {"r": [0.3, 0.8], "K": [140, 300], "sigma": [0.05, 0.3], "quota": [0, 20]}
    return sweep.Pipeline(model=model, vary=vary, design={"seed": seed}, fit=table | keys)


def test_intervals_cover_the_truth_as_often_as_they_say():
    rng, covered = np.random.default_rng(1), []
    for _ in range(30):
        truth = rng.uniform([0.3, 140, 0.05], [0.8, 300, 0.3])
        index = schaefer(*truth[:2]) * np.exp(truth[2] * rng.normal(size=15))
        found = sweep.fit(yearly(index, peels=0, draws=400, max_evaluations=1)).posterior
        covered += list((found.q05 < truth) & (truth < found.q95))
    assert np.mean(covered) == approx(0.9, abs=0.085)  # 2.7 standard errors


def test_mohns_rho_is_that_of_fits_to_fewer_years():
    index = schaefer(0.5, 160) * np.exp(np.linspace(0, 1, 15) ** 3 * -0.6 + 0.05 * np.cos(2 * np.arange(15)))
    fit = sweep.fit(yearly(index, peels=3, draws=1000))

    def course(years):
        """At the mode of the logits of the logarithms."""
        low, high = np.log([[0.3, 140, 0.05], [0.8, 300, 0.3]])

        def cost(y):
            r, k, sigma = np.exp(y)
            prior = (y + np.log((y - low) * (high - y))).sum()
            return -prior - stats.norm(np.log(schaefer(r, k)), sigma).logpdf(np.log(index))[:years].sum()

        bounds = list(zip(low + 1e-9, high - 1e-9, strict=True))
        found = optimize.minimize(cost, (low + high) / 2, method="Nelder-Mead", bounds=bounds, tol=1e-7)
        return schaefer(*np.exp(found.x[:2]))

    rho = np.mean([course(years)[years - 1] / course(15)[years - 1] - 1 for years in (14, 13, 12)])
    assert fit.to_dict()["mohn_rho"] == {"B": approx(rho, rel=2e-3)}
    assert list(fit.best) == ["r", "K", "sigma"]
    assert "quota" in fit.notes[0]


def test_a_seed_fixes_the_answer():
    index = schaefer(0.5, 160) * np.exp(0.1 * np.cos(2 * np.arange(15)))
    first, again, other = (sweep.fit(yearly(index, seed, peels=0, draws=400)).tree for seed in (1, 1, 2))
    assert first.identical(again)
    assert not first["posterior"].equals(other["posterior"])


YEARS = 25
LOGS = 1 + 0.5 * np.sin(np.arange(YEARS) / 2) + np.random.default_rng(2).normal(0, 0.1, YEARS)
LOGS[[3, 4, 17]] = np.nan


def kalman(a, b, sigma, tau, rho):
    """The log-likelihood, and the last log stock's mean and variance. The state is that and the coming noise."""
    step = np.array([[b, 1], [0, rho]])
    mean, covariance, total = np.array([1.0, 0]), np.diag([0, sigma**2]), 0.0
    for year, y in enumerate(LOGS):
        if year:
            mean, covariance = step @ mean + [a, 0], step @ covariance @ step.T + np.diag([0, sigma**2 * (1 - rho**2)])
        if np.isfinite(y):
            variance = covariance[0, 0] + tau**2
            total -= (np.log(2 * np.pi * variance) + (y - mean[0]) ** 2 / variance) / 2
            gain = covariance[0] / variance
            mean, covariance = mean + gain * (y - mean[0]), covariance - variance * np.outer(gain, gain)
    return total, mean[0], covariance[0, 0]


def gompertz(vary):
    model = sweep.Model(
        parameters={"a": 0.3, "b": 0.7, "sigma": 0.2, "tau": 0.1, "rho": 0.4},
        states={"N": {"next": "exp(a + b*log(N) + w)", "initial": np.e}},
        noise={"w": {"sd": "sigma", "autocorrelation": "rho"}},
    )
    data = pd.DataFrame({"year": 1990 + np.arange(YEARS), "count": np.exp(LOGS)})
    observe = {"count": {"value": "N", "dist": "lognormal", "sd": "tau"}}
    return sweep.Pipeline(model=model, vary=vary, fit={"file": data, "time": "year", "observe": observe, "peels": 0})


def test_a_linear_state_space_model_has_the_likelihood_of_the_kalman_filter():
    pipeline = gompertz({name: [0, 1] for name in ("a", "b", "sigma", "tau", "rho")})
    likelihood = Likelihood(fixed_model(pipeline), pipeline.fit, list(pipeline.vary))
    values = np.random.default_rng(0).uniform([0, 0, 0.01, 0.001, -0.9], [1, 1, 1, 1, 0.9], (20, 5))
    expected = [kalman(*row)[0] for row in values]
    assert likelihood(values, Accuracy.FULL) == approx(expected, rel=1e-7)
    assert likelihood(values, Accuracy.FULL, np.arange(20, dtype=np.uint64), 3) == approx(expected, rel=1e-6)


def test_a_state_space_fit_has_the_posterior_and_the_states_of_the_kalman_filter():
    fit = sweep.fit(gompertz({"sigma": [0.01, 1]}))
    edges = np.linspace(0.01, 1, 400)
    grid = (edges[1:] + edges[:-1]) / 2
    totals, means, variances = np.transpose([kalman(0.3, 0.7, sigma, 0.1, 0.4) for sigma in grid])
    weights = np.exp(totals) / np.exp(totals).sum()
    assert_follows(fit, "sigma", stats.rv_histogram((weights, edges), density=True))
    assert fit.nll == approx(-totals.max(), abs=2e-3)
    last, sd = (
        np.log(fit.tree["states"]["N"].sel(time=2014).values),
        np.sqrt(weights @ (variances + means**2) - (weights @ means) ** 2),
    )
    assert last.mean() == approx(weights @ means, abs=0.06 * sd)
    assert last.std() == approx(sd, rel=0.05)


@pytest.mark.parametrize(
    ("next_", "truth", "dist"),
    [
        (
            "(x + 0.3*x*(1 - x) - 0.13)*exp(w)",
            lambda x, w: np.maximum(x + 0.3 * x * (1 - x) - 0.13, 0) * np.exp(w),
            "t",
        ),
        ("x*exp(3*(1 - x/2) + w)", lambda x, w: x * np.exp(3 * (1 - x / 2) + w), "normal"),
    ],
    ids=["collapses without noise", "chaotic"],
)
def test_a_nonlinear_state_space_model_has_the_likelihood_of_a_particle_filter(next_, truth, dist):
    rng, stocks = np.random.default_rng(3), [1.0]
    for _ in range(24):
        stocks.append(truth(stocks[-1], 0.15 * rng.normal() + 0.1))
    index, errors = np.log(stocks) + 0.15 * rng.normal(size=25), stats.t(4) if dist == "t" else stats.norm()
    particles, expected = np.ones(40_000), 0.0
    for y in index:
        weights = errors.pdf((y - np.log(particles + 1e-300)) / 0.15) / 0.15 * (particles > 0)
        expected += np.log(weights.mean())
        particles = truth(rng.choice(particles, 40_000, p=weights / weights.sum()), rng.normal(0, 0.15, 40_000))
    model = sweep.Model(parameters={"s": 0.15}, states={"x": {"next": next_, "initial": 1}}, noise={"w": "s"})
    observe = {"y": {"value": "x", "dist": f"log{dist}", "sd": 0.15}}
    table = {"data": {"t": list(range(25)), "y": np.exp(index).tolist()}, "time": "t", "observe": observe}
    pipeline = sweep.Pipeline(model=model, vary={"s": [0, 1]}, fit=table)
    likelihood = Likelihood(pipeline.model, pipeline.fit, ["s"])
    found = likelihood(np.array([[0.15]]), Accuracy.SAMPLING, np.ones(1, np.uint64), 50_000)
    assert found[0] == approx(expected, abs=0.2)
