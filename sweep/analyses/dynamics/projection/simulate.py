"""The replicates of one case of a map or a noisy ODE, as a table."""

import numpy as np
import pandas as pd

from sweep.analyses.dynamics.projection.projector import Cases, Projector, Question
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.model.checks import reachable_names
from sweep.model.definition import Model, dependencies
from sweep.model.elements import canonical
from sweep.model.kinds import kind_of
from sweep.status import EXPLANATIONS, Status

BANDS = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}

_MOST_VALUES = 10**8  # quantiles need every replicate, and this is 800 MB


def projected(
    model: Model, until: float, points: int, replicates: int | None, seed: int, max_step: float | None, max_steps: int
) -> pd.DataFrame:
    """One run; or, given `replicates`, each column's mean, its standard error and its quantiles."""
    kind, columns = kind_of(model), [*model.states, *model.outputs]
    steps = min(int(until - kind.start + 1e-9), max_steps + 1)
    times = np.linspace(kind.start, *((kind.start + steps, steps + 1) if kind.discrete else (until, points)))
    if (replicates or 1) * len(times) * len(columns) > _MOST_VALUES:
        raise SweepError(f"replicates: the runs would hold over {_MOST_VALUES:,} values. Ask for fewer, or sweep them.")
    question = Question(until, times.tolist(), list(model.outputs), max_step=max_step, max_steps=max_steps)
    paths = _paths(Projector(model, [], question), replicates or 1, seed)
    broken = ~np.isfinite(paths[:, : len(model.states)]).all(axis=(1, 2))
    rows = int(np.argmax(broken)) if broken.any() else len(times)
    status = Status.OK if rows == len(times) else Status.BLOW_UP if np.isinf(paths[rows]).any() else Status.UNDEFINED
    notes = _emptied(model, times[:rows], paths[:rows])
    if status != Status.OK:
        notes.append(f"The table stops early: by t = {times[rows]:.7g} {EXPLANATIONS[status]}. Check the equations.")
    paths[times >= kind.end, len(model.states) :] *= _known_past_the_series(model)[:, None]
    table = pd.DataFrame({"t": times[:rows]} | _columns(columns, paths[:rows], summarised=replicates is not None))
    table.attrs = {"status": status.name.lower(), "notes": notes}
    return table


def _paths(projector: Projector, replicates: int, seed: int) -> Floats:
    """Shaped (time, column, replicate)."""
    case, name = Cases(np.empty((0, 1)), np.zeros(1, np.int64), seed), projector.model.name
    if not projector.is_valid(case)[0]:
        raise SweepError(f"{name}: a noise needs an sd of 0 or more, and an autocorrelation from -1 to 1.")
    if not (refinement := int(projector.refinements(case, replicates)[0])):
        raise SweepError(f"{name}: {EXPLANATIONS[Status.STEP_BUDGET]}. Raise --max-steps, or shorten the run.")
    pieces = (range(first, min(first + projector.piece, replicates)) for first in range(0, replicates, projector.piece))
    found = [found["paths"][:, :, 0] for piece in pieces for _, found in projector.pieces(case, piece, refinement)]
    return np.concatenate(found, axis=-1)


def _known_past_the_series(model: Model) -> Floats:
    """1 for each output that needs no series, and NaN for the others: next year's catch is not in the file."""
    ended = {name for name, series in model.series.items() if series.after is None}
    used = [reachable_names([output.value], dependencies(model)) for output in model.outputs.values()]
    return np.array([np.nan if names & ended else 1.0 for names in used])


def _emptied(model: Model, times: Floats, paths: Floats) -> list[str]:
    notes = []
    for j, name in enumerate(model.states):
        empties = (paths[1:, j] == 0) & (paths[:-1, j] > 0)
        if empties.any() and paths.shape[2] == 1:
            notes.append(f"{name} reaches 0 at t = {times[1 + np.argmax(empties[:, 0])]:.7g}.")
        elif empties.any():
            notes.append(f"{name} reaches 0 in {empties.any(axis=0).sum():,} of {paths.shape[2]:,} replicates.")
    return notes


def _columns(names: list[str], paths: Floats, *, summarised: bool) -> dict[str, Floats]:
    table, count = {}, paths.shape[2]
    with np.errstate(all="ignore"):
        for j, name in enumerate(names):
            table[name] = mean = paths[:, j].mean(axis=1)
            if summarised:
                table[f"{name}_se"] = np.sqrt(((paths[:, j] - mean[:, None]) ** 2).sum(axis=1) / (count - 1) / count)
                quantiles = np.quantile(paths[:, j], list(BANDS.values()), axis=1)
                table |= {f"{name}_{band}": row for band, row in zip(BANDS, quantiles, strict=True)}
    return {canonical(name): column for name, column in table.items()}
