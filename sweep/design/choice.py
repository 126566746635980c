"""The design that a pipeline asks for."""

from sweep.design.base import Design
from sweep.design.sampled import Hypercube
from sweep.pipeline.definition import Pipeline


def design_of(pipeline: Pipeline) -> Design:
    design = pipeline.design
    if design.file is not None:
        from sweep.design.table import Listed

        return Listed(design.file, pipeline.model)
    assert design.samples is not None
    return Hypercube(pipeline.vary, design.samples, design.seed)
