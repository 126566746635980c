"""The pipeline file, and the same from Python."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidatorFunctionWrapHandler, field_validator, model_validator

from sweep.errors import SweepError, located
from sweep.io.shipped import locate, shipped
from sweep.io.sources import beside
from sweep.io.text import read_toml
from sweep.model.definition import Model, initial_names
from sweep.model.function import FunctionModel, name_function, names_function
from sweep.model.imported import ImportedModel
from sweep.model.kinds import kind_of
from sweep.study.fit_table import made_ready
from sweep.study.indexed import element_by_element
from sweep.study.sensitivity import method_for
from sweep.study.structure import check_structure
from sweep.study.tables import PipelineKeys
from sweep.study.vary import EVERY, Range, around


class Pipeline(PipelineKeys):
    """A study of a model. The keywords are the keys of a pipeline file, and each becomes an attribute.

    Parameters
    ----------
    name : str, optional
        Names the store. By default it is the model's.
    model : Model, str, path or callable
        A Model, a shipped name, a model file, a Python function, or ``"FILE.py:FUNCTION"``.
    design : dict
        How the samples are laid out: `method` (a Latin hypercube by default), `samples`, `seed` and more.
        With ``"table"``, its `file` may also be a DataFrame or a Dataset.
    vary : dict or path
        Each uncertain parameter's ``[low, high]``, ``"20%"`` or distribution, which may be scipy's. Or a SALib
        parameter file or problem, or an array with a row of bounds for each parameter.
    set : dict, optional
        Values that replace the model's in every sample.
    groups : dict, optional
        Lists of parameters that count as one factor in sensitivity indices.
    correlations : dict, optional
        Rank correlations, as in ``{"r": {"K": -0.5}}``.
    equilibria, trajectory, long_run, thresholds, policy : dict, optional
        The options of each analysis. Equilibria are always found; the others run if they are given.
    fit : dict, optional
        Data to fit: `file`, which may be a DataFrame, `time` and `observe`; or `keep`, a condition. `vary` is then
        the prior, and the samples are posterior draws.
    sensitivity, report : dict, optional
        If given, the run ends with indices, and with a report.
    cluster : dict, optional
        Jobs on Slurm, PBS or SGE to run the sweep.

    Raises
    ------
    SweepError
        If a key is wrong, or does not fit the model.

    Examples
    --------
    >>> Pipeline(model="schaefer", design={"samples": 1000}, vary={"E": [0, 100]}).name
    'schaefer'
    """

    @model_validator(mode="wrap")
    @classmethod
    def _read_parameter_file(cls, keys: Any, check: ValidatorFunctionWrapHandler) -> Any:
        if not (isinstance(keys, dict) and isinstance(keys.get("vary"), str | PathLike)):
            return check(keys)
        from sweep.io.salib import read_parameter_file

        with located("vary"):
            file = read_parameter_file(Path(keys["vary"]))
        fixed = keys["set"] if isinstance(keys.get("set"), dict) else {}
        vary = {name: spec for name, spec in file.vary.items() if name not in fixed}
        pipeline = check({"groups": file.groups} | keys | {"vary": vary})
        for row, name in file.titles.items():
            if name in (kind_of(pipeline.model).settable() or ()) and name not in file.vary:
                raise SweepError(f"vary: {keys['vary']}: row {row}: names {name}, but not two numbers. Give them.")
        return _noted(pipeline, file.notes)

    @field_validator("model", mode="wrap")
    @classmethod
    def _load_model(cls, given: Any, check: ValidatorFunctionWrapHandler) -> Any:
        if isinstance(given, Model):
            return given
        if names_function(given):
            return name_function(given)
        if isinstance(given, dict) and "function" in given:
            return FunctionModel(**given)
        if isinstance(given, dict) and "imported" in given:
            return ImportedModel(**given)
        return Model.load(given) if isinstance(given, str | PathLike) else check(given)

    @model_validator(mode="after")
    def _check(self) -> Pipeline:
        if self.vary and self.design.method == "table":
            raise SweepError("vary: a table design takes every varied value from its file. Remove [vary].")
        if self.fit is not None:
            with located("fit"):
                fit, model = made_ready(self.fit, self.model, self.vary | self.set)
            object.__setattr__(self, "fit", fit)
            object.__setattr__(self, "model", model)
        for key, value in element_by_element(self).items():
            object.__setattr__(self, key, value)
        _check_names(self)
        object.__setattr__(self, "vary", _explicit_ranges(self))
        if not self.vary and self.design.method != "table":
            raise SweepError("vary: nothing is varied. Add [vary] with ranges, such as r = [0.5, 1.5].")
        check_structure(self)
        if self.sensitivity is not None:
            with located("sensitivity"):
                method_for(self, self.sensitivity)
        if not self.name:
            object.__setattr__(self, "name", self.model.name)
        return self

    @classmethod
    def load(cls, source: Pipeline | str | PathLike[str]) -> Pipeline:
        """Read a pipeline.

        Parameters
        ----------
        source : str, path or Pipeline
            The name of a shipped pipeline, or a pipeline file. A Pipeline is returned as it is.

        Returns
        -------
        Pipeline

        Examples
        --------
        >>> Pipeline.load("schaefer").design.method
        'lhs'
        """
        if isinstance(source, Pipeline):
            return source
        path = locate("pipeline", source)
        keys = read_toml(path)
        with located(path):
            if "states" in keys:
                raise SweepError(f'this is a model, not a pipeline. Write a pipeline with model = "{path.name}".')
            if isinstance(model := keys.get("model"), str) and model not in shipped("model"):
                with located("model"):
                    is_code = names_function(model)
                    keys["model"] = (
                        name_function(model, path.parent) if is_code else locate("model", model, path.parent)
                    )
            for table in (keys.get("design"), keys.get("fit")):
                if isinstance(table, dict) and "file" in table:
                    table["file"] = beside(path.parent, table["file"])
            if isinstance(keys.get("vary"), str):
                keys["vary"] = path.parent / Path(keys["vary"]).expanduser()
            return cls(**{"name": path.stem, **keys})


def _check_names(pipeline: Pipeline) -> None:
    kind, varied = kind_of(pipeline.model), [name for name in pipeline.vary if name != EVERY]
    if both := [name for name in varied if name in pipeline.set]:
        raise SweepError(f"set.{both[0]}: is also in [vary]. Remove it from one of them.")
    for table, names in (("vary", varied), ("set", list(pipeline.set))):
        for name in names:
            with located(f"{table}.{name}"):
                kind.check_name(name)
    if pipeline.design.method != "table":
        with located("model"):
            kind.check_complete([*varied, *pipeline.set])


def _explicit_ranges(pipeline: Pipeline) -> dict[str, Range]:
    """With neither `*` nor relative ranges, so that a store says exactly what was varied."""
    model, ranges = pipeline.model, dict(pipeline.vary)
    if (every := ranges.pop(EVERY, None)) is not None:
        if every.relative is None:
            raise SweepError(f'vary: "{EVERY}" takes a relative range. Write, say, "{EVERY}" = "20%".')
        ranges = {name: every for name, value in model.values.items() if value and name not in pipeline.set} | ranges
    values = model.values | {name: model.states[state].initial for name, state in initial_names(model).items()}
    for name, spec in ranges.items():
        with located(f"vary.{name}"):
            ranges[name] = around(spec, values.get(name))
    return ranges


def fixed_model(pipeline: Pipeline) -> Model:
    """The model with the values of `[set]`."""
    return kind_of(pipeline.model).with_values(pipeline.set)


def with_design(pipeline: Pipeline, **changes: Any) -> Pipeline:
    """The pipeline with other keys in `[design]`; None leaves a key as it is."""
    design = pipeline.design.model_dump() | {key: value for key, value in changes.items() if value is not None}
    return replaced(pipeline, design=design)


def replaced(pipeline: Pipeline, **tables: Any) -> Pipeline:
    """The pipeline with other tables, checked afresh."""
    return _noted(Pipeline(**dict(pipeline) | tables), notes_of(pipeline))


def notes_of(pipeline: Pipeline) -> list[str]:
    """On how its parameter file was read. They are no key, so they do not tell one study from another."""
    return list(vars(pipeline).get("_notes", ()))


def _noted(pipeline: Pipeline, notes: list[str]) -> Pipeline:
    vars(pipeline)["_notes"] = notes
    return pipeline
