"""`sweep.info`: how uncertain each result is."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.system import CPU_COUNT
from numpy.typing import NDArray

from sweep.analyses.base import status_in
from sweep.arrays import data_variables
from sweep.results.statistics.intervals import Z95, wilson_interval
from sweep.results.statistics.quantiles import Sketch
from sweep.status import Status
from sweep.store.reading import Source, blocks, flags_of, flat, names_with_role, pipeline_of
from sweep.study.designs.choice import rows_per_draw
from sweep.study.tables import analyses_asked

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}

_Row = tuple[Any, ...]  # statistic, label, value, low, high, count


def info(store: Source) -> pd.DataFrame:
    """Summarise how uncertain each result is, reading the store once, in flat memory.

    Every result with one value for a sample is summarised, over the samples for which its analysis succeeded.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A store, or a Dataset from `sweep.open` or `sweep.run`, which may be sliced or masked.

    Returns
    -------
    pandas.DataFrame
        The columns are `variable, statistic, label, value, low, high, count`. `low` and `high` bound the sampling
        error with 95% confidence. The statistics depend on the variable:

        - A number has `mean, sd, min, q05, q25, median, q75, q95, max`, over the `count` samples where it is defined,
          and `undefined`, the share of the samples where it is not, if there are any.
        - A yes or no has the `probability` of yes; `count` is the number of yeses.
        - A label, or a count of equilibria, has the `share` of each `label` that occurs; a status among all samples.

    Examples
    --------
    >>> model = sweep.Model(parameters={"r": 0.8, "K": 100}, outputs={"msy": "r*K/4"})
    >>> vary = {"r": [0.2, 1.0], "K": [80, 120]}
    >>> store = sweep.run(sweep.Pipeline(model=model, vary=vary, design={"samples": 1000}), "info.zarr")
    >>> msy = sweep.info(store).query("variable == 'msy'").set_index("statistic")
    >>> round(msy.loc["mean", "value"])
    15
    """
    dataset = flat(store)
    pipeline, parameters = pipeline_of(dataset), names_with_role(dataset, "parameter")
    names = [str(name) for name, array in data_variables(dataset).items() if array.ndim == 1 and name not in parameters]
    numbers = {name: Sketch() for name in names if dataset.variables[name].dtype.kind == "f"}
    counts = {name: Counter[int]() for name in names if dataset.variables[name].dtype.kind in "biu"}
    own = {name: status_in(dataset.variables[name].attrs, dataset.data_vars) for name in names}
    statuses = ["status", *names_with_role(dataset, "status")]
    # Rows that share a draw count as one, which errs on the safe side. A grid has no sampling error.
    weight = math.inf if pipeline.design.method == "grid" else 1 / rows_per_draw(pipeline)
    with ThreadPoolExecutor(CPU_COUNT) as pool:  # a variable to a thread, while the next block is read
        adding: Iterable[None] = ()
        for block in blocks(dataset, names):
            ok = {name: block[name] == Status.OK.value for name in statuses}
            for name, counter in counts.items():
                counter.update(_counted(block[name] if name in statuses else _chosen(block[name], ok[own[name]])))
            list(adding)
            columns, masks = [block[name] for name in numbers], [ok[own[name]] for name in numbers]
            adding = pool.map(_add_defined, numbers.values(), columns, masks)
        list(adding)
        evaluated = {name: counts[own[name]][Status.OK.value] for name in numbers}
        statistics = pool.map(lambda name: list(_of_number(numbers[name], evaluated[name], weight)), numbers)
        described: dict[str, Iterable[_Row]] = dict(zip(numbers, statistics, strict=True))
    described |= {name: _of_counts(dataset[name], counter, weight) for name, counter in counts.items()}
    rows = [(name, *row) for name in names for row in described.get(name, ())]
    return pd.DataFrame(rows, columns=["variable", "statistic", "label", "value", "low", "high", "count"])


def note_on_later_failures(dataset: xr.Dataset) -> list[str]:
    """For a store with one status for all analyses: on the samples whose good equilibria a later failure hides."""
    pipeline = pipeline_of(dataset)
    tables = " or ".join(f"[{name}]" for name in analyses_asked(pipeline))
    if not tables or names_with_role(dataset, "status") or "regime" not in dataset or "stable" not in dataset:
        return []
    solved = [code for code, meaning in flags_of(dataset["regime"]).items() if meaning != "not_computed"]
    count = sum(
        int(np.isin(block["regime"][block["status"] != Status.OK.value], solved).sum())
        for block in blocks(dataset, ["regime"])
    )
    sentences = [
        f"{count:,} of the failed samples failed only in {tables}; their equilibrium variables are stored.",
        "Leaving them out can bias the shares of equilibria. A fresh run gives each analysis a status of its own.",
    ]
    return sentences if count else []


def _add_defined(sketch: Sketch, values: NDArray[Any], ok: NDArray[np.bool_]) -> None:
    sketch.add(_chosen(values, ok & np.isfinite(values)))


def _chosen(values: NDArray[Any], mask: NDArray[np.bool_]) -> NDArray[Any]:
    return values if mask.all() else values[mask]


def _counted(values: NDArray[Any]) -> dict[int, int]:
    if values.dtype.kind == "b":
        return {1: (yes := int(np.count_nonzero(values))), 0: len(values) - yes}
    if len(values) and int(values.max()) - (least := int(values.min())) < 16:  # so few are faster counted than sorted
        return {code: int(np.count_nonzero(values == code)) for code in range(least, int(values.max()) + 1)}
    return dict(zip(*(part.tolist() for part in np.unique(values, return_counts=True)), strict=True))


def _of_counts(array: xr.DataArray, counter: Counter[int], weight: float) -> Iterator[_Row]:
    total, meanings = counter.total(), flags_of(array)
    if array.dtype.kind == "b" and total:
        yield "probability", "", *wilson_interval(counter[1] / total, total * weight), counter[1]
    elif total:
        for code, count in sorted((+counter).items()):
            yield "share", meanings.get(code, str(code)), *wilson_interval(count / total, total * weight), count


def _of_number(sketch: Sketch, evaluated: int, weight: float) -> Iterator[_Row]:
    """Intervals by the normal approximation: of the mean, of log sd by the delta method, and of a quantile's rank.

    The last is the distribution-free interval between order statistics (Conover 1999, section 3.2).
    """
    if count := sketch.count:
        mean, sd, kurtosis = sketch.moments()
        margin = Z95 / math.sqrt(count * weight)
        factor = math.exp(margin * math.sqrt(kurtosis - 1) / 2)
        yield "mean", "", mean, mean - margin * sd, mean + margin * sd, count
        yield "sd", "", sd, sd / factor, sd * factor, count
        yield "min", "", sketch.least, math.nan, math.nan, count
        shares = np.array([(p, *(p + np.array([-1, 1]) * margin * math.sqrt(p * (1 - p)))) for p in QUANTILES.values()])
        for name, (value, low, high) in zip(QUANTILES, sketch.quantiles(shares).tolist(), strict=True):
            yield name, "", value, low, high, count
        yield "max", "", sketch.most, math.nan, math.nan, count
    if count < evaluated:
        yield "undefined", "", *wilson_interval((evaluated - count) / evaluated, evaluated * weight), evaluated - count
