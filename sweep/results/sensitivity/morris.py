"""Elementary effects (Morris 1991) with mu* (Campolongo, Cariboni and Saltelli 2007), estimated by SALib.

The intervals come from the scatter of the independent trajectories, and allow for skewed effects.
"""

import warnings

import numpy as np
from SALib.analyze import morris as salib
from scipy.stats import rankdata

from sweep.arrays import Floats, Integers
from sweep.errors import SweepError
from sweep.io.words import listing
from sweep.model.kinds import kind_of
from sweep.results.sensitivity.result import Answer, Request
from sweep.results.sensitivity.screening import Screen
from sweep.results.sensitivity.stored import in_order
from sweep.results.statistics.intervals import mean_interval, sd_interval
from sweep.store.reading import blocks
from sweep.study.designs.morris import Morris

_MOST_TRAJECTORIES = 20_000  # a standard error is then under 1% of sigma, which is ample for screening


def answer(request: Request) -> Answer:
    design, screen, asked = Morris(request.pipeline), Screen(request.targets), request.asked
    matrix, notes = in_order(request, screen, asked.samples or _MOST_TRAJECTORIES)
    names, parameters = list(design.factors), list(request.pipeline.vary)
    count = matrix.shape[1] // (len(names) + 1)
    if count < 4:
        raise SweepError("the Morris method needs 4 trajectories or more. Run the pipeline with --samples 50.")
    # A group moves as one, so its first member marks its step.
    leaders = [parameters.index(members[0]) for members in design.factors.values()]
    x = _levels(request, design, count, leaders).transpose(1, 2, 0) / (design.levels - 1)
    notes += design.unvisited(count)
    grouped = np.array([len(members) > 1 for members in design.factors.values()])
    if grouped.any():
        notes.append("A group has only mu_star, since its members move in different directions.")
    heading = f"Morris's elementary effects by SALib, from {count:,} trajectories on {design.levels} levels"
    found = Answer(heading, ["mu_star", "mu", "sigma"], names, matrix.shape[1], screen, notes=notes)
    screen.assess(matrix, by_variance=False)
    for cell in screen.usable:
        y = rankdata(matrix[cell]) / matrix.shape[1] if asked.transform == "rank" else matrix[cell]
        found.cells[cell] = indices = _effects(x, y, design.levels, asked.confidence)
        indices["mu"][:, grouped] = indices["sigma"][:, grouped] = np.nan
        output = next(target.name for target in request.targets.each if cell < target.cells.stop)
        screen.notes += _caveats(output, names, indices, screen.notes)
    return found


def _levels(request: Request, design: Morris, count: int, leaders: list[int]) -> Integers:
    """Shaped (group, trajectory, step). Of rows drawn elsewhere only each step's direction is known, or needed."""
    if not kind_of(request.pipeline.model).imported:
        return design.trajectories(0, count)[leaders]
    names = [list(request.pipeline.vary)[k] for k in leaders]
    rows = request.dataset.isel(sample=slice(count * (len(names) + 1)))
    x = np.hstack([[block[name] for name in names] for block in blocks(rows, names)]).reshape(len(names), count, -1)
    return (x > x.min(axis=2, keepdims=True)) * (design.levels // 2)  # type: ignore[no-any-return]


def _caveats(output: str, names: list[str], indices: dict[str, Floats], said: list[str]) -> list[str]:
    """Where the effects that were seen say little of those that were not."""
    value, _, high = indices["mu_star"]
    notes = []
    if idle := [name for name, effect in zip(names, value, strict=True) if effect == 0]:
        notes.append(f"{output} did not change in any step of {listing(idle)}. Only the levels visited are tested.")
    if rough := [name for name, wide in zip(names, high > 2 * value, strict=True) if wide]:
        notes.append(
            f"{output}: a few steps hold most of the effect of {listing(rough)}, so even the intervals are rough."
        )
    return [note for note in notes if note not in said]


def _effects(x: Floats, y: Floats, levels: int, confidence: float) -> dict[str, Floats]:
    """`x` is shaped (trajectory, step, group)."""
    count, _, groups = x.shape
    scale = np.abs(y).max()
    problem = {"num_vars": groups, "names": [str(k) for k in range(groups)]}
    with warnings.catch_warnings():  # of its bootstrap, which is not used
        warnings.simplefilter("ignore")
        values = salib.analyze(problem, x.reshape(-1, groups), y / scale, num_resamples=1, num_levels=levels, seed=1)
    steps = np.diff(x, axis=1)
    effects = np.einsum("ts,tsg->tg", np.diff((y / scale).reshape(count, -1)), steps) / (steps**2).sum(axis=1)
    intervals = {
        "mu_star": mean_interval(np.abs(effects), confidence),
        "mu": mean_interval(effects, confidence),
        "sigma": sd_interval(effects, confidence),
    }
    return {index: scale * (bounds - bounds[0] + np.asarray(values[index])) for index, bounds in intervals.items()}
