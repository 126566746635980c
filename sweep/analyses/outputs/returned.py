"""Whatever a user's function returns, as named arrays with labelled axes."""

import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweep.errors import SweepError
from sweep.model.expression import NAME

TIME_NAMES = ("t", "time", "times", "year", "years")

Labels = tuple[Any, ...]


class Output(NamedTuple):
    values: NDArray[Any]
    axes: tuple[tuple[str, Labels] | None, ...]  # the name and labels of each, where the function gave them


Outputs = dict[str, Output]


def outputs_of(returned: Any, stem: str, *, stacked: bool) -> Outputs:
    """Those with no name are called `stem`, or stem1, stem2... With `stacked`, a first axis is that of the samples."""
    outputs: Outputs = {}
    for key, value in _by_name(returned, stem, stacked).items():
        name = re.sub(r"(?<=\w)[ .-]+(?=\w)", "_", key) if isinstance(key, str) else ""
        if not re.fullmatch(NAME, name) or name in ("sample", *outputs) or len(name) > 100:
            raise SweepError(f"returned the key {key!r}, which cannot name an output. Rename it.")
        values = _numbers(name, value)
        axes = _axes(value) or (None,) * values.ndim
        if not stacked and values.size == 1:
            values, axes = values.reshape(()), ()
        outputs[name] = Output(values, axes)
    if not outputs:
        raise SweepError('returned no output. Return a number, an array, or a dict such as {"y": y}.')
    return outputs


def along_time(outputs: Outputs, time: str, dim: str, *, stacked: bool) -> Outputs:
    """Without the output `time`, whose values instead label, as `dim`, the last axis of their length in the others."""
    if time not in outputs:
        return outputs
    labels, others = tuple(outputs[time].values.ravel().tolist()), {}
    for name, (values, axes) in outputs.items():
        fitting = [k for k in range(stacked, values.ndim) if values.shape[k] == len(labels)]
        if name != time:
            others[name] = Output(
                values, tuple((dim, labels) if [k] == fitting[-1:] else a for k, a in enumerate(axes))
            )
    return others


def _by_name(returned: Any, stem: str, stacked: bool) -> Mapping[Any, Any]:
    if isinstance(returned, Mapping) and {"t", "y", "success", "t_events"} <= returned.keys():  # from solve_ivp
        if not returned["success"]:
            raise RuntimeError(returned["message"])
        return {"t": returned["t"], **_numbered(stem, returned["y"])}
    if isinstance(returned, xr.Dataset):
        return dict(returned.data_vars)
    if isinstance(returned, Mapping):
        return returned
    if isinstance(returned, pd.DataFrame):
        named = all(isinstance(column, str) for column in returned)
        return dict(returned.items()) if named else _numbered(stem, [column for _, column in returned.items()])
    if isinstance(returned, pd.Series) and not stacked and all(isinstance(key, str) for key in returned.index):
        return returned.to_dict()
    if isinstance(returned, pd.Series | xr.DataArray):
        return {returned.name if isinstance(returned.name, str) else stem: returned}
    if is_dataclass(returned):
        return {field.name: getattr(returned, field.name) for field in fields(returned)}
    if isinstance(returned, tuple):
        return returned._asdict() if hasattr(returned, "_asdict") else _numbered(stem, returned)
    return {} if returned is None else {stem: returned}


def _numbered(stem: str, values: Any) -> dict[str, Any]:
    return {f"{stem}{k}" if len(values) > 1 else stem: value for k, value in enumerate(values, 1)}


def _numbers(name: str, value: Any) -> NDArray[Any]:
    """A copy, since a function may fill the same array again at its next call."""
    try:
        array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.array(value)
        if array.dtype.kind == "O" and not any(isinstance(item, str) for item in array.flat):
            array = array.astype(float)  # None becomes NaN
    except (ValueError, TypeError):
        raise SweepError(f"returned {name} as a {type(value).__name__} that is no array of real numbers.") from None
    if array.dtype.kind not in "biuf":
        found = "text" if array.dtype.kind in "OUS" else array.dtype
        raise SweepError(f"returned {name} as {found}. Return real numbers, or True and False.")
    if not array.size:
        raise SweepError(f"returned {name} empty. Return NaN for what has no value.")
    return array


def _axes(value: Any) -> tuple[tuple[str, Labels], ...]:
    if isinstance(value, xr.DataArray):
        return tuple((_dimension(dim, f"axis{k}"), _labels(value.get_index(dim))) for k, dim in enumerate(value.dims))
    if isinstance(value, pd.Series):
        labels = _labels(value.index)
        return ((_dimension(value.index.name, "label" if isinstance(labels[0], str) else "t"), labels),)
    return ()


def _dimension(name: Any, otherwise: str) -> str:
    return name if isinstance(name, str) and re.fullmatch(NAME, name) and name != "sample" else otherwise


def _labels(index: pd.Index) -> Labels:
    """Numbers or text. Dates become years, with a fraction."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        days = index.dayofyear - 1 + (index - index.normalize()) / pd.Timedelta(days=1)
        index = index.year + days / (365 + index.is_leap_year)
    return tuple(index.tolist() if index.dtype.kind in "iuf" else map(str, index))
