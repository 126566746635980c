"""Ranges as other libraries state them, as the keys of `[vary]`: scipy's distributions and bounds, SALib's problems."""

import sys
from collections.abc import Mapping
from typing import Any

from sweep.errors import SweepError, located
from sweep.model.definition import Model

SCIPY = "scipy.stats."  # followed by a name, as a `dist`


def from_scipy(given: Any) -> Any:
    """The keys of a scipy distribution. Anything else is returned as it is."""
    stats = sys.modules.get("scipy.stats")
    if stats is None or not any(hasattr(given, method) for method in ("ppf", "icdf")):
        return given
    if type(given).__name__ in ("Normal", "StandardNormal"):
        return {"dist": "normal", "mean": float(given.mean()), "sd": float(given.standard_deviation())}
    name = getattr(getattr(given, "dist", None), "name", type(given).__name__)
    shifted = name in ("loguniform", "reciprocal") and (given.args[2:] or "loc" in given.kwds)
    if name in ("uniform", "Uniform", "loguniform", "reciprocal", "randint") and not shifted:
        dist = {"randint": "integer", "reciprocal": "loguniform"}.get(name, name.lower())
        return {"dist": dist, **dict(zip(("low", "high"), map(float, given.support()), strict=True))}
    if not hasattr(given, "dist") or type(given.dist) is not type(getattr(stats, name, None)):
        raise ValueError(
            "must be one of scipy's named distributions with its parameters, such as scipy.stats.gamma(2, scale=3)."
            ' For any other, draw the samples yourself and give them as a design of method "table"'
        )
    names = [*(getattr(stats, name).shapes or "").replace(",", " ").split(), "loc", "scale"]
    return {"dist": SCIPY + name, "arguments": dict(zip(names, given.args, strict=False)) | given.kwds}


def scipy_distribution(dist: str, arguments: Mapping[str, float]) -> Any:
    """Only a distribution can be named: a store's text leads to no other call."""
    from scipy import stats

    family = vars(stats).get(dist.removeprefix(SCIPY))
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"{dist!r} is not one of scipy's distributions")
    try:
        frozen = family(**arguments)
        if frozen.support()[0] <= frozen.support()[1]:  # NaN otherwise
            return frozen
    except TypeError:
        pass
    raise ValueError(f"{dict(arguments)} are not valid arguments of {dist}, whose shapes are ({family.shapes or ''})")


def is_problem(vary: Any) -> bool:
    return isinstance(vary, Mapping) and "bounds" in vary and ("num_vars" in vary or _are_names(vary.get("names")))


def from_problem(problem: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """`[vary]` and `[groups]`, from a SALib problem."""
    from sweep.io.salib import distribution_of

    try:
        bounds = [[float(number) for number in row] for row in problem["bounds"]]
    except (TypeError, ValueError):
        raise SweepError("bounds must have a list of numbers for each parameter, such as [[0, 1], [2, 5]].") from None
    usual = {"names": [f"x{k + 1}" for k in range(len(bounds))], "dists": ["unif"] * len(bounds)}
    lists = {key: [str(item) for item in problem[key]] for key in (*usual, "groups") if problem.get(key) is not None}
    lists = usual | lists
    counts = {key: len(items) for key, items in lists.items()} | {"num_vars": problem.get("num_vars", len(bounds))}
    for key, count in (counts | {"distinct names": len(set(lists["names"]))}).items():
        if count != len(bounds):
            raise SweepError(f"the problem has {len(bounds)} bounds, but {count} for {key}. Make them agree.")
    vary, groups = {}, dict[str, list[str]]()
    for k, name in enumerate(lists["names"]):
        with located(name):
            vary[name] = distribution_of(lists["dists"][k], bounds[k])
        groups.setdefault(lists.get("groups", lists["names"])[k], []).append(name)
    return vary, {group: names for group, names in groups.items() if names != [group]}


def from_bounds(given: Any, model: Model) -> Any:
    """`[vary]` from a row of [low, high] for each parameter, in the order of the model."""
    if hasattr(given, "lb") and hasattr(given, "ub"):  # scipy.optimize.Bounds
        given = list(zip(given.lb, given.ub, strict=True))
    rows = given.tolist() if getattr(given, "ndim", 0) == 2 and hasattr(given, "tolist") else given
    if not isinstance(rows, list | tuple):
        return given
    required = [name for name in getattr(model, "required", ()) if name != "rng"]
    every = [name for name in getattr(model, "arguments", model.parameters) if name != "rng"]
    matrix = [f"x{k + 1}" for k in range(len(rows))] * (len(required) == 1)
    for names in (required, matrix, every):
        if len(names) == len(rows):
            return dict(zip(names, rows, strict=True))
    raise ValueError(f'has {len(rows)} rows of bounds for {len(every)} parameters. Name each, as in {{"r": [0, 1]}}')


def _are_names(given: Any) -> bool:
    return isinstance(given, list | tuple) and all(isinstance(name, str) for name in given)
