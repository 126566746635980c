"""The elements of an indexed quantity, such as `x[cod]`, are stored as one variable along its dimensions."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import xarray as xr

from sweep.analyses.base import Variable
from sweep.model.definition import indexing_of
from sweep.model.dimensions import axis_names
from sweep.model.elements import families, split_element
from sweep.store.layout import AXES_KEY, elements_along
from sweep.study.evaluator import Evaluator
from sweep.study.structure import axes_of


class Stored(NamedTuple):
    variables: list[Variable]
    coords: dict[str, Sequence[Any]]
    attrs: dict[str, list[str]]  # for the root of the store


def stored_form(evaluator: Evaluator) -> Stored:
    """A family stays apart if only some of its elements are there, or if one is an axis of a grid."""
    by_name = {variable.name: variable for variable in evaluator.variables}
    indexing, grid = indexing_of(evaluator.model).extended(by_name), set(axes_of(evaluator.pipeline))
    variables, labels = [], dict[str, Sequence[Any]]()
    for family, names in families(by_name).items():
        alike = [_unlabelled(by_name[name], family) for name in names]
        is_whole = family in indexing.over and set(names) == set(indexing.elements(family))
        if is_whole and grid.isdisjoint(names) and _same(alike):
            axes = axis_names(indexing.over[family])
            labels |= {axis: indexing.dimensions[name] for axis, name in zip(axes, indexing.over[family], strict=True)}
            variables.append(replace(alike[0], dims=(*alike[0].dims, *axes)))
        else:
            variables += [by_name[name] for name in names]
    return Stored(variables, {**evaluator.coords, **labels}, {AXES_KEY: list(labels)} if labels else {})


def _unlabelled(variable: Variable, family: str) -> Variable:
    labels = ",".join(split_element(variable.name)[1])
    return replace(variable, name=family, about=variable.about.replace(f"[{labels}]", ""))


def _same(variables: Sequence[Variable]) -> bool:
    first = variables[0]
    return all((other.dtype, other.dims, other.flags) == (first.dtype, first.dims, first.flags) for other in variables)


def element_attrs(attrs: Mapping[Any, Any], name: str) -> dict[Any, Any]:
    about = {"long_name": f"{attrs['long_name']} ({', '.join(split_element(name)[1])})"} if "long_name" in attrs else {}
    return {**attrs, "name": name, **about}


def axes_in(dataset: xr.Dataset) -> list[str]:
    """The dimensions along which its variables hold elements."""
    declared = dataset.attrs.get(AXES_KEY, ())
    return [axis for axis in ([declared] if isinstance(declared, str) else declared) if axis in dataset.dims]


def unstacked(dataset: xr.Dataset, family: str, axes: Collection[str]) -> Iterator[tuple[str, xr.Variable]]:
    """One variable of a Dataset, element by element."""
    variable = dataset.variables[family]
    own = [str(dim) for dim in variable.dims if dim in axes]
    for name, place in elements_along(family, [dataset[axis].to_numpy().tolist() for axis in own]).items():
        part = variable.isel(dict(zip(own, place, strict=True)))
        yield name, xr.Variable(part.dims, part.data, element_attrs(variable.attrs, name))
