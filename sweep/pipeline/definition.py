"""The pipeline file, and the same from Python."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import field_validator, model_validator

from sweep.errors import SweepError, located
from sweep.files.schema import Document, Real
from sweep.files.shipped import locate, shipped
from sweep.files.text import read_toml
from sweep.model.definition import Model, check_parameter, with_values
from sweep.pipeline.cluster_table import ClusterTable
from sweep.pipeline.design_table import DesignTable, Varied
from sweep.pipeline.equilibria_table import EquilibriaTable
from sweep.pipeline.long_run_table import LongRunTable
from sweep.pipeline.policy_table import PolicyTable
from sweep.pipeline.report_table import ReportTable
from sweep.pipeline.sensitivity_table import SensitivityTable
from sweep.pipeline.thresholds_table import ThresholdsTable
from sweep.pipeline.trajectory_table import TrajectoryTable


class Pipeline(Document):
    """A study of a model. The keywords are the keys of a pipeline file; `model` may also be a Model.

    >>> Pipeline(model="schaefer", design={"samples": 1000}, vary={"E": [0, 100]}).name
    'schaefer'
    """

    name: str = ""
    model: Model
    design: DesignTable
    vary: dict[str, Varied] = {}
    set: dict[str, Real] = {}
    equilibria: EquilibriaTable = EquilibriaTable()
    sensitivity: SensitivityTable | None = None
    trajectory: TrajectoryTable | None = None
    long_run: LongRunTable | None = None
    thresholds: ThresholdsTable | None = None
    policy: PolicyTable | None = None
    cluster: ClusterTable | None = None
    report: ReportTable | None = None

    @field_validator("model", mode="before")
    @classmethod
    def _load_model(cls, given: Any) -> Any:
        return Model.load(given) if isinstance(given, str | PathLike) else given

    @model_validator(mode="after")
    def _check(self) -> Pipeline:
        for table in ("vary", "set"):
            for name in getattr(self, table):
                with located(f"{table}.{name}"):
                    check_parameter(self.model, name)
        if both := [name for name in self.vary if name in self.set]:
            raise SweepError(f"set.{both[0]}: is also in [vary]. Remove it from one of them.")
        if not self.vary and self.design.file is None:
            raise SweepError("vary: nothing is varied. Add [vary] with ranges, such as r = [0.5, 1.5].")
        if not self.name:
            object.__setattr__(self, "name", self.model.name)
        return self

    @classmethod
    def load(cls, source: Pipeline | str | PathLike[str]) -> Pipeline:
        """A shipped pipeline by name, or a pipeline file by path."""
        if isinstance(source, Pipeline):
            return source
        path = locate("pipeline", source)
        keys = read_toml(path)
        with located(path):
            if "states" in keys:
                raise SweepError(f'this is a model, not a pipeline. Write a pipeline with model = "{path.name}".')
            if isinstance(model := keys.get("model"), str) and model not in shipped("model"):
                with located("model"):
                    keys["model"] = locate("model", model, path.parent)
            if isinstance(design := keys.get("design"), dict) and isinstance(design.get("file"), str):
                design["file"] = str((path.parent / Path(design["file"]).expanduser()).absolute())
            return cls(**{"name": path.stem, **keys})


def fixed_model(pipeline: Pipeline) -> Model:
    """The model with the values of `[set]`."""
    return with_values(pipeline.model, pipeline.set)


def with_design(pipeline: Pipeline, **changes: Any) -> Pipeline:
    """The pipeline with other keys in `[design]`; None leaves a key as it is."""
    design = pipeline.design.model_dump() | {key: value for key, value in changes.items() if value is not None}
    return replaced(pipeline, design=design)


def replaced(pipeline: Pipeline, **tables: Any) -> Pipeline:
    """The pipeline with other tables, checked afresh."""
    return Pipeline(**dict(pipeline) | tables)
