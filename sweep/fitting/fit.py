"""A whole fit: the search, the chains, the retrospective and the doubts."""

import json

import numpy as np
import xarray as xr

from sweep import __version__
from sweep.arrays import Floats
from sweep.errors import SweepError, located
from sweep.fitting import doubts
from sweep.fitting.density import Density
from sweep.fitting.groups import DRAWS, at_best, by_name, predicted, summarised
from sweep.fitting.keeping import kept_fit
from sweep.fitting.likelihood import Accuracy
from sweep.fitting.modes import Modes, maximum_likelihood, modes_among, open_ends, posterior_peaks
from sweep.fitting.result import Fit
from sweep.fitting.retrospective import retrospective
from sweep.fitting.sampling import sample
from sweep.study.pipeline import Pipeline
from sweep.waiting import waiting

_EVALUATIONS_PER_DRAW = 400  # the usual budget: a hundred times what an easy posterior needs
_PRIOR_DRAWS = 4000
_GRAVITY = ("convergence", "modes", "bound", "pair", "uninformed", "residuals", "retrospective")


def fit_pipeline(pipeline: Pipeline, *, posterior: bool = True, draws: int | None = None) -> Fit:
    """The answer follows from the pipeline and `design.seed`. `draws` replaces the number in `[fit]`."""
    if pipeline.fit is None:
        raise SweepError(f"{pipeline.name} has no [fit], so there is nothing to fit. Add it, with file and time.")
    with located("fit"):
        if pipeline.fit.keep is not None:
            if not posterior:
                raise SweepError("keep has no likelihood, so there are no best values. Ask for the posterior.")
            with waiting("Trying draws from the prior"):
                return kept_fit(pipeline, draws)
        with waiting("Searching for the best fit"):
            fitting = _Fitting(pipeline)
        if posterior:
            with waiting("Drawing from the posterior"):
                fitting.draw(draws or pipeline.fit.draws)
            fitting.look_back()
    return fitting.result()


class _Fitting:
    def __init__(self, pipeline: Pipeline) -> None:
        assert pipeline.fit is not None
        self.pipeline, self.table, self.rng = pipeline, pipeline.fit, np.random.default_rng(pipeline.design.seed)
        self.density = density = Density(pipeline, self.rng)
        peaks = posterior_peaks(density, self.rng)
        self.modes = modes_among(density, peaks)
        self.shares = self.modes.laplace.weights
        point = maximum_likelihood(density, peaks, self.modes, self.rng)[None]
        best = density.prior.at(point)[0][0]
        ends = open_ends(density, point[0])
        best[list(ends)] = list(ends.values())
        self.ends = {density.names[k]: bound for k, bound in ends.items()}
        self.nll = -float(density.log_likelihood(point, Accuracy.FULL)[0])
        self.groups = at_best(density.likelihood, density.courses(point))
        self.groups["summary"] = xr.Dataset({"best": ("parameter", best)}, {"parameter": _labels(density.names)})
        self.doubts = [*doubts.patterned(self.groups["best_residuals"])]
        self.on_bounds = [*doubts.best_on_bounds(pipeline.vary, dict(zip(density.names, best, strict=True)))]

    def draw(self, draws: int) -> None:
        density, table, names = self.density, self.table, self.density.names
        budget = table.max_evaluations or _EVALUATIONS_PER_DRAW * draws // (4 if density.likelihood.latent else 1)
        chains = sample(density, self.modes, table.chains, draws, budget, self.rng)
        points, prior_points = chains.points.reshape(-1, len(names)), density.prior.draw(_PRIOR_DRAWS, self.rng)
        values, prior = density.prior.at(points)[0], density.prior.at(prior_points)[0]
        self.groups["summary"] = self.groups["summary"].assign(summarised(values, chains))
        self.groups |= {
            "posterior": by_name(names, DRAWS, values.reshape(chains.points.shape)),
            "prior": by_name(names, DRAWS, prior[None]),
            "sample_stats": by_name(["lp"], DRAWS, chains.heights[..., None]),
            **predicted(density.likelihood, density.courses(points, self.rng), table.chains, self.rng),
        }
        homes = self.modes.laplace.log_parts(points).argmax(axis=0)
        self.shares = np.bincount(homes, minlength=len(self.shares)) / len(points)
        drawn = dict(zip(names, values.T, strict=True))
        vague = [*doubts.uninformed(drawn, dict(zip(names, prior.T, strict=True)))]
        informed = {name: row for name, row in drawn.items() if not (vague and name in vague[0].parameters)}
        self.doubts += [*doubts.unconverged(density, chains), *doubts.pressing(self.pipeline.vary, informed), *vague]
        self.doubts += doubts.tied(names, points[homes == self.shares.argmax()], prior_points)

    def look_back(self) -> None:
        if (found := retrospective(self.density, self.modes.laplace.means, self.table.peels)) is not None:
            self.groups["retrospective"] = found
            self.doubts += doubts.drifting(found, list(self.pipeline.model.states))

    def result(self) -> Fit:
        density, laplace = self.density, self.modes.laplace
        notable = [k for k in np.argsort(-self.shares, kind="stable") if self.shares[k] >= doubts.NOTABLE_SHARE]
        modes = _described(density, self.modes, self.shares).isel(mode=notable)
        found = [
            *self.doubts,
            *doubts.further_modes(density, modes, laplace.covariances[notable], laplace.means[notable]),
        ]
        pressed = [doubt.parameters for doubt in found if doubt.kind == "bound"]
        found += [doubt for doubt in self.on_bounds if doubt.parameters not in pressed]
        found.sort(key=lambda doubt: _GRAVITY.index(doubt.kind))
        attrs = {
            "nll": self.nll,
            "converged": int(all(doubt.kind != "convergence" for doubt in found)),
            "warnings": json.dumps([doubt._asdict() for doubt in found]),
            "notes": json.dumps([*self.table.notes, *self._notes()]),
            "states": json.dumps(list(self.pipeline.model.states)),
            "untouched": json.dumps(density.untouched),
            "seed": self.pipeline.design.seed,
            "evaluations": density.evaluations,
            "inference_library": "harvest-sweep",
            "inference_library_version": __version__,
        }
        return Fit(xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **self.groups, "modes": modes}))

    def _notes(self) -> list[str]:
        untouched, held = ", ".join(self.density.untouched), ", ".join(self.density.held)
        notes = [f"Not fitted, since the data cannot depend on them: {untouched}."] * bool(untouched)
        notes += [
            f"The best value of {name} lies at its bound, {bound:g}: the likelihood alone does not tell it from that, "
            "and only its prior keeps the posterior away."
            for name, bound in self.ends.items()
            if [name] not in [doubt.parameters for doubt in self.on_bounds]
        ]
        return notes + [f"On a grid, so held at the model's values in the fit: {held}."] * bool(held)


def _described(density: Density, modes: Modes, shares: Floats) -> xr.Dataset:
    points = modes.laplace.means
    variables = {"share": ("mode", shares), "nll": ("mode", -density.log_likelihood(points, Accuracy.FULL))}
    values = {"value": (("mode", "parameter"), density.prior.at(points)[0])}
    return xr.Dataset(values | variables, {"parameter": _labels(density.names)})  # type: ignore[operator]


def _labels(names: list[str]) -> Floats:
    """As objects, which both Zarr and NetCDF store as text of any length."""
    return np.array(names, object)
