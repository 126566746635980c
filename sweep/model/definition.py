"""The model file, and the same from Python."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr, SerializerFunctionWrapHandler, model_serializer, model_validator

from sweep.errors import SweepError, located, suggest
from sweep.io.shipped import locate
from sweep.io.text import read_toml
from sweep.model.checks import check_model
from sweep.model.dimensions import EXPRESSIONS, Written, expanded, indices_of, is_indexed, nested, with_files_in
from sweep.model.display import as_html
from sweep.model.elements import canonical, element, families, family_of, spread
from sweep.model.evaluate import evaluate
from sweep.model.expression import names_in, parse
from sweep.model.indexing import Indexing
from sweep.model.series import beside
from sweep.model.tables import ModelKeys, State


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
    dimensions : dict, optional
        Each dimension's labels, or ``{"from": 1, "to": 12}``. A parameter, state, term or output with the key `over`
        has an element for each label. The attributes list the elements, under names such as ``"x[cod]"``.
    parameters : dict
        Each parameter's value, or a dict with `value`, `about` and `unit`.
    states : dict
        Each state's rate as text, or a dict with `rate`, `initial`, `about` and `unit`. `next` in place of `rate`
        makes a map, which steps once in a unit of time. `noise` beside `rate` adds ``noise*dW``, in Ito's sense.
        `initial` is a number, or an expression of the parameters such as ``"0.8*K"``.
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

    _written: Written | None = PrivateAttr(None)

    def __init__(self, **keys: Any) -> None:
        flat, written = expanded(keys) if is_indexed(keys) else (keys, None)
        super().__init__(**flat)
        self._written = written

    @model_serializer(mode="wrap")
    def _as_written(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        keys = dump(self)
        if self._written is None:
            return {key: value for key, value in keys.items() if key != "dimensions"}
        return {key: deepcopy(self._written.keys.get(key, value)) for key, value in keys.items()}

    @model_validator(mode="after")
    def _check(self) -> Model:
        if any(state.formula for state in self.states.values()):
            object.__setattr__(self, "states", {name: _started(self, name) for name in self.states})
        check_model(self)
        return self

    def _repr_html_(self) -> str:
        return as_html(self)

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
            return cls(**{"name": Path(path).stem, **with_files_in(keys, path.parent)})

    @property
    def values(self) -> dict[str, float]:
        """Each parameter's value."""
        return {name: parameter.value for name, parameter in self.parameters.items()}


def _started(model: Model, name: str) -> State:
    """The state, with the value that the formula of its start has at the model's parameters."""
    if (state := model.states[name]).formula is None:
        return state
    with located(f"states.{name}.initial"):
        tree = parse(state.formula)
        if unknown := [used for used in names_in(tree) if used not in model.parameters]:
            raise SweepError(f"{unknown[0]!r} is not a parameter. {suggest(unknown[0], model.parameters)}")
        if name not in initial_names(model).values():
            raise SweepError(f"the parameter {name}_initial hides this starting value. Rename it, say {name}0.")
        if not math.isfinite(value := float(evaluate(tree, model.values, as_number=True))):
            raise SweepError(f"is {value} at the model's values. Change them.")
    return state.model_copy(update={"initial": value})


def definitions(model: Model) -> dict[str, str]:
    """The text behind every name that stands for an expression."""
    return {name: output.value for name, output in model.outputs.items()} | model.terms


def dependencies(model: Model) -> dict[str, str]:
    """`definitions`, and what follows each series. That may name the series itself, so it cannot be written out."""
    return definitions(model) | {name: each.after for name, each in model.series.items() if each.after is not None}


def indexing_of(model: Model) -> Indexing:
    return model._written.indexing if model._written else Indexing()


def as_written(model: Model) -> Model:
    """Only to be shown: an indexed model with one equation for each family, under a name such as `x[i]`."""
    if model._written is None:
        return model
    keys, indexing = model._written.keys, model._written.indexing
    shown: dict[str, Any] = {key: tuple(keys[key]) for key in ("requires", "domain") if key in keys}
    for table in ("states", "outputs", "noise", "terms"):
        shown[table] = {}
        for family, entry in keys[table].items():
            indices = indices_of(entry["over"]) if "over" in entry else {}
            elements = [getattr(model, table)[name] for name in (indexing.elements(family) if indices else [family])]
            texts = {key: str(entry[key]) for key in EXPRESSIONS if key in entry}
            if table == "terms":
                shown[table][element(family, indices)] = texts["value"]
                continue
            ranges = [f"for each {index if index == name else f'{index} in {name}'}" for index, name in indices.items()]
            changes: dict[str, Any] = texts | {"about": ", ".join(filter(None, [elements[0].about, *ranges]))}
            if table == "states" and len({state.initial for state in elements}) > 1:
                changes["initial"] = None
            shown[table][element(family, indices)] = elements[0].model_copy(update=changes)
    return model.model_copy(update=shown)


def initial_names(model: Model) -> dict[str, str]:
    """The state behind each name, such as `x_initial`, that sets or varies a starting value."""
    names = {canonical(f"{state}_initial"): state for state in model.states}
    return {name: state for name, state in names.items() if name not in model.parameters}


def settable_families(model: Model) -> dict[str, list[str]]:
    """The elements of each indexed parameter and starting value, with the zeros of the matrices."""
    indexing = indexing_of(model)
    if not indexing.over:
        return {}
    given = map(family_of, [*model.parameters, *indexing.zeros])
    parameters = {name: indexing.elements(name) for name in dict.fromkeys(given) if name in indexing.over}
    return parameters | {name: found for name, found in families(initial_names(model)).items() if found != [name]}


def by_element(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """Values by name, where a family of parameters or of starting values stands for each of its elements."""
    return spread(given, (name for family in settable_families(model).values() for name in family))


def keeping(model: Model, names: Iterable[str]) -> Model:
    """The model in which these parameters can be varied, though some are among the zeros of a matrix."""
    if not (matrices := set(map(family_of, indexing_of(model).zeros.intersection(names)))):
        return model
    keys = model.model_dump()
    for matrix in matrices:
        keys["parameters"][matrix]["keep_zeros"] = True
    return Model(**keys)


def check_parameter(model: Model, name: str) -> None:
    """Refuse a name that cannot be varied or set."""
    if name in model.parameters or name in initial_names(model):
        return
    if name in model.states or name in families(model.states):
        initial = canonical(f"{name}_initial")
        raise SweepError(f"{name!r} is a state, not a parameter. For its starting value write {initial}.")
    if name in indexing_of(model).zeros:
        raise SweepError(f"{name} is 0, so the equations leave it out. Add keep_zeros = true to {family_of(name)}.")
    if elements := settable_families(model).get(name):
        raise SweepError(f"{name!r} has {len(elements)} elements, and one is needed here. Write, say, {elements[0]}.")
    raise SweepError(f"{name!r} is not a parameter of {model.name}. {suggest(name, model.parameters)}")


def with_values(model: Model, changes: Mapping[str, float] | None) -> Model:
    """The model with other values for some parameters."""
    if not changes:
        return model
    changes, indexing, initials = by_element(model, changes), indexing_of(model), initial_names(model)
    values: dict[str, float | None] = dict.fromkeys(indexing.zeros, 0.0)
    values |= model.values | {name: state.initial for name, state in model.states.items()}
    for name in changes:
        if name not in indexing.zeros:
            with located("set"):
                check_parameter(model, name)
    changed = {initials.get(name, name): value for name, value in changes.items()}
    keys, values = model.model_dump(), values | changed
    for family, names in families(changed).items():
        table, key = ("states", "initial") if names[0] in model.states else ("parameters", "value")
        if family not in indexing.over:
            for name in names:
                keys[table][name][key] = changed[name]
            continue
        keys[table][family][key] = nested([values[name] for name in indexing.elements(family)], family, indexing)
        if len(indexing.over[family]) > 1 and any(name in model.parameters and not changed[name] for name in names):
            keys[table][family]["keep_zeros"] = True  # so that the model loses no name
    return Model(**keys)
