"""The designs that spread samples over the distributions in `[vary]`: lhs, random and sobol."""

from collections.abc import Sequence

import numpy as np

from sweep.arrays import Floats
from sweep.study.designs.hypercube import unit_hypercube
from sweep.study.designs.joint import Joint
from sweep.study.designs.streams import SobolSequence, unit_random
from sweep.study.pipeline import Pipeline


class Sampled:
    def __init__(self, pipeline: Pipeline, names: Sequence[str]) -> None:
        design = pipeline.design
        assert design.samples is not None
        self._method, self._seed, self._joint = design.method, design.seed, Joint(pipeline, names)
        self._sequence = SobolSequence(len(names), design.samples, design.seed) if design.method == "sobol" else None
        self.space = self._joint.space(design.samples)

    def block(self, start: int, stop: int) -> Floats:
        if self._sequence is not None:
            unit = self._sequence.points(np.arange(start, stop))
        elif self._method == "random":
            unit = unit_random(self._seed, self._joint.names, start, stop)
        else:
            unit = unit_hypercube(self._seed, self._joint.names, self.space.samples, start, stop)
        return self._joint.from_unit(unit)
