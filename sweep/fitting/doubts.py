"""The reasons not to trust a fit, the gravest first."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import stats
from scipy.sparse.csgraph import connected_components

from sweep.arrays import Floats
from sweep.fitting.density import Density
from sweep.fitting.sampling import GOOD_R_HAT, Chains
from sweep.io.words import figure, percent
from sweep.study.vary import Range

NOTABLE_SHARE = 0.01  # of the posterior, in a further mode
_ALIKE = 0.1  # the Kolmogorov distance between normal laws a quarter of a standard deviation apart
_PRESSING = 0.1  # see `pressing`: a normal law is so if it is cut within 1.7 standard deviations of its mean
_TIED = 0.9  # a rank correlation
_LOOSE = 0.5  # of the prior's spread: a parameter that keeps more has over a quarter of its precision from the prior
_UNMOVED = 0.8  # likewise, two thirds
_RUNS_LEVEL = 0.01
_USUAL_RHO = (-0.22, 0.30)  # the wider of the two rules of thumb of Hurtado-Ferro and others (2015)


class Doubt(NamedTuple):
    kind: str
    parameters: list[str]
    message: str


def _and(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def unconverged(density: Density, chains: Chains) -> Iterator[Doubt]:
    if names := [name for name, doubtful in zip(density.names, chains.doubtful, strict=True) if doubtful]:
        ess = np.minimum(chains.ess, 2 * chains.ess_tail).min()
        yield Doubt(
            "convergence",
            names,
            f"The chains have not converged for {_and(names)}, so do not use this posterior. After "
            f"{density.evaluations:,} evaluations R-hat is up to {chains.r_hat.max():.3f} (good is below {GOOD_R_HAT}) "
            f"and the effective size down to {ess:.0f} (good is {chains.good_ess:.0f}). Narrow the priors, "
            "fix a parameter, or raise max_evaluations in [fit].",
        )


def further_modes(density: Density, modes: xr.Dataset, covariances: Floats, points: Floats) -> Iterator[Doubt]:
    if modes.sizes["mode"] < 2:
        return
    apart = np.ptp(points, axis=0) / np.sqrt(np.diagonal(covariances, axis1=1, axis2=2).mean(axis=0))
    names = [density.names[k] for k in np.argsort(-apart)[:4] if apart[k] >= min(2, apart.max())]
    places = [
        ", ".join(f"{name} = {figure(value, 3)}" for name, value in zip(names, row, strict=True))
        + f" ({percent(share)})"
        for row, share in zip(modes.value.sel(parameter=names).values, modes.share.values, strict=True)
    ]
    yield Doubt(
        "modes",
        names,
        f"The posterior has {len(places)} modes: {'; '.join(places)}. The data allow each, and a mean or a median may "
        "lie between them. Rule some out with the priors, or report them all.",
    )


def best_on_bounds(vary: Mapping[str, Range], best: Mapping[str, float]) -> Iterator[Doubt]:
    for name, value in best.items():
        for side, bound in _stated_bounds(vary[name]).items():
            if math.isclose(value, bound, rel_tol=1e-6, abs_tol=1e-9 * (bound == 0)):
                yield Doubt(
                    "bound",
                    [name],
                    f"The best value of {name} lies on its {side} bound, {figure(bound)}, so the bound sets it and "
                    "not the data. Widen the range, unless the bound is a fact.",
                )


def pressing(vary: Mapping[str, Range], draws: Mapping[str, Floats]) -> Iterator[Doubt]:
    """The outer 2% of the draws lie within a small part of the way from a bound to the median."""
    for name, values in draws.items():
        scale = np.log if vary[name].dist == "loguniform" else np.asarray
        for side, bound in _stated_bounds(vary[name]).items():
            edge, median = scale(np.quantile(values, [0.02 if side == "lower" else 0.98, 0.5])) - scale(bound)
            if abs(edge) < _PRESSING * abs(median):
                yield Doubt(
                    "bound",
                    [name],
                    f"The posterior of {name} presses on its {side} bound, {figure(bound)}, so the answers depend on "
                    "that bound. Widen the range, unless the bound is a fact.",
                )


def _stated_bounds(spec: Range) -> dict[str, float]:
    low, high = spec.cut
    bounds = {"lower": max(low, -math.inf if spec.low is None else spec.low)}
    bounds["upper"] = min(high, math.inf if spec.high is None else spec.high)
    return {side: bound for side, bound in bounds.items() if math.isfinite(bound)}


def uninformed(draws: Mapping[str, Floats], prior: Mapping[str, Floats]) -> Iterator[Doubt]:
    distances = {name: stats.ks_2samp(draws[name], prior[name], method="asymp").statistic for name in draws}
    wide = [name for name in draws if stats.iqr(draws[name]) > _UNMOVED * stats.iqr(prior[name])]
    if names := [name for name in wide if distances[name] < _ALIKE]:
        its = "its posterior is like its prior" if len(names) == 1 else "their posteriors are like their priors"
        yield Doubt(
            "uninformed",
            names,
            f"The data do not inform {_and(names)}: {its}. What depends on that rests on the prior alone.",
        )


def tied(names: Sequence[str], points: Floats, prior: Floats) -> Iterator[Doubt]:
    """Parameters that the others all but fix, and of which one at least is not pinned down by itself."""
    if len(names) < 2:
        return
    correlations, before = (
        np.corrcoef(stats.norm.ppf(stats.rankdata(x, axis=0) / (len(x) + 1)).T) for x in (points, prior)
    )
    if not np.isfinite(correlations).all():
        return
    loose = stats.iqr(points, axis=0) > _LOOSE * stats.iqr(prior, axis=0)
    linked = (np.abs(correlations) > _TIED) & (np.abs(before) < _TIED) & (loose | loose[:, None])
    precision = np.linalg.pinv(correlations)
    fixed = loose & ~linked.any(axis=0) & (np.diag(precision) > 3 / (1 - _TIED**2))  # by several others at once
    linked |= (precision**2 > _TIED**2 * np.outer(np.diag(precision), np.diag(precision))) & fixed & fixed[:, None]
    homes = connected_components(linked, directed=False)[1]
    for home in np.flatnonzero(np.bincount(homes) > 1):
        members = np.flatnonzero(homes == home)
        group, rho = [names[k] for k in members.tolist()], correlations[members[0], members[1]]
        yield Doubt(
            "pair",
            group,
            f"{_and(group)} are identified only together{f' (correlation {rho:.2f})' if len(group) == 2 else ''}: "
            "the data fix a combination of them, and the priors do much of the rest. Use their draws jointly.",
        )


def patterned(residuals: xr.Dataset) -> Iterator[Doubt]:
    """The runs test of Wald and Wolfowitz, for too few runs."""
    for name, series in residuals.items():
        above = series.values[np.isfinite(series.values)] > 0
        count, runs = len(above), 1 + int((above[1:] != above[:-1]).sum())
        mean = 1 + 2 * above.sum() * (~above).sum() / count
        if count >= 10 and mean > 2:
            score = (runs + 0.5 - mean) / math.sqrt((mean - 1) * (mean - 2) / (count - 1))
            if stats.norm.cdf(score) < _RUNS_LEVEL:
                yield Doubt(
                    "residuals",
                    [],
                    f"The residuals of {name} come in {runs} runs of one sign, where chance would give about "
                    f"{mean:.0f}. The model misses a pattern, and the intervals are too narrow. Try process noise.",
                )


def drifting(retrospective: xr.Dataset, states: Sequence[str]) -> Iterator[Doubt]:
    rhos = retrospective.rho.sel(quantity=list(states)).to_series()
    if len(outside := rhos[(rhos < _USUAL_RHO[0]) | (rhos > _USUAL_RHO[1])]):
        name = outside.abs().idxmax()
        yield Doubt(
            "retrospective",
            [],
            f"Mohn's rho for {name} is {rhos[name]:+.2f}: its latest estimate has tended to be revised "
            f"{'down' if rhos[name] > 0 else 'up'} as data were added. Expect the same of this one.",
        )
