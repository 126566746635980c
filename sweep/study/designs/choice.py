"""The design that a pipeline asks for."""

import math
from dataclasses import replace

from sweep.arrays import Integers
from sweep.errors import SweepError
from sweep.model.kinds import kind_of
from sweep.study.designs.base import Design
from sweep.study.designs.grid import Grid, levels_of
from sweep.study.designs.morris import Morris
from sweep.study.designs.saltelli import Saltelli, rows_per_base, saltelli_streams
from sweep.study.designs.sampled import Sampled
from sweep.study.pipeline import Pipeline, notes_of
from sweep.study.structure import axes_of, factors_of


def design_of(pipeline: Pipeline) -> Design:
    if kind_of(pipeline.model).imported:
        raise SweepError(f"{pipeline.model.name} was computed elsewhere, so it cannot be run. Use sweep import.")
    design = _by_method(pipeline)
    design.space = replace(design.space, notes=(*notes_of(pipeline), *design.space.notes))
    return design


def _by_method(pipeline: Pipeline) -> Design:
    design = pipeline.design
    if design.method == "table":
        from sweep.study.designs.table import Listed  # Arrow takes long to import

        return Listed(pipeline)
    if design.method == "saltelli":
        return Saltelli(pipeline, design.samples or 0, design.second_order, design.seed)
    if design.method == "morris":
        return Morris(pipeline)
    return Grid(pipeline) if axes_of(pipeline) else Sampled(pipeline, list(pipeline.vary))


def rows_per_draw(pipeline: Pipeline) -> int:
    """How many rows in a run share one random draw, and so are not independent."""
    design = pipeline.design
    if design.method == "saltelli":
        return rows_per_base(pipeline, design.second_order)
    if design.method == "morris":
        return len(factors_of(pipeline)) + 1
    return math.prod(map(len, levels_of(pipeline).values()))


def streams_of(pipeline: Pipeline, positions: Integers) -> Integers:
    """The stream of random numbers for each of those rows.

    Rows that share a draw share its stream, so that their differences are due to their parameters alone.
    """
    design = pipeline.design
    if design.method == "saltelli":
        return saltelli_streams(pipeline, design.second_order, positions)
    if design.method == "grid" and not kind_of(pipeline.model).has_equations:
        return positions  # a function has no replicates, so one stream would be a single throw for the whole study
    return positions // rows_per_draw(pipeline)


def rows_of(pipeline: Pipeline) -> int | None:
    """The size of the design; None for a table, whose file may be gone."""
    design = pipeline.design
    draws = 1 if design.method == "grid" else design.samples
    return None if draws is None else draws * rows_per_draw(pipeline)
