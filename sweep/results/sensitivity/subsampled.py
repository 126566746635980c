"""Given-data indices from a random subsample that is held in memory, with intervals from parts of it.

In every estimator `x` is shaped (parameter, row), in random order.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import cramervonmises_2samp, rankdata

from sweep.arrays import Floats, Integers
from sweep.results.sensitivity.delta import delta_bracket
from sweep.results.sensitivity.result import Answer, Request
from sweep.results.sensitivity.screening import standardised
from sweep.results.sensitivity.stored import FEWEST_ROWS, PARTS, GivenData
from sweep.results.statistics.intervals import student_interval

_SLICES = 10  # of a parameter or of the output: SALib's default for PAWN
_DUMMIES = 5  # random columns, which show what a parameter with no effect scores
_BATCHES, _HALVES = 10, 20  # enough that Student's factor is within 16% of the normal one


def prcc(x: Floats, y: Floats) -> Floats:
    """Partial rank correlation (Marino et al. 2008): of each parameter and the output, given the other parameters."""
    ranks = rankdata(np.vstack([x, y]), axis=1)
    ranks -= ranks.mean(axis=1, keepdims=True)
    products, partial = ranks @ ranks.T, np.zeros(len(x))
    for k in range(len(x)):
        pair, rest = np.array([k, len(x)]), np.delete(np.arange(len(x)), k)
        across, own = products[np.ix_(rest, pair)], products[np.ix_(pair, pair)]
        left = own - across.T @ np.linalg.pinv(products[np.ix_(rest, rest)], hermitian=True) @ across
        if (np.diag(left) > 1e-10 * np.diag(own)).all():  # else the others leave only rounding error to correlate
            partial[k] = left[0, 1] / np.sqrt(left[0, 0] * left[1, 1])
    return partial


def pawn(x: Floats, y: Floats) -> Floats:
    """PAWN (Pianosi and Wagener 2018): the median Kolmogorov-Smirnov distance that fixing a parameter makes."""
    from SALib.analyze import pawn as salib

    return np.asarray(salib.analyze(_problem(x), _untied(x).T, y, S=_SLICES)["median"])


def delta(x: Floats, y: Floats) -> Floats:
    """Borgonovo's (2007) delta: the mean shift of the output's distribution that fixing a parameter makes.

    Shaped (estimate/low/high, parameter). Breaking ties at random leaves delta as it is, so atoms do no harm.
    """
    y_ranks = _untied(y)
    return np.array([delta_bracket(ranks, y_ranks) for ranks in _untied(x)]).T


def rbd_fast(x: Floats, y: Floats) -> Floats:
    """First-order indices by random balance designs (Tarantola et al. 2006), on given data (Plischke 2010)."""
    from SALib.analyze import rbd_fast as salib

    return np.asarray(salib.analyze(_problem(x), _untied(x).T, y, num_resamples=0, seed=1)["S1"])


def rsa(x: Floats, y: Floats) -> Floats:
    """Regional sensitivity analysis (Spear and Hornberger 1980).

    How far a parameter's distribution in each tenth of the output lies from that in the rest, on average.
    The Cramér-von Mises statistic grows with the rows; divided by n p (1 - p) it is a distance from 0 to 1/3.
    """
    from SALib.analyze.rsa import rsa as salib

    x, top = _untied(x), y == y.max()
    if len(np.unique(y)) > 2:
        statistics, share = np.nanmean(salib(x.T, _untied(y), _SLICES, "Y"), axis=0), 1 / _SLICES
    elif 2 <= top.sum() <= len(y) - 2:  # yes or no: the two regions are given, and SALib would find none
        statistics = np.array([cramervonmises_2samp(row[top], row[~top], "asymptotic").statistic for row in x])
        share = top.mean()
    else:
        return np.full(len(x), np.nan)
    return statistics / (len(y) * share * (1 - share))  # type: ignore[no-any-return]


def _problem(x: Floats) -> dict[str, object]:
    return {"num_vars": len(x), "names": [str(k) for k in range(len(x))]}


def _untied(values: Floats) -> Floats:
    """Ranks, with ties broken at random; SALib's slices of a discrete parameter would miss its top value."""
    keys = np.random.default_rng(values.ndim).random(values.shape)
    return np.lexsort((keys, values)).argsort().astype(np.float64)


@dataclass(frozen=True)
class Estimator:
    function: Callable[[Floats, Floats], Floats]
    index: str
    title: str
    most_rows: int  # that it analyses in a few seconds
    biased: bool = False  # upwards, so that a parameter with no effect scores above 0
    by_variance: bool = False

    def __call__(self, x: Floats, y: Floats) -> Floats:
        return self.bracket(x, y)[0]  # type: ignore[no-any-return]

    def bracket(self, x: Floats, y: Floats) -> Floats:
        """The estimates, and below and above them the bounds of their bias, where the method gives any."""
        with warnings.catch_warnings():  # about p-values and bootstraps that are not used
            warnings.simplefilter("ignore")
            return np.broadcast_to(self.function(x, y), (3, len(x)))


ESTIMATORS = {
    "prcc": Estimator(prcc, "PRCC", "Partial rank correlation coefficients", 100_000),
    "pawn": Estimator(pawn, "PAWN", "PAWN indices (median distance) by SALib", 20_000, biased=True),
    "delta": Estimator(delta, "delta", "Borgonovo's delta", 100_000, biased=True),
    "rbd_fast": Estimator(rbd_fast, "S1", "First-order indices by SALib's RBD-FAST", 100_000, by_variance=True),
    "rsa": Estimator(rsa, "CvM", "Regional sensitivity analysis by SALib", 10_000, biased=True),
}


def answer(request: Request) -> Answer:
    estimator, data, asked = ESTIMATORS[request.method], GivenData(request), request.asked
    thinned = request.method != "prcc"  # the others would take a row's likeness to its neighbours for an effect
    sample = data.survey(
        asked.samples or estimator.most_rows, by_variance=estimator.by_variance and not asked.transform, thinned=thinned
    )
    screen, used = data.screen, len(sample.parts)
    found = Answer(f"{estimator.title}, from {used:,} stored rows", [estimator.index], data.parameters, used, screen)
    found.notes, found.extras = data.notes(), {"noise": ()} if estimator.biased else {}
    if thinned and data.dependence.rows > 1:
        found.notes.append(f"The rows are thinned to {used:,} that are nearly independent.")
    elif used < screen.defined.max():
        found.notes.append(f"A random subsample of {used:,} of {screen.rows:,} rows is used; --samples sets its size.")
    for cell in screen.usable:
        defined = ~np.isnan(sample.y[cell])
        x, y, rng = sample.x[:, defined], sample.y[cell, defined], np.random.default_rng(request.seed)
        if why := _obstacle(request.method, x, y):
            screen.give_up(cell, why)
            continue
        y = standardised(rankdata(y) if asked.transform == "rank" else y) if estimator.by_variance else y
        both = estimator.bracket(np.vstack([x, rng.random((_DUMMIES * estimator.biased, len(y)))]), y)
        (values, low, high), noise = both[:, : len(x)], both[0, len(x) :].max(initial=0)
        error, freedom = _error(estimator, x, y, sample.parts[defined], rng)
        # A distance exceeds its true value by no more than noise alone scores: the triangle inequality.
        bounds = student_interval(0 * values, error, freedom, asked.confidence)
        bounds += [values, np.minimum(low, values - noise), high]
        if not np.isfinite(bounds).all():
            screen.give_up(cell, "it differs from its usual value in too few rows. Raise --samples.")
            continue
        if request.method != "rbd_fast":
            bounds = np.clip(bounds, 0 if estimator.biased else -1, 1)
        found.cells[cell] = {estimator.index: bounds, "noise": np.asarray(noise)}
    return found


def _obstacle(method: str, x: Floats, y: Floats) -> str | None:
    fewest = max(FEWEST_ROWS * (2 if method in ("rbd_fast", "rsa") else 1), 4 * len(x))
    if len(y) < fewest:
        return f"{method} needs {fewest} rows, and there are {len(y)}."
    counts = np.unique(y, return_counts=True)[1]
    if len(counts) == 1:
        return "it has one value in all the rows drawn. Raise --samples, or use --method binned."
    if method == "delta" and len(counts) == 2:
        return "delta needs a density, and it has only two values. Use --method rsa or binned."
    return None


def _error(estimator: Estimator, x: Floats, y: Floats, parts: Integers, rng: np.random.Generator) -> tuple[Floats, int]:
    """The standard error and its degrees of freedom, from disjoint batches or, with few rows, random halves."""
    batches = [parts % _BATCHES == k for k in range(_BATCHES)]
    if all(batch.sum() >= max(200, 10 * len(x)) and np.ptp(y[batch]) for batch in batches):
        estimates = np.array([estimator(x[:, batch], y[batch]) for batch in batches])
        if np.isfinite(estimates).all():
            return estimates.std(axis=0, ddof=1) / np.sqrt(_BATCHES), _BATCHES - 1
    # A half drawn without replacement lies as far from the whole as the whole does from the truth.
    filled = np.unique(parts)
    if len(filled) < PARTS // 10:
        return np.full(len(x), np.nan), 1
    halves = [np.isin(parts, rng.permutation(filled)[::2]) for _ in range(_HALVES)]
    return np.std([estimator(x[:, half], y[half]) for half in halves], axis=0, ddof=1), _HALVES * 2 // 3
