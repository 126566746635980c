"""`sweep.query`."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import pandas as pd

from sweep.errors import SweepError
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
) -> Any:
    """The samples that meet the condition `where`, as a DataFrame whose first column is `sample`.

    `derive` names new columns, as in `{"profit": "p*yield - c*E"}`. `columns`, `sort`, `group_by` and `pareto`
    take names or expressions. `group_by` gives a row for each label, or for each of `bins` intervals. `pareto`
    keeps the samples that no other beats in all its aims; an aim is maximised, so write `-risk` to minimise.

    With `count` the result is the number of samples, or with `group_by` too a table of just the counts. With
    `out` the rows go to a .csv, .json, .parquet or .nc file as they are read, and the result is their number.
    Samples that have no results are left out unless `where` names `status`; `attrs["notes"]` says how many.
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
    result.attrs = {"notes": answer.notes()}
    return result
