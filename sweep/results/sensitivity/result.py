"""What a method is asked and what it answers, and the answer as a Dataset and as rows."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analyses.conditions import Condition
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.results.sensitivity.screening import OK, Screen
from sweep.results.sensitivity.targets import Target, Targets
from sweep.study.pipeline import Pipeline
from sweep.study.tables import ClusterTable, SensitivityTable

MOST_VALUES = 2**25  # that a method holds in memory: 256 MB
ROUNDING = 1e-12  # a share of the variance this small is within the rounding error of the sums


@dataclass(frozen=True)
class Request:
    dataset: xr.Dataset
    pipeline: Pipeline
    asked: SensitivityTable
    method: str
    targets: Targets
    where: Condition | None
    sliced: bool  # the dataset holds only some of the design's rows
    from_model: bool  # its values are known to be those that the pipeline's model gives
    workers: int | None
    scheduler: Any = None
    cluster: ClusterTable | None = None  # of the pipeline that the user is running
    progress: bool = False

    @property
    def seed(self) -> int:
        return self.pipeline.design.seed if self.asked.seed is None else self.asked.seed


@dataclass
class Answer:
    """`cells` has, for each cell with indices, each index shaped (value/low/high, parameter[, other])."""

    heading: str
    indices: list[str]
    parameters: list[str]
    rows: int
    screen: Screen
    cells: dict[int, dict[str, Floats]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    extras: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the dimensions of other arrays in `cells`
    coords: dict[str, Any] = field(default_factory=dict)


def as_dataset(request: Request, answer: Answer) -> xr.Dataset:
    each = request.targets.each
    coords = {"parameter": answer.parameters, **answer.coords}
    along = list(dict.fromkeys(dim for target in each for dim in target.sizes))
    if clash := {"output", "along", "verdict", *coords}.intersection(along):
        raise SweepError(f"an output lies along {clash.pop()!r}, which the indices use too. Choose another output.")
    parts = [_of_target(target, answer, coords) for target in each]
    arrays = {name: xr.Variable.concat(_aligned([part[name] for part in parts]), "output") for name in parts[0]}
    result = xr.Dataset(
        {name: array.transpose("output", ..., *along) for name, array in arrays.items()},
        coords
        | {"output": [target.name for target in each], "along": ("output", [" ".join(t.sizes) for t in each])}
        | {dim: request.dataset[dim].to_numpy() for dim in along},
    )
    for index in answer.indices:
        signed = index in ("PRCC", "mu")
        result[f"{index}_distinct"] = (result[f"{index}_low"] > ROUNDING) | (
            signed & (result[f"{index}_high"] < -ROUNDING)
        )
    result.attrs = {
        "method": request.method,
        "indices": answer.indices,
        "heading": answer.heading,
        "notes": [*answer.notes, *answer.screen.notes, *answer.screen.refusals],
        "rows": answer.rows,
        "seed": request.seed,
        "confidence": request.asked.confidence,
        "options": request.asked.model_dump_json(exclude_defaults=True),
    }
    return result


def _of_target(target: Target, answer: Answer, coords: dict[str, Any]) -> dict[str, xr.Variable]:
    cells, shape = range(answer.screen.targets.width)[target.cells], tuple(target.sizes.values())

    def gathered(name: str, dims: tuple[str, ...], bound: int | None = None) -> xr.Variable:
        values = np.full((len(cells), *(len(coords[dim]) for dim in dims)), np.nan)
        for k, cell in enumerate(cells):
            if answer.screen.verdicts[cell] == OK:
                values[k] = answer.cells[cell][name] if bound is None else answer.cells[cell][name][bound]
        return xr.Variable((*target.sizes, *dims), values.reshape(shape + values.shape[1:]))

    arrays = {
        index + suffix: gathered(index, ("parameter", "other") if index == "S2" else ("parameter",), bound)
        for index in answer.indices
        for bound, suffix in enumerate(("", "_low", "_high"))
    }
    verdicts = xr.Variable(tuple(target.sizes), answer.screen.verdicts[target.cells].astype("U9").reshape(shape))
    return arrays | {name: gathered(name, dims) for name, dims in answer.extras.items()} | {"verdict": verdicts}


def _aligned(arrays: list[xr.Variable]) -> list[xr.Variable]:
    sizes = {dim: size for array in arrays for dim, size in array.sizes.items()}
    return [array.set_dims(sizes) for array in arrays]


def of_output(result: xr.Dataset, output: str) -> xr.Dataset:
    """One output's indices, without the dimensions that only other outputs have."""
    part = result.sel(output=output)
    return part.isel({dim: 0 for dim in part["verdict"].dims if dim not in part["along"].item().split()}, drop=True)


def as_rows(result: xr.Dataset) -> pd.DataFrame:
    """Columns `output, parameter, index, value, low, high`, then any dimension that an output lies along.

    An S2 row names its two parameters as `a:b`. An output with no indices has one row, whose `index` says why.
    """
    along = [str(dim) for dim in result["verdict"].dims if dim != "output"]
    rows: list[dict[str, Any]] = []
    for output in result["output"].values.tolist():
        part = of_output(result, output)
        dims = part["verdict"].dims
        for at in np.ndindex(part["verdict"].shape):
            cell = part.isel(dict(zip(dims, at, strict=True)))
            labels = {"output": output} | {str(dim): cell[dim].item() for dim in dims}
            rows += [labels | row for row in _cell_rows(cell)]
    table = pd.DataFrame(rows, columns=["output", "parameter", "index", "value", "low", "high", *along])
    table.attrs["notes"] = list(result.attrs["notes"])
    return table


def _cell_rows(cell: xr.Dataset) -> list[dict[str, Any]]:
    if (verdict := cell["verdict"].item()) != OK:
        return [{"parameter": "", "index": verdict}]
    names, rows = cell["parameter"].values.tolist(), []
    for index in cell.attrs["indices"]:
        value, low, high = (cell[index + suffix].values for suffix in ("", "_low", "_high"))
        rows += [
            {"parameter": ":".join(names[k] for k in at), "index": index}
            | {"value": value[at], "low": low[at], "high": high[at]}
            for at in np.ndindex(value.shape)
            if len(at) == 1 or at[0] < at[1]
        ]
    return rows
