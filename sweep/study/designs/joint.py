"""The joint distribution of the sampled parameters: their marginals, tied by a Gaussian copula."""

from collections.abc import Sequence

import numpy as np

from sweep.analyses.base import Space
from sweep.arrays import Floats
from sweep.errors import SweepError, located
from sweep.study.designs.marginals import TAIL, Marginal
from sweep.study.pipeline import Pipeline
from sweep.study.structure import copula_of
from sweep.study.tables import MAX_ROWS


def marginals_of(pipeline: Pipeline, names: Sequence[str]) -> dict[str, Marginal]:
    marginals = {}
    for name in names:
        with located(f"vary.{name}"):
            marginals[name] = Marginal(pipeline.vary[name])
    return marginals


def check_rows(rows: int) -> int:
    if rows > MAX_ROWS:
        raise SweepError(f"design: it would have more than {MAX_ROWS:,} rows. Lower samples or levels.")
    return rows


class Joint:
    def __init__(self, pipeline: Pipeline, names: Sequence[str]) -> None:
        self.names, self.marginals = list(names), marginals_of(pipeline, names)
        correlated, self._factor = copula_of(pipeline)
        self._correlated = [self.names.index(name) for name in correlated]

    def space(self, rows: int) -> Space:
        extents = {name: marginal.extent for name, marginal in self.marginals.items()}
        return Space(extents, check_rows(rows), tuple(name for name in extents if self.marginals[name].can_be_zero))

    def from_unit(self, unit: Floats) -> Floats:
        """Turn independent quantiles, shaped (parameter, sample), into values, in place."""
        if self._correlated:
            self._correlate(unit)
        for row, marginal in zip(unit, self.marginals.values(), strict=True):
            marginal.transform(row)
        return unit

    def _correlate(self, unit: Floats) -> None:
        from scipy.special import ndtr, ndtri

        scores = ndtri(unit[self._correlated])
        for row, weights in zip(self._correlated, self._factor, strict=True):
            # A matrix product would round differently for blocks of different lengths.
            mixed = sum(weight * score for weight, score in zip(weights, scores, strict=True) if weight)
            unit[row] = np.clip(ndtr(mixed), TAIL, 1 - TAIL)
