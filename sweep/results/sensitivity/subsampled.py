"""Given-data indices from a random share of the stored rows, with intervals from parts of that share."""

import numpy as np
from scipy.stats import rankdata

from sweep.arrays import Floats, Integers
from sweep.results.sensitivity.estimators import ESTIMATORS, Estimator
from sweep.results.sensitivity.result import Answer, Request
from sweep.results.sensitivity.screening import standardised
from sweep.results.sensitivity.stored import FEWEST_ROWS, PARTS, GivenData
from sweep.results.statistics.intervals import student_interval

_DUMMIES = 5  # random columns, which show what a parameter with no effect scores
_BATCHES, _HALVES = 10, 20


def answer(request: Request) -> Answer:
    estimator, data, asked = ESTIMATORS[request.method], GivenData(request), request.asked
    sample = data.survey(
        asked.samples or estimator.most_rows, by_variance=estimator.by_variance and not asked.transform
    )
    screen, used = data.screen, len(sample.parts)
    found = Answer(f"{estimator.title}, from {used:,} stored rows", [estimator.index], data.parameters, used, screen)
    found.notes, found.extras = data.notes(), {"noise": ()} if estimator.biased else {}
    if used < screen.defined.max():
        found.notes.append(f"A random subsample of {used:,} of {screen.rows:,} rows is used; --samples sets its size.")
    for cell in screen.live:
        defined = ~np.isnan(sample.y[cell])
        x, y, rng = sample.x[:, defined], sample.y[cell, defined], np.random.default_rng(request.seed)
        if why := _obstacle(request.method, x, y):
            screen.give_up(cell, why)
            continue
        y = standardised(rankdata(y) if asked.transform == "rank" else y) if estimator.by_variance else y
        values = estimator(np.vstack([x, rng.random((_DUMMIES * estimator.biased, len(y)))]), y)
        error, freedom = _error(estimator, x, y, sample.parts[defined], rng)
        bounds = student_interval(values[: len(x)], error, freedom, asked.confidence)
        if not np.isfinite(bounds).all():
            screen.give_up(cell, "it differs from its usual value in too few rows. Raise --samples.")
            continue
        if request.method != "rbd_fast":
            bounds = np.clip(bounds, 0 if estimator.biased else -1, 1)
        found.cells[cell] = {estimator.index: bounds, "noise": values[len(x) :].max(initial=0)}
    return found


def _obstacle(method: str, x: Floats, y: Floats) -> str | None:
    fewest = max(FEWEST_ROWS * (2 if method in ("rbd_fast", "rsa") else 1), 4 * len(x))
    if len(y) < fewest:
        return f"{method} needs {fewest} rows, and there are {len(y)}."
    counts = np.unique(y, return_counts=True)[1]
    if len(counts) == 1:
        return "it has one value in all the rows drawn. Raise --samples, or use --method binned."
    if method == "delta" and counts.max() > max(len(y) / 20, 5):
        return f"delta needs a density, and {counts.max() / len(y):.0%} of its rows share one value. Use --method pawn."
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
