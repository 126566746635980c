"""The analyses that a pipeline asks for. Each is imported only when it is wanted."""

from importlib import import_module

from sweep.analyses.base import Analysis
from sweep.errors import SweepError
from sweep.model.definition import depends_on_time
from sweep.model.function import FunctionModel
from sweep.study.designs.base import Space
from sweep.study.pipeline import Pipeline

# Each is a table of the pipeline, and a module here with a class of the same name.
_OPTIONAL = ("trajectory", "long_run", "thresholds", "policy")


def analyses_of(pipeline: Pipeline, space: Space) -> list[Analysis]:
    names = [name for name in _OPTIONAL if getattr(pipeline, name) is not None]
    if isinstance(pipeline.model, FunctionModel):
        if names:
            raise SweepError(f"[{names[0]}] needs a model's equations, and this model is a function. Remove it.")
        names = ["function"]
    elif not depends_on_time(pipeline.model):
        names.insert(0, "equilibria" if pipeline.model.states else "formulas")
    if not names:
        raise SweepError(f"{pipeline.model.name} depends on time t, so it has no equilibria. Add [trajectory].")
    return [
        getattr(import_module(f"sweep.analyses.{name}"), name.title().replace("_", ""))(pipeline, space)
        for name in names
    ]
