"""`sweep.query`."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import pandas as pd

from sweep.errors import SweepError
from sweep.execution.engines import Scheduler
from sweep.execution.passes import passes_on
from sweep.results.queries.answer import Answer, Names
from sweep.results.queries.export import export
from sweep.store.reading import Source


class Count(int):
    """A number of rows. Like a table, it keeps its caveats in `attrs["notes"]`."""

    attrs: dict[str, list[str]]


def query(
    store: Source,
    where: str | None = None,
    *,
    columns: Names = None,
    derive: Mapping[str, str] | None = None,
    sort: str | None = None,
    descending: bool = False,
    limit: int | None = None,
    count: bool = False,
    group_by: Names = None,
    bins: int = 10,
    pareto: Names = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
) -> Any:
    """List, count, group or export the samples that meet a condition, in flat memory.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A store, or a Dataset from `sweep.open` or `sweep.run`, which may be sliced or masked.
    where : str, optional
        A condition, such as `"stable and yield > 10"`. Samples that lack a result which it names are left out,
        unless it also names `status`.
    columns : str or list of str, optional
        Names or expressions to show. By default, every variable with one value for a sample; with `group_by`, the
        derived columns or else the outputs.
    derive : dict, optional
        New columns, as in `{"profit": "p*yield - c*E"}`. The other arguments may use them.
    sort : str, optional
        A name or expression to sort by; with `group_by`, a column of the summary.
    descending : bool
        Put the greatest first.
    limit : int, optional
        The most rows to give.
    count : bool
        Give only the number of samples or, with `group_by`, a table of the counts.
    group_by : str or list of str, optional
        Names or expressions. The result has a row for each label or interval, with its count and share, and each
        column's mean, median, and 5% and 95% quantiles.
    bins : int
        The number of intervals into which `group_by` divides a number.
    pareto : str or list of str, optional
        Keep the samples that no other beats in all these objectives. Each is maximised; write `-risk` to minimise.
    out : str or path, optional
        A .csv, .json, .parquet or .nc file, to which the rows go as they are read.
    workers : int, optional
        The number of threads that read the store. By default, one for each core.
    scheduler : distributed.Client, str or path, optional
        A dask cluster whose workers read it instead, as for `sweep.run`. By default the current Client, if any.

    Returns
    -------
    pandas.DataFrame or int
        A table whose first column is `sample`, or the groups. With `count` or `out`, the number of rows. Either has
        `attrs["notes"]`, which says how many samples were left out.

    Examples
    --------
    >>> model = sweep.Model(parameters={"r": 0.8, "K": 100}, outputs={"msy": "r*K/4"})
    >>> vary = {"r": [0.2, 1.0], "K": [80, 120]}
    >>> store = sweep.run(sweep.Pipeline(model=model, vary=vary, design={"samples": 1000}), "query.zarr")
    >>> sweep.query(store, "r > 0.6", count=True)
    500
    >>> best = sweep.query(store, sort="msy", descending=True, limit=3)
    >>> bool(best["msy"].min() > 25), len(best)
    (True, 3)
    """
    answer = Answer(
        store,
        where,
        columns=() if count else columns,
        derive=derive,
        sort=sort,
        descending=descending,
        limit=limit,
        group_by=group_by,
        bins=bins,
        pareto=pareto,
    )
    with passes_on(workers, scheduler):
        return result_of(answer, count=count, out=out)


def result_of(answer: Answer, *, count: bool, out: str | PathLike[str] | None) -> Count | pd.DataFrame:
    result: Count | pd.DataFrame
    if count and not answer.keys:
        if out is not None:
            raise SweepError("a count is one number, not a table to write. Ask for --count or --out, not both.")
        result = Count(answer.count())
    elif out is not None:
        result = Count(export(answer.tables(), out, answer.described()))
    else:
        result = pd.concat(answer.tables(), ignore_index=True)
        if not answer.selection.condition.reaches_failures:  # a type that allows for gaps, only where there are some
            whole = [name for name, c in result.items() if hasattr(c.dtype, "numpy_dtype") and not c.hasnans]
            result = result.astype(
                {name: result[name].dtype.numpy_dtype for name in whole if result[name].dtype.kind in "bi"}
            )
    result.attrs = {"notes": answer.notes()}
    return result
