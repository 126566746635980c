"""Elementary effects (Morris 1991) with mu* (Campolongo, Cariboni and Saltelli 2007), estimated by SALib.

The intervals come from the scatter of the independent trajectories; that of sigma by the delta method.
"""

import warnings

import numpy as np
from SALib.analyze import morris as salib
from scipy.stats import rankdata

from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.results.sensitivity.result import Answer, Request
from sweep.results.sensitivity.screening import Screen
from sweep.results.sensitivity.stored import in_order
from sweep.results.statistics.intervals import student_interval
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
    x = design.trajectories(0, count)[leaders].transpose(1, 2, 0) / (design.levels - 1)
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
    return found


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
    sigma = effects.std(axis=0, ddof=1)
    influences = {
        "mu_star": np.abs(effects),
        "mu": effects,
        "sigma": (effects - effects.mean(axis=0)) ** 2 / np.where(sigma > 0, 2 * sigma, 1),
    }
    errors = {index: terms.std(0, ddof=1) / np.sqrt(count) for index, terms in influences.items()}
    return {k: scale * student_interval(np.asarray(values[k]), errors[k], count - 1, confidence) for k in errors}
