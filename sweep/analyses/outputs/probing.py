"""Try a user's function on a few rows, alone, again and together, to learn how it must be called and what it returns.

A sample alone is the truth. The function gets many samples at once only if that gives each the same results.
"""

import socket
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from sweep.analyses.base import UNREPEATABLE
from sweep.analyses.outputs.calling import Caller, Way, by_sample
from sweep.analyses.outputs.returned import TIME_NAMES, Output, Outputs
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.model.function import described

_FEWEST, _MOST = 3, 24  # rows that are tried alone: the fewest for a slow function
_SECONDS = 0.1  # after which no more than the fewest are tried
_RTOL = 1e-9  # far above the last digits, which depend on the length of an array, and far below any real change

Form = dict[str, tuple[tuple[int, ...], bool, tuple[Any, ...]]]  # of each output: shape, whether yes or no, axes


@dataclass(frozen=True)
class Probed:
    way: Way
    vectorised: bool
    form: Form
    seconds: float  # for a sample
    row: Floats  # one that was tried, shaped (parameter, 1)
    example: Outputs  # its results
    host: str
    notes: tuple[str, ...] = ()
    unrepeatable: str = ""  # if it has random numbers of its own, a sentence that says so
    tags: tuple[str, ...] = ()  # outputs that are one whole number for every row, as the number of a process or job is
    mixes: bool = False  # it takes arrays, but a sample's results then depend on the others

    def on_arrays(self) -> "Probed":
        """As version 0.1 called every function."""
        return replace(self, way=replace(self.way, values="arrays"), vectorised=True)


@dataclass
class _Trial:
    """Some rows, each evaluated alone. `results` have a first axis of one sample."""

    way: Way
    rows: list[Floats]
    results: list[Outputs]
    seconds: float
    errors: list[BaseException]


def evaluated(call: Caller, way: Way, values: Floats, stream: int = 0, seed: int = 0) -> Outputs:
    """With the samples along the first axis, whatever the way."""
    outputs = call(way, values, stream, seed)
    if way.values == "arrays":
        return by_sample(outputs, values.shape[1])
    return {name: Output(output.values[None], output.axes) for name, output in outputs.items()}


def form_of(outputs: Outputs) -> Form:
    return {name: (values.shape[1:], values.dtype.kind == "b", axes) for name, (values, axes) in outputs.items()}


def agree(found: Outputs, expected: Outputs, rtol: float = _RTOL) -> bool:
    def close(one: Any, other: Any) -> bool:
        scale = np.abs(other, where=np.isfinite(other), out=np.zeros(other.shape)).max()  # for sums that cancel
        return one.shape == other.shape and np.allclose(one, other, rtol, 1e-3 * rtol * scale, equal_nan=True)

    return found.keys() == expected.keys() and all(
        close(found[name].values.astype(float), expected[name].values.astype(float)) for name in found
    )


def probe(call: Caller, examples: Floats) -> Probed:
    """`examples` are rows of the design, shaped (parameter, sample)."""
    rows = [examples[:, [k]] for k in np.random.default_rng(0).permutation(examples.shape[1])]
    failed: list[_Trial] = []
    for some in (rows[:_FEWEST], rows[_FEWEST:]):  # a wrong way may be slow to fail, so all ways try a few rows first
        for arguments in ("named", "matrix") if call.may_take_matrix else ("named",):
            if found := _in_best_way(call, Way(arguments, "arrays"), some, rows, failed):
                return found
    raise SweepError(_why_nothing_works(call, failed))


def _in_best_way(
    call: Caller, way: Way, first: list[Floats], rows: list[Floats], failed: list[_Trial]
) -> Probed | None:
    """Vectorised if that is right; else on numbers; else on arrays of one sample."""
    on_numbers = replace(way, values="numbers")
    if call.model.random:
        trial = _alone(call, on_numbers, first, rows, failed) or _alone(call, way, first, rows, failed)
        return _judged(call, trial) if trial else None
    together, singly = _together(call, way, first), None
    if together and (singly := _alone(call, way, first, rows, failed)):
        probed = _judged(call, singly)
        if probed.unrepeatable or (probed := _if_vectorised(call, singly, probed)).vectorised or probed.unrepeatable:
            return probed
    trial = _alone(call, on_numbers, first, rows, failed)
    if trial is None and singly is None and (singly := _alone(call, way, first, rows, failed)):
        return _if_vectorised(call, singly, _judged(call, singly))  # together, one of the rows raised
    if (trial := trial or singly) is None:
        return None
    probed = _judged(call, trial)
    note = f"{call.model.name} mixes up samples that it is given together, so it is called for one at a time."
    return replace(probed, notes=(*probed.notes, note), mixes=True) if singly and not probed.unrepeatable else probed


def _together(call: Caller, way: Way, rows: list[Floats]) -> bool:
    """Whether it takes arrays at all: those of a few rows, or else copies of one, since another may be at fault."""
    for values in (np.hstack(rows), *(np.hstack([row, row]) for row in rows[:_FEWEST])) if rows else ():
        for integers in (True, False) if call.whole else (True,):
            try:
                call(replace(way, integers=integers), values, 0, 0)
            except (Exception, SystemExit):
                continue
            return True
    return False


def _alone(call: Caller, way: Way, first: list[Floats], rows: list[Floats], failed: list[_Trial]) -> _Trial | None:
    """None if it fails on each of the `first` rows. Else it goes on through `rows`, for as long as time allows."""
    trial, began = _Trial(way, [], [], np.inf, []), perf_counter()
    for k, row in enumerate([*first, *(row for row in rows if not any(row is one for one in first))]):
        enough = len(trial.rows) >= (_FEWEST if perf_counter() - began > _SECONDS else _MOST)
        if enough or (k >= len(first) and not trial.rows):
            break
        try:
            start = perf_counter()
            trial.results.append(call(way, row, 0, 0))
            trial.rows.append(row)
            trial.seconds = min(trial.seconds, perf_counter() - start)
        except (Exception, SystemExit) as error:
            trial.errors.append(error)
    try:
        if trial.rows:
            return _with_times(call, trial)
    except SweepError as error:
        trial.errors.insert(0, error)
    failed.append(trial)
    return _alone(call, replace(way, integers=False), first, rows, failed) if call.whole and way.integers else None


def _with_times(call: Caller, trial: _Trial) -> _Trial:
    """An output holds times if its name or its place says so, and it is the same rising series in most samples."""
    way, first = trial.way, trial.results[0]
    for name in (name for name in (*TIME_NAMES, f"{call.stem}1") if name in first and first[name].values.ndim == 1):
        series = Counter(tuple(result[name].values.ravel().tolist()) for result in trial.results if name in result)
        ((times, count),) = series.most_common(1)
        lengths = {n for result in trial.results for key in result if key != name for n in result[key].values.shape}
        if len(times) > 1 and 2 * count > len(trial.results) and (np.diff(times) > 0).all() and len(times) in lengths:
            way = replace(way, time=name)
            break
    results = [call.timed(result, way) for result in trial.results]
    if way.values == "arrays":
        return replace(trial, way=way, results=[by_sample(result, 1) for result in results])
    results = [{name: Output(o.values[None], o.axes) for name, o in result.items()} for result in results]
    return replace(trial, way=way, results=results)


def _judged(call: Caller, trial: _Trial) -> Probed:
    """As a function of one sample. Rows of an unusual form leave the trial."""
    name, forms = call.model.name, [form_of(result) for result in trial.results]
    usual = max(forms, key=forms.count)
    if 2 * forms.count(usual) <= len(forms) and len(forms) > 1:
        raise SweepError(
            f"{name} does not always return the same outputs, shapes and times. Make it do so: give solve_ivp a fixed"
            " t_eval, say, and return NaN for what has no value."
        )
    trial.rows = [row for row, form in zip(trial.rows, forms, strict=True) if form == usual]
    trial.results = [result for result, form in zip(trial.results, forms, strict=True) if form == usual]
    notes = [f"{name} {_told(error)}. Such samples have the status solver_failed." for error in trial.errors[:1]]
    if trial.way.arguments == "matrix":
        notes.append(f"{name} is given the parameters as one array, in the order {', '.join(call.varied)}.")
    row, example = trial.rows[0], trial.results[0]
    probed = Probed(trial.way, False, usual, trial.seconds, row, example, socket.gethostname(), tuple(notes))
    probed = replace(probed, tags=tuple(name for name in example if _is_tag(name, trial.results)))
    if not all(_again(call, trial.way, trial)):
        return _unrepeatable(call, probed, "gives other results each time that it is called")
    if call.whole and trial.way.integers and trial.way.arguments == "named":
        as_floats = replace(trial.way, integers=False)
        if not all(_again(call, as_floats, trial, numbers_only=True)):  # integers overflow, or truncate an array
            trial.way, trial.results = as_floats, [evaluated(call, as_floats, row) for row in trial.rows]
            note = f"{name} gives other results for whole numbers as int than as float, so it gets them as float."
            return replace(probed, way=as_floats, example=trial.results[0], notes=(*notes, note))
    return probed


def _is_tag(name: str, results: list[Outputs]) -> bool:
    values = np.unique([result[name].values for result in results]).astype(float)
    return len(results) > 1 and len(values) == 1 and values[0].is_integer()


def _again(call: Caller, way: Way, trial: _Trial, *, numbers_only: bool = False) -> Iterator[bool]:
    """Whether each row gives the same results in that way, if it gives any. A slow function repeats only one."""
    for row, result in list(zip(trial.rows, trial.results, strict=True))[: max(1, int(_SECONDS / trial.seconds))]:
        try:
            again = evaluated(call, way, row)
        except (Exception, SystemExit):
            continue
        names = [name for name in result if not numbers_only or result[name].values.dtype.kind != "b"]
        yield agree({name: again[name] for name in names if name in again}, {name: result[name] for name in names})


def _if_vectorised(call: Caller, trial: _Trial, probed: Probed) -> Probed:
    """`probed`, for many samples at a time if that changes no result."""
    rows, results = [*trial.rows, trial.rows[0]], [*trial.results, trial.results[0]]
    expected = {
        name: Output(np.concatenate([result[name].values for result in results]), output.axes)
        for name, output in results[0].items()
    }
    try:
        start = perf_counter()
        outputs = call(trial.way, np.hstack(rows), 0, 0)
        seconds, found = (perf_counter() - start) / len(rows), by_sample(outputs, len(rows))
    except (Exception, SystemExit):
        return probed
    if probed.unrepeatable or form_of(found) != probed.form:
        return probed
    first, last = ({name: Output(o.values[k, None], o.axes) for name, o in found.items()} for k in (0, -1))
    if not agree(first, last):
        return _unrepeatable(call, replace(probed, vectorised=True), "gives other results for copies of one sample")
    # A function that catches its own errors may answer any array with a constant.
    answers = any(values.ndim and np.isfinite(values).any() for values, _ in outputs.values())
    return replace(probed, vectorised=True, seconds=seconds) if answers and agree(found, expected) else probed


def _unrepeatable(call: Caller, probed: Probed, how: str) -> Probed:
    remedy = "Draw every random number from it" if call.model.random else "If it draws random numbers, give it the"
    remedy += "." if call.model.random else " argument `rng`, a NumPy Generator, and draw them from that."
    start = f"{call.model.name} {how}{', with the same `rng`' * call.model.random}."
    note = f"Warning: {start} {UNREPEATABLE} {remedy}"
    return replace(probed, unrepeatable=f"{start} {remedy}", notes=(*probed.notes, note))


def _told(error: BaseException) -> str:
    return str(error).rstrip(".") if isinstance(error, SweepError) else f"raised {described(error)}"


def _why_nothing_works(call: Caller, failed: list[_Trial]) -> str:
    """What it returned tells more than what it raised. Of those, each way's own is told, since any may be the meant."""
    name, errors = call.model.name, [(trial.way, trial.errors[0]) for trial in failed if trial.errors]
    errors.sort(key=lambda pair: pair[0].values != "numbers")
    if refusals := [error for _, error in errors if isinstance(error, SweepError)]:
        return f"{name} {refusals[0]}"
    told: dict[str, str] = {}
    for way, error in errors:
        given = way.values if not call.bundle else "a dict" if way.arguments == "named" else f"X as {way.values}"
        if way.integers and given not in told.values():
            told.setdefault(described(error), given)
    causes = ". ".join(f"Given {given}: {text}" if len(told) > 1 else text for text, given in told.items())
    if call.bundle and (lacking := [key for key in call.held if key not in call.model.arguments]):
        causes += f". If it takes a matrix, that has no column for {lacking[0]}: vary it over one value instead"
    return f"{name} failed on every sample tried. {causes}."
