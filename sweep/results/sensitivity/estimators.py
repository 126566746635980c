"""The given-data estimators that hold their rows in memory. `x` is shaped (parameter, row), in random order."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import cramervonmises_2samp, rankdata

from sweep.arrays import Floats

_SLICES = 10


def prcc(x: Floats, y: Floats) -> Floats:
    """The correlation of the ranks of each parameter and the output, given the ranks of the other parameters."""
    ranks = rankdata(np.vstack([x, y]), axis=1)
    ranks -= ranks.mean(axis=1, keepdims=True)
    products, partial = ranks @ ranks.T, np.zeros(len(x))
    for k in range(len(x)):
        pair, rest = np.array([k, len(x)]), np.delete(np.arange(len(x)), k)
        across, own = products[np.ix_(rest, pair)], products[np.ix_(pair, pair)]
        left = own - across.T @ np.linalg.pinv(products[np.ix_(rest, rest)], hermitian=True) @ across
        if (np.diag(left) > 1e-10 * np.diag(own)).all():  # else the others leave nothing to correlate
            partial[k] = left[0, 1] / np.sqrt(left[0, 0] * left[1, 1])
    return partial


def pawn(x: Floats, y: Floats) -> Floats:
    from SALib.analyze import pawn as salib

    return np.asarray(salib.analyze(_problem(x), _untied(x).T, y, S=_SLICES)["median"])


def delta(x: Floats, y: Floats) -> Floats:
    """SALib's estimator without its `analyze`, which resamples from NumPy's global state and alters warning filters."""
    from SALib.analyze.delta import calc_delta

    classes = min(int(np.ceil(len(y) ** (2 / (7 + np.tanh((1500 - len(y)) / 500))))), 48)  # Plischke et al. (2013)
    grid, bounds = np.linspace(y.min(), y.max(), 100), np.linspace(0, len(y), classes + 1)
    return np.array([calc_delta(y, grid, row, bounds) for row in x]) if np.ptp(y) else np.zeros(len(x))


def rbd_fast(x: Floats, y: Floats) -> Floats:
    from SALib.analyze import rbd_fast as salib

    return np.asarray(salib.analyze(_problem(x), _untied(x).T, y, num_resamples=0, seed=1)["S1"])


def rsa(x: Floats, y: Floats) -> Floats:
    """How far a parameter's distribution in each tenth of the output lies from that in the rest, on average.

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
        with warnings.catch_warnings():  # about p-values and bootstraps that are not used
            warnings.simplefilter("ignore")
            return self.function(x, y)


ESTIMATORS = {
    "prcc": Estimator(prcc, "PRCC", "Partial rank correlation coefficients", 100_000),
    "pawn": Estimator(pawn, "PAWN", "PAWN indices (median distance) by SALib", 20_000, biased=True),
    "delta": Estimator(delta, "delta", "Borgonovo's delta by SALib", 5_000, biased=True, by_variance=True),
    "rbd_fast": Estimator(rbd_fast, "S1", "First-order indices by SALib's RBD-FAST", 100_000, by_variance=True),
    "rsa": Estimator(rsa, "CvM", "Regional sensitivity analysis by SALib", 10_000, biased=True),
}
