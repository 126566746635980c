"""Where several equilibria are stable: how much less the worst of them yields than the reference."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.analyses.equilibria.labels import STABLE
from sweep.execution.summarising import summary_of
from sweep.io.words import figure, percent
from sweep.store.reading import pipeline_of
from sweep.store.summary import Contents
from sweep.study.pipeline import fixed_model

_FEWEST = 100  # samples that are solved again
_SECONDS = 2.0  # that a slow model may spend on them


class Shortfall(NamedTuple):
    """Means over `tried` of the samples with several stable equilibria, of which there are `several`."""

    several: int
    tried: int
    reference: float
    worst: float

    def in_words(self) -> str:
        basis = f" (from {self.tried:,} samples)" if self.tried < self.several else ""
        if self.worst >= self.reference:
            return f"none yields less than the reference{basis}"
        gap = percent(1 - self.worst / self.reference) if self.worst >= 0 else figure(self.reference - self.worst)
        worst, reference = figure(self.worst), figure(self.reference)
        return f"the worst yields {worst} on average, {gap} below the reference's {reference}{basis}"


def shortfall(dataset: xr.Dataset) -> Shortfall | None:
    """None without such samples or a yield. A store need not hold every equilibrium, so they are found again."""
    model = fixed_model(pipeline_of(dataset))
    if "yield" not in model.outputs:
        return None
    summary = summary_of(dataset, Contents.of(dataset, [], multistable=True))
    varied, values = summary.contents.parameters, summary.multistable[1:]
    if not values.size:
        return None
    from sweep.analyses.equilibria.resting import Resting  # the compiler takes long to import

    extents = {name: (float(row.min()), float(row.max())) for name, row in zip(varied, values, strict=True)}
    zeros = [name for name, row in zip(varied, values, strict=True) if not row.all()]
    resting = Resting(model, extents, zeros, details=True)
    solution = resting.solve(values[:, : max(_FEWEST, int(_SECONDS / resting.solver.seconds_per_sample))])
    column = resting.solver.columns.index("yield")
    worst = np.where(solution.verdicts == STABLE, solution.details[column], np.inf).min(axis=1)
    if not (known := np.isfinite(worst) & np.isfinite(solution.reference[column])).any():
        return None
    several = sum(count for n_stable, count in summary.labels["n_stable"].items() if n_stable > 1)
    return Shortfall(several, int(known.sum()), solution.reference[column, known].mean(), worst[known].mean())
