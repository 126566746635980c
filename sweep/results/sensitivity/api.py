"""`sweep.sensitivity`."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
import xarray as xr
from pydantic import ValidationError

from sweep.errors import SweepError
from sweep.execution.passes import passes_on
from sweep.io.schema import explain
from sweep.model.function import Function, name_function
from sweep.model.kinds import kind_of
from sweep.results.sensitivity.noise import doubts_on_noise, kept_indices, with_doubts
from sweep.results.sensitivity.result import Answer, Request, as_dataset
from sweep.results.sensitivity.screening import CONSTANT, UNDEFINED, is_about
from sweep.results.sensitivity.targets import Targets, usual_outputs, vocabulary_of
from sweep.status import Status
from sweep.store.reading import Source, flat, is_untouched, pipeline_of, snapshot_of
from sweep.store.results import keep
from sweep.study.designs.choice import rows_of
from sweep.study.pipeline import Pipeline, replaced
from sweep.study.sensitivity import method_for, needs_companion
from sweep.study.tables import ClusterTable, SensitivityTable

if TYPE_CHECKING:
    from distributed import Client

PLANNED = "sensitivity"  # the name under which the indices that no option altered are kept


def sensitivity(
    store: Source,
    outputs: str | Sequence[str] | None = None,
    *,
    method: str | None = None,
    where: str | None = None,
    samples: int | None = None,
    precision: float | None = None,
    second_order: bool | None = None,
    transform: Literal["rank", "log"] | None = None,
    fill: float | None = None,
    undefined: Literal["refuse", "drop", "indicator"] | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    model: str | Function | None = None,
    workers: int | None = None,
    scheduler: Client | str | PathLike[str] | ClusterTable | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Measure which parameters drive each output, with confidence intervals. The result is also kept in the store.

    An option that is left out comes from the pipeline's `[sensitivity]`.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A store, or a Dataset from `sweep.open` or `sweep.run`, which may be sliced or masked.
    outputs : str or list of str, optional
        Stored variables, or expressions of them. By default `exists`, `stable` and the model's outputs.
    method : str, optional
        By default, the one that fits the design. Each gives its own indices:

        - "sobol": `S1` and `ST`, the shares of the variance that a parameter causes alone and in total.
        - "morris": `mu_star`, `mu` and `sigma` of the elementary effects. It needs a Morris design.
        - "binned" and "rbd_fast": `S1` from the stored rows.
        - "prcc": `PRCC`, the partial rank correlation, which has a sign.
        - "pawn", "delta" and "rsa": `PAWN`, `delta` and `CvM`, which compare whole distributions.
    where : str, optional
        Use only the samples that meet this condition. That rules out "sobol" and "morris".
    samples : int, optional
        For "sobol", the base size of the companion: a Saltelli design that is evaluated for the purpose. For "morris",
        the most trajectories, and for other methods the most rows. "binned" always reads all.
    precision : float, optional
        For "sobol": the companion grows until no interval is wider than this.
    second_order : bool, optional
        For "sobol": add `S2`, the share of each pair of parameters.
    transform : {"rank", "log"}, optional
        Analyse the outputs' ranks or logarithms, so that a few extreme values do not decide the indices.
    fill : float, optional
        Count an undefined output as this value.
    undefined : {"refuse", "drop", "indicator"}, optional
        Where an output is undefined in some rows: refuse it (the default), leave those rows out, or analyse whether
        it is defined.
    confidence : float, optional
        The level of the intervals, by default 0.95.
    seed : int, optional
        Of the companion and of subsamples. By default, the design's.
    model : str or callable, optional
        A function model's code, or `"FILE.py:FUNCTION"`. A companion needs it, since a store never runs code by itself.
    workers : int, optional
        The number of threads or processes that evaluate the companion or read the rows. By default, one for each core.
    scheduler : distributed.Client, str or path, optional
        Where that is done, as for `sweep.run`.
    progress : bool, default False
        Announce a companion that takes time, and show its progress, on standard error.

    Returns
    -------
    xarray.Dataset
        For each name I in `attrs["indices"]`, it has `I`, `I_low`, `I_high` and `I_distinct` (it can be told from
        zero) along (output, parameter); a group counts as a parameter. S2 is along (output, parameter, other),
        symmetric, with NaN on its diagonal. Sobol adds `S1_by_base`, `ST_by_base` and `width` (of the widest
        interval) along `base`, the growing base size; pawn, delta and rsa add `noise`, the score of no effect.
        `verdict` (output) is "ok", or else "constant", "undefined" or "too_few", and then the indices are NaN.
        If outputs lie along other dimensions, such as time, every variable ends with those; the coordinate `along`
        names each output's own, and it is repeated along the rest. `attrs` also has method, heading and notes.

    Raises
    ------
    SweepError
        If an output is undefined in some rows, and neither `fill` nor `undefined` says what to do. Where it is only
        one of several default outputs, or `[sensitivity]` chose it, the message is a note instead.

    Examples
    --------
    >>> model = sweep.Model(parameters={"r": 0.8, "K": 100}, outputs={"msy": "r*K/4"})
    >>> vary = {"r": [0.2, 1.0], "K": [80, 120]}
    >>> store = sweep.run(sweep.Pipeline(model=model, vary=vary, design={"samples": 1000}), "sensitivity.zarr")
    >>> indices = sweep.sensitivity(store, "msy", samples=1024)
    >>> indices["ST"].sel(output="msy").to_series().round(1).to_dict()
    {'r': 0.9, 'K': 0.1}
    """
    options: dict[str, Any] = {"outputs": outputs or None, "method": method, "where": where, "samples": samples}
    options |= {"precision": precision, "second_order": second_order, "transform": transform, "fill": fill}
    options |= {"undefined": undefined, "confidence": confidence, "seed": seed}
    given = {key: value for key, value in options.items() if value is not None}
    dataset = flat(store)
    if model is None and _lacks_code(dataset, given) and (earlier := recalled(dataset, **given)):
        return earlier
    route: dict[str, Any] = {"cluster" if isinstance(scheduler, ClusterTable) else "scheduler": scheduler}
    request = replace(_request(dataset, given, model, workers), progress=progress, **route)
    afresh = request.method == "sobol" and needs_companion(request.pipeline, request.asked)  # which tries the function
    doubts = [] if afresh else doubts_on_noise(dataset, request.method)
    with passes_on(workers, request.scheduler):
        result = _answered(request, named="outputs" in given)
    if is_untouched(dataset):
        digest = hashlib.sha256(result.attrs["options"].encode()).hexdigest()[:8]
        keep(request.dataset, f"{PLANNED}_{request.method}_{digest}" if given else PLANNED, result)
    return with_doubts(result, doubts)


def unkept(dataset: xr.Dataset, **given: Any) -> xr.Dataset:
    """Indices of a flat Dataset, with nothing written to its store."""
    return _answered(_request(dataset, given, None, None), named="outputs" in given)


def _answered(request: Request, *, named: bool) -> xr.Dataset:
    module = request.method if request.method in ("sobol", "morris", "binned") else "subsampled"
    answer: Answer = import_module(f"sweep.results.sensitivity.{module}").answer(request)
    _refuse_if_due(request, answer, named=named)
    _describe(request, answer)
    return as_dataset(request, answer)


def recalled(dataset: xr.Dataset, **given: Any) -> xr.Dataset | None:
    """The kept indices that answer these options, if there are any."""
    asked = _merged(pipeline_of(dataset).sensitivity or SensitivityTable(), given)
    outputs = list(dict.fromkeys(asked.outputs or usual_outputs(dataset)))
    options = asked.model_dump(exclude_defaults=True, exclude={"outputs", "method"})
    for result in kept_indices(dataset).values():
        if result.attrs.get("method") != method_for(pipeline_of(dataset), asked):
            continue
        earlier = {k: v for k, v in json.loads(result.attrs["options"]).items() if k not in ("outputs", "method")}
        if earlier == options and set(outputs) <= set(result["output"].values):
            part, others = result.sel(output=outputs), set(result["output"].values) - set(outputs)
            part.attrs = part.attrs | {
                "notes": [n for n in part.attrs["notes"] if not any(is_about(n, o) for o in others)]
            }
            if "outputs" not in given or not (part["verdict"] == UNDEFINED).any():
                return part
    return None


def _request(dataset: xr.Dataset, given: dict[str, Any], model: str | Function | None, workers: int | None) -> Request:
    stored = pipeline_of(dataset)
    asked = _merged(stored.sensitivity or SensitivityTable(), given)
    pipeline = stored if model is None else _with_function(stored, model)
    untouched = is_untouched(dataset)
    sliced = not untouched and _is_subset(dataset, pipeline)
    evaluable = kind_of(pipeline.model).can_run or not needs_companion(pipeline, asked)
    method, known = method_for(pipeline, asked, subset=sliced, evaluable=evaluable), vocabulary_of(dataset, pipeline)
    targets = Targets(dataset, known, asked.outputs or usual_outputs(dataset), asked)
    where = None if asked.where is None else known.condition(asked.where)
    same_code = getattr(pipeline.model, "digest", "") == getattr(stored.model, "digest", "")
    return Request(dataset, pipeline, asked, method, targets, where, sliced, untouched and same_code, workers)


def _lacks_code(dataset: xr.Dataset, given: dict[str, Any]) -> bool:
    """Whether the answer would take new rows of a function that has not been named."""
    pipeline = pipeline_of(dataset)
    if kind_of(pipeline.model).can_run or not is_untouched(dataset):
        return False
    asked = _merged(pipeline.sensitivity or SensitivityTable(), given)
    return method_for(pipeline, asked) == "sobol" and needs_companion(pipeline, asked)


def _merged(planned: SensitivityTable, given: dict[str, Any]) -> SensitivityTable:
    """The pipeline's options, but for those that the given ones replace or rule out."""
    keys = planned.model_dump(exclude_defaults=True)
    changes_method = given.get("method", planned.method) not in (planned.method, planned.method or "sobol")
    if changes_method or "where" in given or given.get("undefined") == "drop":
        keys = {key: keys[key] for key in keys.keys() - {"method", "samples", "precision", "second_order"}}
    if "fill" in given or "undefined" in given:
        unwanted = {"fill", "undefined", "transform" if given.get("undefined") == "indicator" else ""}
        keys = {key: keys[key] for key in keys.keys() - unwanted}
    try:
        return SensitivityTable(**keys | given)
    except ValidationError as error:
        raise SweepError(explain(error)) from None


def _with_function(pipeline: Pipeline, model: str | Function) -> Pipeline:
    if kind_of(pipeline.model).imported:
        raise SweepError("--model names the code of a function model, and this study was imported. Remove it.")
    if kind_of(pipeline.model).has_equations:
        raise SweepError("--model names the code of a function model, and this store holds its equations. Remove it.")
    return replaced(pipeline, model=name_function(model).model_copy(update={"random": kind_of(pipeline.model).random}))


def _is_subset(dataset: xr.Dataset, pipeline: Pipeline) -> bool:
    """Whether the user has sliced or masked the rows. A sample that is masked out reads as not run."""
    rows = rows_of(pipeline) or dataset.sizes["sample"]
    if dataset.sizes["sample"] != rows or not pd.RangeIndex(rows).equals(dataset.get_index("sample")):
        return True
    snapshot = snapshot_of(dataset)
    return int((dataset["status"] != Status.NOT_RUN.value).sum().compute()) < (snapshot.done if snapshot else rows)


def _refuse_if_due(request: Request, answer: Answer, *, named: bool) -> None:
    screen = answer.screen
    nothing = not len(screen.usable) and (named or request.pipeline.sensitivity is None)
    if screen.refusals and (named or nothing):
        raise SweepError(screen.refusals[0])
    if nothing and not (screen.verdicts == CONSTANT).any():
        raise SweepError(screen.notes[-1])


def _describe(request: Request, answer: Answer) -> None:
    """Say what was analysed, where that is not simply the stored outputs by the method that the design allows."""
    asked, pipeline = request.asked, request.pipeline
    if asked.transform:
        answer.heading += f", of the {'ranks' if asked.transform == 'rank' else 'logarithms'} of the outputs"
    if asked.undefined == "indicator":
        answer.heading += ", of whether each output is defined"
    if asked.fill is not None:
        answer.notes.append(f"Undefined values count as {asked.fill:g}.")
    if pipeline.groups and request.method not in ("sobol", "morris"):
        answer.notes.append("This method takes each parameter by itself, so [groups] is not used.")
    if not asked.method and request.method != method_for(pipeline, asked, subset=request.sliced):
        answer.notes.append("For Sobol indices, name the function, which a store never runs: --model FILE.py:FUNCTION.")
