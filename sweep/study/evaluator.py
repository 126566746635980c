"""All of a pipeline's analyses as one pure function of parameter values."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sweep.analyses.base import Analysis, Block, Setup, Space, Variable
from sweep.analyses.conditions import Vocabulary
from sweep.analyses.harvest.stock import HARVEST_RATE, now, without_series
from sweep.analyses.registry import ANALYSES, Entry
from sweep.arrays import Arrays, Floats, Integers
from sweep.errors import SweepError, located
from sweep.model.definition import Model, check_parameter, indexing_of, initial_names
from sweep.model.elements import canonical, families
from sweep.model.evaluate import is_valid, require_valid
from sweep.model.kinds import Kind, kind_of
from sweep.model.series import notes_on
from sweep.status import Status
from sweep.study.designs.base import Design, some_rows
from sweep.study.designs.choice import design_of, streams_of
from sweep.study.pipeline import Pipeline, fixed_model
from sweep.study.present import is_assessed, present_names, present_of
from sweep.study.scenes import of_parameters_alone, scene_for
from sweep.study.tables import SensitivityTable, analyses_asked
from sweep.study.vary import flag_of

_STATUS = Variable(
    "status", "int8", "what became of the sample", flags={s.value: s.name.lower() for s in Status}, fill=0
)


class Evaluator:
    """Building one checks and compiles all that the pipeline needs. Calling it is safe from many threads."""

    def __init__(self, pipeline: Pipeline, space: Space, probed: Any = None) -> None:
        self.pipeline, self.space = pipeline, space
        self.model, self.varied = fixed_model(pipeline), list(space.extents)
        self._fixed = {name: value for name, value in self.model.values.items() if name not in space.extents}
        for name in indexing_of(self.model).zeros.intersection(self.varied):  # a table's columns are known only now
            check_parameter(self.model, name)
        require_valid(self.model, self._fixed)
        if taken := [name for name in present_names(pipeline) if name in self.model.parameters]:
            raise SweepError(f"{self.model.name}: {taken[0]!r} is also the name of a result. Rename it in the model.")
        self._entries = _entries_of(pipeline, self.model)
        self._labels = {name: spec.labels for name, spec in pipeline.vary.items() if spec.labels}
        setup = Setup(
            self.model,
            space,
            pipeline.set,
            lambda: space.examples or some_rows(design_of(pipeline)),
            probed,
            self._labels,
            _whole_names(pipeline, space),
        )
        self._scenes = {entry.name: scene_for(entry.name, pipeline, setup) for entry in self._entries}
        self.analyses: list[Analysis] = [
            entry.analysis_class(self._scenes[entry.name].setup, getattr(pipeline, entry.name) if entry.table else None)
            for entry in self._entries
        ]
        self.probed, self.measured_seconds = self.analyses[0].probed, self.analyses[0].measured_seconds
        self._statuses = self._status_names()
        declared = list(self._results())
        self._renamed = {v.name: canonical(v.name) for v in declared if canonical(v.name) != v.name}
        results = [replace(variable, name=canonical(variable.name)) for variable in declared]
        self.variables = [*map(self._describe, self.varied), _STATUS, *results]
        self.coords = {name: labels for analysis in self.analyses for name, labels in analysis.coords.items()}
        self.notes = [
            *notes_on(self.model.series),
            *space.notes,
            *dict.fromkeys(note for scene in self._scenes.values() for note in scene.notes),
            *(note for analysis in self.analyses for note in analysis.notes),
        ]
        if (kind := kind_at_rest(pipeline, self.model)).forced:
            self.notes.append(f"The model {kind.no_rest}, so it has no equilibria and they are skipped.")
        self.seconds_per_sample = sum(analysis.seconds_per_sample for analysis in self.analyses)
        names = [*(variable.name for variable in self.variables), *self.coords, *self.model.dimensions]
        names += [family for family, elements in families(names).items() if family not in elements or elements[1:]]
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise SweepError(f"{self.model.name}: {twice[0]!r} is also the name of a result. Rename it in the model.")
        if pipeline.sensitivity is not None:
            with located("sensitivity"):
                self._check_planned(pipeline.sensitivity)

    def __call__(
        self,
        values: Floats,
        wanted: Collection[str] | None = None,
        *,
        stream: Integers | None = None,
        seed: int | None = None,
    ) -> Arrays:
        """`values` is shaped (varied parameter, sample). Analyses that nothing `wanted` needs are skipped.

        By default the samples take the streams 0, 1, ... of the design's seed.
        """
        stream = np.arange(values.shape[1]) if stream is None else stream
        seed = self.pipeline.design.seed if seed is None else seed
        results: Arrays = dict(zip(self.varied, values, strict=True))
        valid = np.isfinite(values).all(axis=0) & is_valid(self.model, self._fixed | results)
        results["status"] = np.where(valid, np.int8(Status.OK), np.int8(Status.INVALID))
        start = results["status"].copy()
        for entry, analysis in self._needed(wanted):
            scene = self._scenes[entry.name]
            block = Block(scene.values(values), valid, start.copy(), results, stream, seed)
            for earlier in entry.reads:
                block.report(results[self._statuses[earlier]])
            results |= analysis.fill(block)
            if entry.name == "equilibria" and self.pipeline.fit:
                results |= of_parameters_alone(self.model, results, block.status == Status.OK)
            results |= {new: results[old] for old, new in self._renamed.items() if old in results}
            results["status"] = np.where(results["status"] == Status.OK.value, block.status, results["status"])
            results[self._statuses[entry.name]] = block.status
        return results

    def _needed(self, wanted: Collection[str] | None) -> list[tuple[Entry, Analysis]]:
        pairs = list(zip(self._entries, self.analyses, strict=True))
        if wanted is None:
            return pairs
        asked = {
            v.status if v.role != "status" else v.name
            for v in self.variables[len(self.varied) + 1 :]
            if v.name in wanted
        }
        names = {name for e in self._entries if self._statuses[e.name] in asked for name in (e.name, *e.reads)}
        return [(entry, analysis) for entry, analysis in pairs if entry.name in names]

    def at(self, design: Design, start: int, stop: int) -> Arrays:
        """The results for those rows of the pipeline's own design."""
        stream = streams_of(self.pipeline, np.arange(start, stop)) if kind_of(self.model).random else None
        return self(design.block(start, stop), stream=stream)

    def require_suitable_design(self) -> None:
        """Of a new study. One that is under way is finished, and its indices are refused instead."""
        if (method := self.pipeline.design.method) in ("saltelli", "morris"):
            self.require_repeatable("Morris" if method == "morris" else "Sobol")

    def require_repeatable(self, method: str, alternative: str = "") -> None:
        """These methods put all of a difference between two rows down to the parameters that differ."""
        if why := self.analyses[0].unrepeatable:
            raise SweepError(f"{method} indices would credit noise to the parameters: {why}{alternative}")

    def seconds_for(self, wanted: Collection[str]) -> float:
        """The rough cost of a sample when only those variables are wanted."""
        needed = [any(canonical(v.name) in wanted for v in analysis.variables) for analysis in self.analyses]
        last = max((k for k, is_needed in enumerate(needed) if is_needed), default=0)
        return sum(analysis.seconds_per_sample for analysis in self.analyses[: last + 1])

    def _status_names(self) -> dict[str, str]:
        """By analysis. A lone one has `status` itself, and a name gives way to one of the model's."""
        taken = {*self.varied, *(variable.name for analysis in self.analyses for variable in analysis.variables)}
        names = {entry.name: f"{entry.name}_status" if len(self._entries) > 1 else "status" for entry in self._entries}
        for analysis in names:
            while names[analysis] != "status" and names[analysis] in taken:
                names[analysis] += "_"
        return names

    def _results(self) -> Iterator[Variable]:
        for (name, status), analysis in zip(self._statuses.items(), self.analyses, strict=True):
            yield from (replace(variable, status=status) for variable in analysis.variables)
            if status != "status":
                yield replace(_STATUS, name=status, about=f"what became of the sample in [{name}]", role="status")

    def _check_planned(self, planned: SensitivityTable) -> None:
        """So that a slip in the options is found before the sweep, not after it."""
        known = Vocabulary(self.variables, self._fixed, indexing_of(self.model))
        for text in known.by_element(planned.outputs):
            variable = known.variables.get(text)
            if variable and variable.flags:
                raise SweepError(f"{text} is a label, not a number. Compare it with one of its values.")
            if not variable and not known.formula(text).names:
                raise SweepError(f"{text} is not varied, so it has no indices. Remove it from outputs.")
        if planned.where is not None:
            known.condition(planned.where)

    def _describe(self, name: str) -> Variable:
        if labels := self._labels.get(name):
            if isinstance(labels[0], bool):
                return Variable(name, "bool", "", role="parameter")
            return Variable(name, "int16", "", flags=dict(enumerate(map(flag_of, labels))), role="parameter")
        if parameter := self.model.parameters.get(name):
            return Variable(name, "float64", parameter.about, parameter.unit, role="parameter")
        if name in present_names(self.pipeline):
            abouts = {now(x): (state.about or x, state.unit) for x, state in self.model.states.items()}
            about, unit = (abouts | {HARVEST_RATE: ("last catch over stock", "")})[name]
            return Variable(name, "float64", f"{about} at t = {present_of(self.pipeline):g}", unit, role="parameter")
        state = self.model.states.get(initial_names(self.model).get(name, ""))
        about = f"initial {state.about}" if state and state.about else ""
        return Variable(name, "float64", about, state.unit if state else "", role="parameter")


def _whole_names(pipeline: Pipeline, space: Space) -> list[str]:
    """Of a table, the columns that look so."""
    listed = zip(space.extents, zip(*space.examples, strict=True), strict=False)
    columns = [name for name, values in listed if all(value % 1 == 0 for value in values)]
    return [*columns, *(name for name, spec in pipeline.vary.items() if spec.is_whole)]


def kind_at_rest(pipeline: Pipeline, model: Model) -> Kind:
    return kind_of(Model(**without_series(model)) if pipeline.fit and model.series and model.states else model)


def _entries_of(pipeline: Pipeline, model: Model) -> list[Entry]:
    kind, asked = kind_at_rest(pipeline, model), analyses_asked(pipeline)
    asked += ["assessment"] * (is_assessed(pipeline) and not kind.forced)
    if asked and not kind.has_equations:
        raise SweepError(f"[{asked[0]}] needs a model's equations, and this model is a function. Remove it.")
    if not asked and not kind.analysis:
        raise SweepError(f"{model.name} {kind.no_rest}, so it has no equilibria. Add [trajectory].")
    return [entry for entry in ANALYSES if entry.name in (kind.analysis, *asked)]
