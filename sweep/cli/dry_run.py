"""What a run would do, with nothing written."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

from sweep.cli.findings import design_in_words
from sweep.cli.printing import columns, note, plain
from sweep.io.words import byte_size, figure

if TYPE_CHECKING:
    from sweep.study.designs.base import Design
    from sweep.study.evaluator import Evaluator
    from sweep.study.pipeline import Pipeline

_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
_TRIAL_SECONDS = 0.3
_BYTES_PER_SECOND = 4e8  # a guess at the disk
_TABLE_ROWS = 100_000  # from which a table's quantiles are taken


def print_dry_run(pipeline: Pipeline, workers: int | None = None) -> None:
    """Each parameter's quantiles, the rows, and the time and disk to expect. A few rows are evaluated to time them."""
    import numpy as np
    from dask.system import CPU_COUNT

    from sweep.study.designs.choice import design_of
    from sweep.study.designs.posterior import before_fitting
    from sweep.study.evaluator import Evaluator
    from sweep.study.structure import correlated_pairs, factors_of
    from sweep.study.vary import setting

    design = before_fitting(pipeline) if pipeline.fit else design_of(pipeline)
    evaluator, rows, workers = Evaluator(pipeline, design.space), design.space.samples, workers or CPU_COUNT
    evaluator.require_suitable_design()
    disk = rows * sum(
        np.dtype(variable.dtype).itemsize * math.prod(len(evaluator.coords[dim]) for dim in variable.dims)
        for variable in evaluator.variables
    )
    cores = workers if pipeline.cluster else min(workers, CPU_COUNT)
    more = _companion_rows(pipeline, evaluator)
    seconds = (rows + more) * _seconds_per_row(design, evaluator) / min(cores, rows) + disk / _BYTES_PER_SECOND
    least = "at least " * bool(pipeline.sensitivity and pipeline.sensitivity.precision)
    groups = [f"{group} ({', '.join(names)})" for group, names in factors_of(pipeline).items() if names != [group]]
    facts = {
        "Set": ", ".join(f"{name} = {setting(value)}" for name, value in pipeline.set.items()),
        "Fit": "comes first, and is not in the time below. The table shows the priors" * bool(pipeline.fit),
        "Groups": ", ".join(groups),
        "Correlated": ", ".join(f"{a} with {b} ({rho:g})" for (a, b), rho in correlated_pairs(pipeline).items()),
        "Rows": f"{rows:,}" + f", and {least}{more:,} more in a companion design for Sobol indices" * bool(more),
        "Time": f"{_duration(seconds)} on {workers} worker{'s' * (workers > 1)}, after start-up and compilation",
        "Disk": f"about {byte_size(disk)}",
    }
    print(plain(f"{pipeline.name}: {design_in_words(pipeline)}"), "", *_quantiles(pipeline, design), "", sep="\n")
    print(*columns([[title, text] for title, text in facts.items() if text], "<"), sep="\n", flush=True)
    note(*evaluator.notes, "Nothing was written.")


def _companion_rows(pipeline: Pipeline, evaluator: Evaluator) -> int:
    from sweep.results.sensitivity.companion import first_base, usual_base
    from sweep.study.designs.saltelli import rows_per_base
    from sweep.study.sensitivity import method_for, needs_companion

    asked = pipeline.sensitivity
    if asked is None or method_for(pipeline, asked) != "sobol" or not needs_companion(pipeline, asked):
        return 0
    per_base = rows_per_base(pipeline, asked.second_order or pipeline.design.second_order)
    wanted = list(asked.outputs) or [variable.name for variable in evaluator.variables if variable.role == "output"]
    return per_base * first_base(asked, usual_base(evaluator.space.samples, per_base, evaluator, wanted))


def _quantiles(pipeline: Pipeline, design: Design) -> list[str]:
    import numpy as np

    from sweep.study.designs.distributions import Marginal
    from sweep.study.designs.grid import levels_of

    shares, rows = np.array(_SHARES), [["parameter", "distribution", "min", *(f"{s:.0%}" for s in _SHARES), "max"]]
    levels, samples = levels_of(pipeline), design.space.samples
    if pipeline.design.method == "morris":
        levels = {name: Marginal(spec).spaced(pipeline.design.levels or 4) for name, spec in pipeline.vary.items()}
    if pipeline.design.method == "table":
        starts = range(0, samples, max(100, samples * 100 // _TABLE_ROWS))
        listed = np.hstack([design.block(start, min(start + 100, samples)) for start in starts])
    for k, (name, (low, high)) in enumerate(design.space.extents.items()):
        if pipeline.fit and name not in pipeline.vary:
            continue
        if (spec := pipeline.vary.get(name)) and spec.labels:
            rows.append([name, plain(", ".join(str(spec.labels[int(code)]) for code in spec.values or ())), *[""] * 7])
            continue
        if name in levels:
            kind, values = f"{len(levels[name])} levels", np.quantile(levels[name], shares, method="inverted_cdf")
        elif (spec := pipeline.vary.get(name)) is None:
            kind, values = "table", np.quantile(listed[k], shares)
        else:
            kind, values = spec.dist, (marginal := Marginal(spec)).transform(shares.copy())
            if not marginal.is_bounded:
                low = spec.low if spec.low is not None else -math.inf if kind in ("normal", "truncnormal") else 0
                high = math.inf if spec.high is None else high
        rows.append([name, kind, *map(figure, (low, *values, high))])
    return columns(rows, "<<>")


def _seconds_per_row(design: Design, evaluator: Evaluator) -> float:
    """From ever more rows, taken from several parts since a design may be in order."""
    import numpy as np

    rows = design.space.samples
    if evaluator.measured_seconds > _TRIAL_SECONDS / 10:
        return evaluator.measured_seconds
    evaluator(design.block(0, 1))  # loads the compiled code
    count = 1
    while True:
        began = time.perf_counter()
        starts = np.unique(np.linspace(0, rows - count, 4).astype(int)).tolist()
        evaluator(np.hstack([design.block(start, start + count) for start in starts]))
        spent = time.perf_counter() - began
        if spent > _TRIAL_SECONDS or count >= min(rows, 2**15):
            return spent / (count * len(starts))
        count = min(4 * count, rows, 2**15)


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1)):
        if seconds >= 1.5 * length:
            return f"about {seconds / length:,.0f} {unit}"
    return "a second or less"
