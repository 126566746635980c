"""`sweep.info`: how uncertain each result is."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.execution.engines import Scheduler
from sweep.execution.passes import passes_on
from sweep.execution.summarising import summary_of
from sweep.fitting.result import chain_size
from sweep.numerics.sketch import Sketch
from sweep.results.statistics.dependence import dependence_in, is_listed, worth_of
from sweep.results.statistics.intervals import Z95, wilson_interval
from sweep.status import Status
from sweep.store.fits import kept_in
from sweep.store.reading import Source, flags_of, flat, names_with_role, pipeline_of, snapshot_of
from sweep.store.summary import Contents, summarised
from sweep.study.designs.choice import rows_per_draw
from sweep.study.tables import analyses_asked

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}

_NOTABLE = 0.8  # of a row's weight: with less, an interval is over a tenth wider
_Row = tuple[Any, ...]  # statistic, label, value, low, high, count


def info(store: Source, *, workers: int | None = None, scheduler: Scheduler = None) -> pd.DataFrame:
    """Summarise how uncertain each result is, in flat memory.

    Every result with one value for a sample is summarised, over the samples for which its analysis succeeded.
    A store of more than 1,048,576 samples keeps its summary, so they are not read again. Its quantiles come from a
    fine histogram, whose error their `low` and `high` include.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A store, or a Dataset from `sweep.open` or `sweep.run`, which may be sliced or masked.
    workers : int, optional
        The number of threads that read the store. By default, one for each core.
    scheduler : distributed.Client, str or path, optional
        A dask cluster whose workers read it instead, as for `sweep.run`. By default the current Client, if any.

    Returns
    -------
    pandas.DataFrame
        The columns are `variable, statistic, label, value, low, high, count`. `low` and `high` bound the sampling
        error with 95% confidence; `attrs["notes"]` says if rows from a Markov chain widen them.
        The statistics depend on the variable:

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
    names = summarised(dataset)
    with passes_on(workers, scheduler):
        summary = summary_of(dataset, contents := Contents.of(dataset, names))
    weight, notes = _weight_of_a_row(dataset)
    described = {name: _of_counts(dataset[name], counter, weight) for name, counter in summary.labels.items()}
    for name, status in contents.numbers.items():
        described[name] = _of_number(summary.numbers[name], summary.labels[status][Status.OK.value], weight)
    rows = [(name, *row) for name in names for row in described.get(name, ())]
    table = pd.DataFrame(rows, columns=["variable", "statistic", "label", "value", "low", "high", "count"])
    table.attrs["notes"] = notes
    return table


def _weight_of_a_row(dataset: xr.Dataset) -> tuple[float, list[str]]:
    """The share of an independent sample that it is worth, and a note if that is less for being from a chain.

    Rows that share a draw count as one, which errs on the safe side. A grid has no sampling error.
    """
    pipeline, parameters = pipeline_of(dataset), names_with_role(dataset, "parameter")
    designed = math.inf if pipeline.design.method == "grid" else 1 / rows_per_draw(pipeline)
    weight, resolved = designed, True
    if pipeline.fit and (snapshot := snapshot_of(dataset)) and (fit := kept_in(snapshot.storage)):
        taken = pipeline.design.samples or 1
        weight *= worth_of(taken, *chain_size(fit)) / taken
    elif is_listed(pipeline) and parameters:
        found = dependence_in(dataset, parameters, names_with_role(dataset, "output"))
        weight, resolved = min(weight, 1 / found.rows), found.resolved
    if weight >= _NOTABLE * designed:
        return weight, []
    worth = f"the samples are worth about {dataset.sizes['sample'] * weight:,.0f} independent ones"
    verdict = ". The intervals allow for that." if resolved else ", or fewer, so the intervals may be too narrow."
    return weight, [f"As draws that are alike or repeated, {worth}{verdict}"]


def note_on_later_failures(dataset: xr.Dataset) -> list[str]:
    """For a store with one status for all analyses: on the samples whose good equilibria a later failure hides."""
    pipeline = pipeline_of(dataset)
    tables = " or ".join(f"[{name}]" for name in analyses_asked(pipeline))
    if not tables or names_with_role(dataset, "status") or "regime" not in dataset or "stable" not in dataset:
        return []
    solved = [code for code, meaning in flags_of(dataset["regime"]).items() if meaning != "not_computed"]
    regimes = summary_of(dataset, Contents.of(dataset, ["regime"])).failed_regimes
    count = sum(regimes[code] for code in solved)
    sentences = [
        f"{count:,} of the failed samples failed only in {tables}; their equilibrium variables are stored.",
        "Leaving them out can bias the shares of equilibria. A fresh run gives each analysis a status of its own.",
    ]
    return sentences if count else []


def _of_counts(array: xr.DataArray, counter: Counter[int], weight: float) -> Iterator[_Row]:
    total, meanings = counter.total(), flags_of(array)
    if array.dtype.kind == "b" and total:
        yield "probability", "", *wilson_interval(counter[1] / total, total * weight), counter[1]
    elif total:
        for code, count in sorted((+counter).items()):
            yield "share", meanings.get(code, str(code)), *wilson_interval(count / total, total * weight), count


def _of_number(sketch: Sketch, evaluated: int, weight: float) -> Iterator[_Row]:
    """Intervals by the normal approximation: of the mean, of log sd by the delta method, and of a quantile's rank.

    The last is the distribution-free interval between order statistics (Conover 1999, section 3.2), out to the
    edges of their bins.
    """
    if count := sketch.count:
        mean, sd, kurtosis = sketch.moments()
        margin = Z95 / math.sqrt(count * weight)
        factor = math.exp(margin * math.sqrt(kurtosis - 1) / 2)
        yield "mean", "", mean, mean - margin * sd, mean + margin * sd, count
        yield "sd", "", sd, sd / factor, sd * factor, count
        yield "min", "", sketch.least, math.nan, math.nan, count
        shares = np.array([(p, *(p + np.array([-1, 1]) * margin * math.sqrt(p * (1 - p)))) for p in QUANTILES.values()])
        values, lows, highs = sketch.quantiles(shares)
        for name, value, low, high in zip(QUANTILES, values[:, 0], lows[:, 1], highs[:, 2], strict=True):
            yield name, "", value, low, high, count
        yield "max", "", sketch.most, math.nan, math.nan, count
    if count < evaluated:
        yield "undefined", "", *wilson_interval((evaluated - count) / evaluated, evaluated * weight), evaluated - count
