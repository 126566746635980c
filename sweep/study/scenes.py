"""The model and the rows that each analysis is given. They are the pipeline's own, unless a start must be worked out.

In a fitted study, time starts at the end of the data, from each draw's own state. And what needs a model at rest gets
it without its series.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sweep.analyses.base import Setup
from sweep.analyses.harvest.stock import now, value_of, without_series
from sweep.arrays import Arrays, Floats, Mask
from sweep.errors import SweepError
from sweep.model.checks import reachable_names
from sweep.model.definition import Model, definitions, initial_names
from sweep.model.evaluate import evaluate
from sweep.model.expression import Call, Name, Node, names_in, parse, walk
from sweep.model.kinds import kind_of
from sweep.study.pipeline import Pipeline
from sweep.study.present import looks_ahead, present_names, present_of


class Scene:
    """`starts` has an expression of the design's rows for each starting value that takes the place of the design's.

    The analysis sees none of the rows in `hidden`.
    """

    def __init__(
        self, setup: Setup, starts: Mapping[str, Node], hidden: Sequence[str] = (), notes: Sequence[str] = ()
    ) -> None:
        space, self._starts, self.notes = setup.space, starts, notes
        self._names, self._fixed = list(space.extents), setup.model.values
        self._kept = [name for name in space.extents if name not in starts and name not in hidden]
        extents = {name: space.extents[name] for name in self._kept} | dict.fromkeys(starts, (0.0, math.inf))
        zeros = tuple(name for name in space.zeros if name in extents)
        self.setup = replace(setup, space=replace(space, extents=extents, zeros=zeros))

    def values(self, rows: Floats) -> Floats:
        """From the design's, shaped (row, sample)."""
        if not self._starts and self._kept == self._names:
            return rows
        known = self._fixed | dict(zip(self._names, rows, strict=True))
        starts = [evaluate(tree, known, as_number=True) for tree in self._starts.values()]
        return np.array([*(known[name] for name in self._kept), *starts])


def scene_for(analysis: str, pipeline: Pipeline, setup: Setup) -> Scene:
    model = setup.model
    if pipeline.fit is None or not model.states or analysis == "assessment":
        return Scene(setup, formulas_in(setup))
    present, hidden, notes = present_of(pipeline), present_names(pipeline), list[str]()
    if analysis == "trajectory" and not looks_ahead(pipeline):
        if kind_of(model).random:
            raise SweepError(
                f"trajectory: asks about the fitted years, which new noise would not repeat. Start its times at "
                f"{present:g}, and end after that. `sweep plot STORE history` shows the past."
            )
        return Scene(setup, formulas_in(setup), hidden, [f"[trajectory] starts at t = {kind_of(model).start:g}."])
    if hiding := [x for x in model.states if x not in initial_names(model).values()]:
        raise SweepError(f"the parameter {hiding[0]}_initial hides the start of a projection. Rename it.")
    if in_time := analysis == "trajectory" or (analysis == "policy" and pipeline.policy.kind == ("path",)):
        notes.append(f"[{analysis}] starts at t = {present:g}, from each draw's own state.")
        if any(noise.autocorrelation.strip("0. ") for noise in model.noise.values()):
            notes.append("Autocorrelated noise starts afresh there, with no memory of the last fitted years.")
    else:
        ends = (f"{name} is {series.after or 'at its last value'}" for name, series in model.series.items())
        notes += [f"At equilibrium {', '.join(ends)}."] * bool(model.series)
    starts = {name: Name(now(state)) for name, state in initial_names(model).items()}
    return Scene(replace(setup, model=from_present(pipeline, model, at_rest=not in_time)), starts, hidden, notes)


def from_present(pipeline: Pipeline, model: Model, *, at_rest: bool) -> Model:
    keys = without_series(model) if at_rest else model.model_dump()
    return Model(**keys | {"start": present_of(pipeline)})


def formulas_in(setup: Setup) -> dict[str, Node]:
    model, varied = setup.model, setup.space.extents
    texts = {name: model.states[x].formula for name, x in initial_names(model).items() if name not in varied}
    trees = {name: parse(text) for name, text in texts.items() if text}
    return {name: tree for name, tree in trees.items() if varied.keys() & names_in(tree)}


def of_parameters_alone(model: Model, rows: Arrays, ok: Mask) -> Arrays:
    """The outputs, such as r*K/4, that a draw has even if its stock cannot bear the catch and has no equilibrium."""
    texts, found = definitions(model), {}
    for name, output in model.outputs.items():
        used = reachable_names([output.value], texts)
        parts = (part for text in (output.value, *map(texts.get, used)) if text for part in walk(parse(text)))
        is_constant = used <= {"pi", *model.parameters, *texts} and name != "yield"
        if is_constant and not any(isinstance(part, Call) and part.function == "rate" for part in parts):
            found[name] = np.where(ok, value_of(output.value, model, model.values | rows), np.nan)
    return found
