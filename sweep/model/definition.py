"""The model file, and the same from Python."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from pydantic import model_validator

from sweep.errors import SweepError, located, suggest
from sweep.io.shipped import locate
from sweep.io.text import read_toml
from sweep.model.checks import check_model
from sweep.model.series import beside
from sweep.model.tables import ModelKeys


class Model(ModelKeys):
    """A system of ODEs, or a map. The keywords are the keys of a model file, and each becomes an attribute.

    Parameters
    ----------
    name : str, default "model"
        Names the model in messages, and the study if its pipeline has no name.
    title, reference : str, optional
        A description and the source, for the report.
    requires : sequence of str, optional
        Conditions on the parameters, such as ``"r > 0"``. A sample that breaks one gets the status `invalid`.
    domain : sequence of str, optional
        Conditions on states and terms, such as ``"x + y <= 1"``. A root outside them is not an equilibrium.
    parameters : dict
        Each parameter's value, or a dict with `value`, `about` and `unit`.
    states : dict
        Each state's rate as text, or a dict with `rate`, `initial`, `about` and `unit`. `next` in place of `rate`
        makes a map, which steps once in a unit of time. `noise` beside `rate` adds ``noise*dW``, in Ito's sense.
    terms : dict, optional
        Named expressions, for use in rates, outputs and other terms.
    outputs : dict, optional
        Each output's expression, or a dict with `value`, `about` and `unit`. `yield` and `net_revenue` are the ones
        that policies maximise.
    harvest : dict, optional
        `controls`, the bounds of each parameter that a manager sets, and `discount`, a rate or a parameter's name.
    series : dict, optional
        Functions of time: each a dict with `file`, `time` and `column`, or with `times` and `values`.
    noise : dict, optional
        For a map, normal variables drawn at each step: each a dict with `sd` and `autocorrelation`.
    start : float, optional
        The first time. By default it is the first time of the series, or else 0.

    Raises
    ------
    SweepError
        If a key, a name or an expression is wrong.

    Examples
    --------
    >>> Model(parameters={"r": 0.7, "K": 80}, states={"x": "r*x*(1 - x/K)"}).values
    {'r': 0.7, 'K': 80.0}
    """

    @model_validator(mode="after")
    def _check(self) -> Model:
        check_model(self)
        return self

    @classmethod
    def load(cls, source: Model | str | PathLike[str]) -> Model:
        """Read a model.

        Parameters
        ----------
        source : str, path or Model
            The name of a shipped model, or a model file. A Model is returned as it is.

        Returns
        -------
        Model

        Examples
        --------
        >>> list(Model.load("schaefer").states)
        ['x']
        """
        if isinstance(source, Model):
            return source
        path = locate("model", source)
        keys = read_toml(path)
        with located(path):
            if "model" in keys:
                raise SweepError("this is a pipeline, not a model. Name the model that it refers to.")
            if "series" in keys:
                keys["series"] = beside(keys["series"], path.parent)
            return cls(**{"name": Path(path).stem, **keys})

    @property
    def values(self) -> dict[str, float]:
        """Each parameter's value."""
        return {name: parameter.value for name, parameter in self.parameters.items()}


def definitions(model: Model) -> dict[str, str]:
    """The text behind every name that stands for an expression."""
    afters = {name: series.after for name, series in model.series.items() if series.after is not None}
    return {name: output.value for name, output in model.outputs.items()} | model.terms | afters


def initial_names(model: Model) -> dict[str, str]:
    """The state behind each name, such as `x_initial`, that sets or varies a starting value."""
    return {f"{state}_initial": state for state in model.states if f"{state}_initial" not in model.parameters}


def check_parameter(model: Model, name: str) -> None:
    """Refuse a name that cannot be varied or set."""
    if name in model.states:
        raise SweepError(f"{name!r} is a state, not a parameter. For its starting value write {name}_initial.")
    if name not in model.parameters and name not in initial_names(model):
        raise SweepError(f"{name!r} is not a parameter of {model.name}. {suggest(name, model.parameters)}")


def with_values(model: Model, changes: Mapping[str, float] | None) -> Model:
    """The model with other values for some parameters."""
    if not changes:
        return model
    keys = model.model_dump()
    for name, value in changes.items():
        with located("set"):
            check_parameter(model, name)
        if name in model.parameters:
            keys["parameters"][name]["value"] = value
        else:
            keys["states"][initial_names(model)[name]]["initial"] = value
    return Model(**keys)
