"""The outputs of a model that has no states."""

from typing import Any

import numpy as np

from sweep.analyses.base import Analysis, Arrays, Block, Variable
from sweep.model.definition import definitions
from sweep.model.evaluate import evaluate
from sweep.model.expression import parse
from sweep.study.designs.base import Space
from sweep.study.pipeline import Pipeline, fixed_model


class _Scope(dict[str, Any]):
    """Parameters by name, and terms and outputs as they are first needed."""

    definitions: dict[str, str]

    def __missing__(self, name: str) -> Any:
        return self.setdefault(name, evaluate(parse(self.definitions[name]), self))


class Formulas(Analysis):
    seconds_per_sample = 1e-7

    def __init__(self, pipeline: Pipeline, space: Space) -> None:
        self.model, self.varied = fixed_model(pipeline), list(space.extents)
        self.variables = [
            Variable(name, "float64", o.about, o.unit, role="output") for name, o in self.model.outputs.items()
        ]

    def fill(self, block: Block) -> Arrays:
        scope = _Scope(self.model.values | dict(zip(self.varied, block.values, strict=True)))
        scope.definitions = definitions(self.model)
        return {name: np.where(block.valid, scope[name], np.nan) for name in self.model.outputs}
