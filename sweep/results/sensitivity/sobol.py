"""Sobol' (2001) indices: SALib's estimates, with intervals by a jackknife over the design's independent replicates.

A store that is not a Saltelli design gets a companion: such a design, evaluated from the stored model and ranges.
"""

import warnings

import numpy as np
from SALib.analyze import sobol as salib
from scipy.stats import rankdata

from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.results.sensitivity.companion import SMALLEST_BASE, Companion, first_base
from sweep.results.sensitivity.result import ROUNDING, Answer, Request
from sweep.results.sensitivity.screening import Screen, standardised
from sweep.results.sensitivity.stored import in_order
from sweep.results.statistics.intervals import jackknife_error, student_interval
from sweep.study.designs.saltelli import REPLICATES, rows_per_base
from sweep.study.sensitivity import needs_companion
from sweep.study.structure import sobol_factors

_HALVINGS = 4  # of the base size, to show convergence


def answer(request: Request) -> Answer:
    asked, design, screen = request.asked, request.pipeline.design, Screen(request.targets)
    second_order = asked.second_order or design.second_order
    if not needs_companion(request.pipeline, asked):
        if (design.samples or 0) < SMALLEST_BASE:
            raise SweepError(f"Sobol indices need a base of {SMALLEST_BASE} or more. Add --samples 1024.")
        matrix, notes = in_order(request, screen)
        found = _analysed(request, matrix, screen, second_order, "the stored")
        found.notes += notes
        return found
    companion = Companion(request, second_order, screen)
    base = first_base(asked, companion.usual_base)
    if base > companion.largest_base:
        raise SweepError(f"a base of {companion.largest_base:,} fills memory. Lower --samples, or name fewer outputs.")
    while True:
        companion.grow(base)
        found = _analysed(request, companion.matrix, screen, second_order, "a companion")
        width = max((float(cell["width"][-1]) for cell in found.cells.values()), default=0)
        if asked.precision is None or width <= asked.precision:
            return found
        if 2 * base > companion.largest_base:
            found.notes.append(
                f"Warning: precision {asked.precision:g} was not reached. The widest interval is {width:.2g} wide, "
                "and a larger design would not fit in memory. Name fewer outputs, or ask for less."
            )
            return found
        base *= 4 if width > 4 * asked.precision and 4 * base <= companion.largest_base else 2


def _analysed(request: Request, matrix: Floats, screen: Screen, second_order: bool, source: str) -> Answer:
    names, asked = list(sobol_factors(request.pipeline)), request.asked
    base = matrix.shape[1] // rows_per_base(request.pipeline, second_order)
    bases = [size for k in range(_HALVINGS, -1, -1) if (size := base >> k) >= SMALLEST_BASE]
    found = Answer(
        f"Sobol indices by SALib, from {source} Saltelli design of {matrix.shape[1]:,} rows",
        ["S1", "ST", "S2"] if second_order else ["S1", "ST"],
        names,
        matrix.shape[1],
        screen,
        extras={"S1_by_base": ("parameter", "base"), "ST_by_base": ("parameter", "base"), "width": ("base",)},
        coords={"base": bases} | ({"other": names} if second_order else {}),
    )
    screen.assess(matrix, by_variance=asked.transform != "rank")
    for cell in screen.usable:
        y = standardised(rankdata(matrix[cell]) if asked.transform == "rank" else matrix[cell]).reshape(base, -1)
        steps = [estimates(y[:size], len(names), asked.confidence) for size in bases]
        if not np.isfinite(steps[-1]["S1"]).all():
            screen.give_up(cell, "it differs from its usual value in too few rows. Raise --samples.")
            continue
        values = _by_salib(y, names, second_order)
        found.cells[cell] = {
            **{index: bounds - bounds[0] + values[index] for index, bounds in steps[-1].items()},
            **{f"{index}_by_base": np.array([step[index][0] for step in steps]).T for index in ("S1", "ST")},
            "width": np.array([np.fmax.reduce(np.concatenate([b[2] - b[1] for b in s.values()], None)) for s in steps]),
        }
    return found


def _by_salib(y: Floats, names: list[str], second_order: bool) -> dict[str, Floats]:
    with warnings.catch_warnings():  # of its bootstrap, which is cut to the least that it accepts and not used
        warnings.simplefilter("ignore")
        problem = {"num_vars": len(names), "names": names}
        values = dict(salib.analyze(problem, y.ravel(), calc_second_order=second_order, num_resamples=1, seed=1))
    return values | ({"S2": np.fmax(values["S2"], values["S2"].T)} if second_order else {})


def estimates(y: Floats, count: int, confidence: float) -> dict[str, Floats]:
    """The estimators of Saltelli et al. (2010) for `count` groups; `y` is shaped (base sample, its rows)."""
    y = y - y.mean()
    sums = [_sums(y[replicate::REPLICATES], count) for replicate in range(REPLICATES)]
    totals = [np.sum(parts, axis=0) for parts in zip(*sums, strict=True)]
    whole = _ratios(*totals)
    left_out = [_ratios(*(total - part for total, part in zip(totals, own, strict=True))) for own in sums]
    errors = {index: jackknife_error(np.array([one[index] for one in left_out])) for index in whole}
    return {index: student_interval(whole[index], errors[index], REPLICATES - 1, confidence) for index in whole}


def _sums(y: Floats, count: int) -> list[Floats]:
    a, b, ab = y[:, 0], y[:, -1], y[:, 1 : count + 1]
    moments, change = np.array([len(y), a.sum() + b.sum(), a @ a + b @ b]), ab - a[:, None]
    pairs = [y[:, count + 1 : -1].T @ ab - a @ b] if y.shape[1] > count + 2 else []
    return [moments, b @ change, np.einsum("ij,ij->j", change, change) / 2, *pairs]


def _ratios(moments: Floats, first: Floats, total: Floats, pairs: Floats | None = None) -> dict[str, Floats]:
    n, linear, squares = moments
    spread = squares / 2 - linear**2 / (4 * n)  # n times the variance
    spread = spread if spread > ROUNDING * n else np.nan
    indices = {"S1": first / spread, "ST": total / spread}
    if pairs is not None:
        upper = np.where(np.tri(len(first), dtype=bool), np.nan, (pairs - first - first[:, None]) / spread)
        indices["S2"] = np.fmax(upper, upper.T)
    return indices
