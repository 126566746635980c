"""`sweep.report`."""

from os import PathLike
from pathlib import Path

import xarray as xr

from sweep.errors import SweepError, located
from sweep.execution.engines import Scheduler
from sweep.execution.passes import passes_on
from sweep.io.writing import replacing
from sweep.results.queries.selection import Selection
from sweep.store import reading
from sweep.views.report.page import page
from sweep.views.report.parts import Results
from sweep.views.report.sections import drivers, dynamics, failures, fitting, harvest, outputs, regimes, rules, study

# In their order on the page: the findings, those of further analyses, and what was run.
SECTIONS = (
    *(fitting.doubts, fitting.status_now, rules.rules_compared, fitting.the_fit, rules.stock_status),
    *(regimes.regimes, outputs.outputs, drivers.drivers, failures.failing),
    *(dynamics.trajectories, dynamics.long_run, dynamics.tipping_points),
    *(harvest.optimal_harvests, harvest.robust_policy),
    *(study.equations, study.parameters, failures.without_results, study.reproduction),
)
_MARK = b'<meta name="generator" content="harvest-sweep'


def report(
    store: reading.Source,
    out: str | PathLike[str] | None = None,
    *,
    explain: str | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
) -> Path:
    """Write one self-contained HTML page about a store: its findings, figures, model, and how to reproduce it.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A store, or a Dataset from `sweep.open` or `sweep.run`, which may be sliced or masked.
    out : str or path, optional
        The .html file. By default it lies beside the store, under its name. A part of a store needs one.
    explain : str, optional
        The condition whose causes the page looks for. By default, `"not stable"`.
    workers : int, optional
        The number of threads that read the store. By default, one for each core.
    scheduler : distributed.Client, str or path, optional
        A dask cluster whose workers read it instead, as for `sweep.run`. By default the current Client, if any.

    Returns
    -------
    pathlib.Path
        The page.

    Examples
    --------
    >>> model = sweep.Model(parameters={"r": 0.8, "K": 100}, outputs={"msy": "r*K/4"})
    >>> vary = {"r": [0.2, 1.0], "K": [80, 120]}
    >>> store = sweep.run(sweep.Pipeline(model=model, vary=vary, design={"samples": 1000}), "report.zarr")
    >>> sweep.report(store, "fishery.html", explain="msy < 10").name
    'fishery.html'
    """
    dataset = reading.flat(store)
    path = _beside(dataset) if out is None else Path(out).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise SweepError(f"{path}: a report is a page of HTML. End the name with .html.")
    with located("explain"):
        Selection(dataset, explain)
    results = Results(dataset, explain)
    with passes_on(workers, scheduler), replacing(path) as draft:
        draft.write_text(
            page(results, [found for section in SECTIONS if (found := section(results))]), encoding="utf-8"
        )
    return path


def _beside(dataset: xr.Dataset) -> Path:
    source, snapshot = dataset.encoding.get("source"), reading.snapshot_of(dataset)
    if source is None or (snapshot and dataset.sizes["sample"] != snapshot.layout.chunking.samples):
        raise SweepError("this Dataset is not the whole of a store, so its report needs a name. Give out='NAME.html'.")
    store = Path("outputs", Path(source).name) if "://" in source else Path(source).expanduser()
    store = store.resolve() if store.name in ("", "..") else store
    path = store.with_name(f"{store.name.removesuffix('.zarr')}.html")
    if path.is_file() and _MARK not in path.read_bytes()[:1000]:
        raise SweepError(f"{path} exists and is not a report, so it is left alone. Name another file with --out.")
    return path
