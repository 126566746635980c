"""The end of a fitted study's data, from which it looks ahead."""

import math

import numpy as np

from sweep.analyses.harvest.stock import HARVEST_RATE, catch_of, now, stock_of
from sweep.errors import SweepError
from sweep.model.kinds import kind_of
from sweep.study.pipeline import Pipeline


def present_of(pipeline: Pipeline) -> float:
    """The time of the last row, and for a map one step on if its catch is known. With `keep`, the end of the series."""
    table, kind = pipeline.fit, kind_of(pipeline.model)
    assert table is not None
    end = min((series.end for series in pipeline.model.series.values()), default=math.inf)
    if table.keep is None:
        last = float(np.max(table.column(table.time)))
        return min(last + 1 if kind.discrete and last + 1 <= end else last, kind.end)
    if (present := min(end, pipeline.trajectory.until if pipeline.trajectory else math.inf)) == math.inf:
        raise SweepError("keep: needs a last time. Give the model its catches in [series], or until in [trajectory].")
    return present


def is_assessed(pipeline: Pipeline) -> bool:
    """Whether it is the fit of one stock with a catch."""
    return bool(pipeline.fit and stock_of(pipeline.model) and catch_of(pipeline.model))


def present_names(pipeline: Pipeline) -> list[str]:
    """The rows that a posterior adds to the varied parameters."""
    return [*map(now, pipeline.model.states), *[HARVEST_RATE] * is_assessed(pipeline)] if pipeline.fit else []


def looks_ahead(pipeline: Pipeline) -> bool:
    """Whether `[trajectory]` starts at the present. If it asks about the past, it starts where the model does."""
    table, present = pipeline.trajectory, present_of(pipeline)
    return table is None or (table.until > present and min(table.times, default=present) >= present)
