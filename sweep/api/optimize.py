"""`sweep.optimize`."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from sweep.analyses.harvest import KINDS, PolicyTable
from sweep.analyses.harvest.answers import path_answer, steady_answer
from sweep.analyses.harvest.problem import TAKEN_BY, notes_on_held, pose, refuse_unused
from sweep.decisions import KEPT_AS
from sweep.errors import SweepError
from sweep.io.schema import Document
from sweep.io.shipped import shipped
from sweep.io.text import read_toml
from sweep.model.definition import Model, by_element, with_values
from sweep.model.elements import canonical
from sweep.model.evaluate import require_valid
from sweep.study.pipeline import Pipeline, fixed_model, replaced, with_design
from sweep.waiting import waiting

if TYPE_CHECKING:
    from sweep.decisions.cases import Draws

Source = Model | Pipeline | xr.Dataset | str | PathLike[str]


class _Question(Document, PolicyTable):
    """The arguments, checked as the same keys of a pipeline are."""


def optimize(
    source: Source,
    policy: str | None = None,
    *,
    set: Mapping[str, float] | None = None,
    objective: str | None = None,
    stable: bool = False,
    floors: Mapping[str, float] | None = None,
    horizon: float | None = None,
    starts: int | None = None,
    risk: float | None = None,
    safe: str | None = None,
    samples: int | None = None,
    seed: int | None = None,
    risk_of: str | None = None,
) -> xr.Dataset:
    """The best controls for a model, or for the uncertain cases of a pipeline or a store.

    With `risk` and `safe`, here or in the pipeline's `[policy]`, it finds the one setting with the greatest mean
    objective for which the condition `safe` fails in at most the share `risk` of the cases.

    Parameters
    ----------
    source : Model, Pipeline, xarray.Dataset, str or path
        A model, pipeline or store, or its name or path. A store keeps an answer under uncertainty for its report.
    policy : {"msy", "mey", "open-access", "discounted", "path"}, optional
        Maximum sustainable yield, maximum economic yield, the equilibrium at which effort earns no rent, the
        steady state with the greatest present value, or the best controls over time. Under uncertainty, leave it
        out, or name "msy" or "mey" for its objective.
    set : mapping of str to float, optional
        Values for parameters or starting states. A control named here is held at its value, unless all are.
    objective : str, optional
        The output to maximise. By default `yield` for "msy", and else `net_revenue`. Under a risk it may be any result,
        and for a projection the default is `mean_catch`, or `present_value` for "mey". `catch_aav` and the measures of
        risk are minimised.
    stable : bool, default False
        Admit only stable equilibria. For "msy" and "mey".
    floors : mapping of str to float, optional
        The least value allowed for each of some states. Not for "open-access", nor under uncertainty.
    horizon : float, optional
        The length of time of a "path", which needs one.
    starts : int, optional
        The number of settings of the controls that a steady search starts from; 4,096 by default.
    risk : float, optional
        The greatest share of the cases, from 0 to 1, in which `safe` may fail.
    safe : str, optional
        A condition on the results of a case, such as `"stable and x > 20"`.
    samples : int, optional
        The number of uncertain cases to search on; 20,000 by default. The answer is checked on fresh ones.
    seed : int, optional
        For drawing those cases, in place of the pipeline's seed.
    risk_of : str, optional
        In place of `safe`: a result of `[trajectory]`, such as `B_risk` or `B_years_below`, whose mean is held to
        `risk`. By default it is the chance of ever falling below the first limit in `below`.

    Returns
    -------
    xarray.Dataset
        A variable for each control, state and output, and `value`, the objective or its present value. A steady
        policy adds `stable` and `max_real`, and a path has the dimension `t`. Both give each state's shadow price
        as `costate_NAME`, except under open access. Under uncertainty the states and outputs are means, and there
        are also `risk`, 95% intervals, and the trade-off along `limit`. `attrs["notes"]` holds any caveats.

    Raises
    ------
    SweepError
        With the reason, if the question has no answer.

    Examples
    --------
    Logistic growth yields most at half the carrying capacity, and the yield there is r K / 4.

    >>> best = sweep.optimize("schaefer", "msy", set={"r": 0.5, "K": 100})
    >>> round(float(best["x"]), 6), round(float(best["yield"]), 6)
    (50.0, 12.5)
    """
    keys: dict[str, Any] = {"kind": policy or (), "objective": objective, "stable": stable, "floors": floors or {}}
    asked = _Question(horizon=horizon, starts=starts, risk=risk, safe=safe, risk_of=risk_of, **keys)
    if len(asked.kind) > 1:
        raise SweepError("policy: name one at a time.")
    if risk is not None or safe or risk_of or (policy is None and not _is_model(source)):
        return _under_uncertainty(source, asked, dict(set or {}), samples, seed)
    if not asked.kind:
        raise SweepError(f"which policy? Give --policy, one of {', '.join(KINDS)}; or --risk and --safe.")
    if samples is not None or seed is not None:
        raise SweepError("samples and seed belong to a choice under uncertainty. Add risk and safe, or remove them.")
    options: dict[str, Any] = {name: getattr(asked, name) for name in TAKEN_BY}
    refuse_unused(asked.kind, **options)
    model, held = _model_of(source)
    model, held = with_values(model, set), [*held, *by_element(model, set or {})]
    problem = pose(model, asked.kind[0], held=held, objective=objective, **options)
    require_valid(model, {name: value for name, value in model.values.items() if name not in problem.controls})
    with waiting("Searching for the policy"):
        answer = path_answer(problem) if problem.kind == "path" else steady_answer(problem)
    answer.attrs["notes"] += notes_on_held(model, held)
    return answer


def _under_uncertainty(
    source: Source, asked: PolicyTable, set: dict[str, float], samples: int | None, seed: int | None
) -> xr.Dataset:
    from sweep.decisions.cases import Goal
    from sweep.decisions.robust import robust_answer

    if unused := [name for name in TAKEN_BY if getattr(asked, name)]:
        raise SweepError(f"{unused[0]}: does not apply under uncertainty. Put what must hold in the safe condition.")
    if asked.kind not in ((), ("msy",), ("mey",)):
        raise SweepError(f"{asked.kind[0]} cannot be combined with a risk. Choose msy or mey, or leave the policy out.")
    if samples is not None and not (isinstance(samples, Integral) and 10 <= samples <= 2_000_000):
        raise SweepError(f"samples must be a whole number from 10 to 2,000,000, not {samples!r}.")
    store, pipeline = _pipeline_of(source)
    table = pipeline.policy or PolicyTable()
    risk, given = table.risk if asked.risk is None else asked.risk, asked if asked.safe or asked.risk_of else table
    projected = pipeline.trajectory is not None and pipeline.trajectory.is_projection(pipeline.model)
    watched = [canonical(f"{name}_risk") for name in pipeline.trajectory.below] if projected else []
    safe, risk_of = given.safe, given.risk_of or (None if given.safe else next(iter(watched), None))
    if risk is None or not (safe or risk_of):
        raise SweepError(
            'a choice under uncertainty needs both a risk and a condition, such as --risk 0.05 --safe "stable". '
            "For the optimum at the model's own values, give only --policy."
        )
    if safe and risk_of:
        raise SweepError("--safe and --risk-of both say what the risk is. Keep one.")
    catch, profit = ("mean_catch", "present_value") if projected else ("yield", "net_revenue")
    by_policy = asked.kind and (catch if asked.kind == ("msy",) else profit)
    objective = asked.objective or by_policy or table.objective or (catch if projected else profit)
    vary = {name: spec for name, spec in pipeline.vary.items() if name not in set}
    pipeline = replaced(pipeline, vary=vary, set=pipeline.set | set, sensitivity=None)
    draws, doubts = _posterior_of(pipeline, store) if pipeline.fit else (None, [])
    goal = Goal(objective, risk, safe, risk_of)
    answer = robust_answer(with_design(pipeline, seed=seed), goal, samples and int(samples), draws)
    answer.attrs["notes"][:0] = doubts
    answer.attrs["notes"] += notes_on_held(pipeline.model, pipeline.set)
    answer.attrs["set"] = [f"{name}={value!r}" for name, value in set.items()]
    if store is not None:
        from sweep.store.results import keep

        keep(store, KEPT_AS, answer)
    return answer


def _posterior_of(pipeline: Pipeline, store: xr.Dataset | None) -> tuple[Draws, list[str]]:
    """Its draws and its notes: from the store, or from the pipeline's usual one, unless that holds another fit."""
    from sweep.decisions.cases import Draws
    from sweep.fitting.result import chain_size
    from sweep.fitting.samples import draws_of, notes_of
    from sweep.store.fits import fit_for
    from sweep.store.storage import storage_at

    usual = Path("outputs", f"{Path(pipeline.name).name}.zarr")
    fit = fit_for(pipeline, storage_at(usual if store is None else store.encoding.get("source", usual)))
    return Draws(draws_of(fit, pipeline), chain_size(fit)[1]), notes_of(fit, pipeline)


def _is_store(source: Source) -> bool:
    if isinstance(source, Model | Pipeline | xr.Dataset):
        return isinstance(source, xr.Dataset)
    if isinstance(source, str) and (source in shipped("pipeline") or source in shipped("model")):
        return False
    return "://" in str(source) or Path(source).expanduser().is_dir() or Path(source).suffix == ".zarr"


def _is_model(source: Source) -> bool:
    """A name that is both a shipped model's and a pipeline's counts as the model, and so does an unknown one."""
    if isinstance(source, Model | Pipeline | xr.Dataset) or _is_store(source):
        return isinstance(source, Model)
    if isinstance(source, str) and (source in shipped("model") or source in shipped("pipeline")):
        return source in shipped("model")
    path = Path(source).expanduser()
    return not path.is_file() or "model" not in read_toml(path)


def _model_of(source: Any) -> tuple[Model, list[str]]:
    """With the names that a pipeline sets."""
    if _is_model(source):
        return Model.load(source), []
    pipeline = _pipeline_of(source)[1]
    return fixed_model(pipeline), list(pipeline.set)


def _pipeline_of(source: Any) -> tuple[xr.Dataset | None, Pipeline]:
    if isinstance(source, Model):
        raise SweepError("a risk needs uncertain cases. Give a Pipeline that says what varies, not a Model.")
    if not _is_store(source):
        return None, Pipeline.load(source)
    from sweep.store import reading

    store = reading.flat(source)
    return store, reading.pipeline_of(store)
