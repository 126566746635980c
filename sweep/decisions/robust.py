"""One setting of the controls for all the uncertain cases: search on some, then check on fresh ones.

This is the sample average approximation of a chance-constrained programme (Luedtke and Ahmed, 2008, SIAM Journal on
Optimization 19, 674-699). Every setting meets the same cases, so its mean return and its risk are repeatable.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from itertools import product

import numpy as np
import xarray as xr
from scipy import stats
from scipy.optimize import minimize

from sweep.analyses.harvest.answers import Entry, assembled, entry, named, steady_answer
from sweep.analyses.harvest.problem import free_controls, pose
from sweep.analyses.harvest.tables import mean_of
from sweep.arrays import Floats
from sweep.decisions.cases import Cases, Drawn, Draws, Goal
from sweep.errors import SweepError
from sweep.execution.local import in_threads
from sweep.model.elements import canonical
from sweep.results.statistics.intervals import clopper_pearson_interval, student_interval
from sweep.study.pipeline import Pipeline, fixed_model

MEASURES = ("value", "value_low", "value_high", "risk", "risk_low", "risk_high")

_LIMITS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)  # along the trade-off
_RETREATS = 3  # evaluations that may bring a row of it back under its limit
_AT_REST = {"mean_catch": "yield", "present_value": "net_revenue"}  # a projection's objectives, at an equilibrium
_SIDES = {1: 65, 2: 17, 3: 7, 4: 4, 5: 3}  # of the first grid, by the number of controls; else 2
Point = tuple[float, ...]  # in the unit cube


def robust_answer(pipeline: Pipeline, goal: Goal, samples: int | None, draws: Draws | None = None) -> xr.Dataset:
    model, risk = fixed_model(pipeline), goal.limit
    cases = Cases(pipeline, free_controls(model, pipeline.set), goal, samples, draws)
    chosen, others = _search(cases, risk)
    settings = dict(sorted({**others, risk: chosen}.items()))
    trade_off = np.array([[*setting, *_checked(cases, setting)] for setting in settings.values()])
    names, m = [*cases.controls, *MEASURES], len(chosen)
    own, nominal = trade_off[list(settings).index(risk)], _nominal(cases, pipeline)
    entries = [
        *named({name: model.parameters[name] for name in cases.controls}, chosen, "control"),
        *_expectations(cases, chosen),
        *(entry(name, number, "result") for name, number in zip(MEASURES, own[m:], strict=True)),
        *(entry(f"nominal_{name}", number, "nominal") for name, number in zip(names, nominal, strict=True)),
        entry("limit", list(settings), "limit", "greatest risk allowed", dim="limit"),
        *(entry(f"trade_off_{x}", row, "trade_off", dim="limit") for x, row in zip(names, trade_off.T, strict=True)),
    ]
    sizes = {"samples": len(cases.main), "fresh_samples": len(cases.fresh)}
    others_risks = {x: row[m + MEASURES.index("risk")] for x, row in zip(settings, trade_off, strict=True) if x != risk}
    notes = [*_verdicts(cases, risk, own[m:], nominal[m:]), *_overshoots(others_risks)]
    notes += [*cases.notes, *cases.evaluator.notes]
    question = {"objective": goal.objective, "limit": risk, "seed": pipeline.design.seed}
    question |= {"safe": goal.safe} if goal.safe else {"risk_of": goal.risk_of}
    return assembled(entries, model=model.name, policy="robust", **question, **sizes, notes=notes)


def _search(cases: Cases, risk: float) -> tuple[Floats, dict[float, Floats]]:
    """The setting for `risk`, and rougher ones for other limits."""
    m = len(cases.controls)
    side = _SIDES.get(m, 2)
    pilot, main = (ChanceConstrained(partial(_score, cases, drawn)) for drawn in (cases.pilot, cases.main))
    pilot.evaluate_all(list(product(np.linspace(0, 1, side).tolist(), repeat=m)))
    if not any(mean for mean, _ in pilot.known.values()):
        raise SweepError(f"{cases.objective} is 0 in every case, whatever the controls. Choose another objective.")
    limits = sorted({*_LIMITS, risk}, reverse=True)
    for limit in limits:
        # Roughly: the pilot's few cases cannot place an optimum better.
        pilot.improve(limit, min(0.5 / (side - 1), 0.2), 2e-3)
    tightened = _tightened_limit(risk, len(cases.main))
    main.evaluate_all(list({pilot.best(share * risk) for share in (0, 0.5, 0.8, 0.9, 1, 1.2)}))
    for radius in (0.03, 0.01):
        best = main.improve(tightened, radius, 3e-4)  # finer than the sampling error of the risk
    if (least := main(best)[1]) > risk:
        setting = ", ".join(f"{u} = {v:.4g}" for u, v in zip(cases.controls, _setting(cases, best), strict=True))
        raise SweepError(
            f"no setting of the controls was found with a risk of at most {risk:g}. The least is {least:.3g}, "
            f"at {setting}. Allow more risk, or ask less in the condition."
        )
    rough = {limit: pilot.best(limit) for limit in limits if pilot(pilot.best(limit))[1] <= limit}
    others = {limit: point for limit, point in rough.items() if point != rough.get(risk)}
    points = _held_to_limits(main, others, len(cases.main))
    return _setting(cases, best), {limit: _setting(cases, p) for limit, p in points.items() if p != best}


def _held_to_limits(main: "ChanceConstrained", rough: dict[float, Point], count: int) -> dict[float, Point]:
    """The pilot's points, drawn back until the main cases put each under its limit. A point keeps its tightest."""
    main.evaluate_all(list(set(rough.values()) - main.known.keys()))
    for limit, beyond in sorted(rough.items()):
        allowed = _tightened_limit(limit, count)
        within = main.best(allowed)
        for _ in range(_RETREATS):
            (mean, low), (more, high) = main(within), main(beyond)
            if not low < 0.98 * allowed < allowed < high or more <= mean:
                break
            share = (0.99 * allowed - low) / (high - low)  # false position, aimed just inside
            point = tuple(np.clip(np.add(within, share * np.subtract(beyond, within)), 0, 1).tolist())
            within, beyond = (point, beyond) if main(point)[1] <= allowed else (within, point)
    found = {main.best(_tightened_limit(limit, count)): limit for limit in sorted(rough, reverse=True)}
    return {limit: point for point, limit in found.items() if main(point)[1] <= _tightened_limit(limit, count)}


def _setting(cases: Cases, point: Point | Floats) -> Floats:
    """Finer towards the lower bounds, since upper ones are often generous."""
    low, high = np.array(list(cases.controls.values())).T
    return low + (high - low) * np.asarray(point) ** 1.5


def _score(cases: Cases, drawn: Drawn, point: Floats) -> tuple[float, float]:
    performance = cases.performance(_setting(cases, point), drawn)
    return cases.goal.sense * float(performance.returns.mean()), float(performance.risks.mean())


def _tightened_limit(risk: float, count: int) -> float:
    """The greatest share of failures among `count` cases that puts the true risk below `risk` at 95% confidence."""
    return max(stats.binom.ppf(0.05, count, risk) - 1, 0) / count if risk < 1 else 1.0


def _checked(cases: Cases, setting: Floats) -> list[float]:
    """MEASURES on the fresh cases, with 95% intervals: Student's for a mean, Clopper and Pearson's for a share."""
    performance, count = cases.performance(setting, cases.fresh), max(len(cases.fresh) * cases.weight, 2)
    value, risk = (
        student_interval(values.mean(), values.std(ddof=1) / np.sqrt(count), count - 1)
        for values in (performance.returns, performance.risks)
    )
    if np.isin(performance.risks, (0, 1)).all():
        risk = clopper_pearson_interval(float(performance.risks.mean()), count)
    return [*value, *np.maximum(risk, 0)]


def _expectations(cases: Cases, setting: Floats) -> list[Entry]:
    """The mean of each state and output, over the fresh cases that have one."""
    model, stored = cases.model, {variable.name for variable in cases.evaluator.variables}
    groups: dict[str, Collection[str]] = {"state": model.states, "output": model.outputs}
    if (table := cases.evaluator.pipeline.trajectory) and table.is_projection(model):
        measures = [v for v in cases.evaluator.variables if v.status in ("status", "trajectory_status")]
        finals = [canonical(f"{name}_final") for name in model.states]
        groups = {"state": finals, "output": [v.name for v in measures if v.role == "output"]}
    names = tuple(name for group in groups.values() for name in group if name in stored)
    performance = cases.performance(setting, cases.fresh, names)
    if performance.unanswered:
        share = performance.unanswered / len(performance.risks)
        cases.notes.append(f"{share:.2%} of the cases have no {cases.objective}. They earn 0 and count as failures.")
    defined = {name: performance.results[name][np.isfinite(performance.results[name])] for name in names}
    means = {name: values.mean() if len(values) else np.nan for name, values in defined.items()}
    return [entry(x, means[x], role, f"mean of {x}") for role, group in groups.items() for x in group if x in means]


def _nominal(cases: Cases, pipeline: Pipeline) -> Floats:
    """The controls that are best at the model's own values, and their MEASURES."""
    objective = (
        cases.objective if cases.objective in cases.model.outputs else _AT_REST.get(cases.objective, cases.objective)
    )
    if pipeline.fit:  # the model's own values were only a guess
        return np.full(len(cases.controls) + len(MEASURES), np.nan)
    try:
        answer = steady_answer(pose(cases.model, "mey", held=pipeline.set, objective=objective))
    except SweepError as error:
        cases.notes.append(f"There is no nominal optimum to compare with: {error}")
        return np.full(len(cases.controls) + len(MEASURES), np.nan)
    setting = np.array([float(answer[name]) for name in cases.controls])
    return np.array([*setting, *_checked(cases, setting)])


def _verdicts(cases: Cases, limit: float, own: Floats, nominal: Floats) -> Iterator[str]:
    (value, *_, risk, low, high), count = own, len(cases.fresh)
    verdict = "which confirms the limit of"
    if high > limit:
        verdict = "which breaks the limit of" if low > limit else "too close to call against the limit of"
    advice = f" {cases.remedy}" if high > limit > 0 else ""
    yield (
        f"On {count:,} fresh cases the risk is {risk:.2%} (95% interval {low:.2%} to {high:.2%}), "
        f"{verdict} {100 * limit:g}%.{advice}"
    )
    if np.isfinite(nominal[0]):
        yield (
            f"The nominal optimum would risk {nominal[3]:.2%}, and its {mean_of(cases.objective)} is {nominal[0]:.4g} "
            f"against {value:.4g}."
        )


def _overshoots(risks: dict[float, float]) -> Iterator[str]:
    if over := [f"{risk:.2%} against {100 * limit:g}%" for limit, risk in risks.items() if risk > limit]:
        yield f"On the fresh cases the trade-off is over its limit in some rows: {', '.join(over)}."


class ChanceConstrained:
    """The greatest mean return under a limit on the risk. It remembers both, for each point that it has evaluated."""

    def __init__(self, score: Callable[[Floats], tuple[float, float]]) -> None:
        self._score = score
        self.known: dict[Point, tuple[float, float]] = {}

    def __call__(self, where: Iterable[float]) -> tuple[float, float]:
        point = tuple(min(max(float(share), 0.0), 1.0) for share in where)
        if point not in self.known:
            self.known[point] = self._score(np.array(point))
        return self.known[point]

    def evaluate_all(self, points: list[Point]) -> None:
        scores = in_threads(lambda k, _: self._score(np.array(points[k])), [(k, k + 1) for k in range(len(points))])
        self.known.update(zip(points, scores, strict=True))

    def best(self, limit: float) -> Point:
        """Within the limit if any point is, and else the nearest to it. The lesser controls win a tie."""
        return min(self.known, key=lambda p: (max(self.known[p][1], limit), -self.known[p][0], self.known[p][1], p))

    def improve(self, limit: float, radius: float, precision: float) -> Point:
        """COBYLA (Powell, 1994) from the best point so far. It may end beyond the limit, so bisection follows."""
        start = self.best(limit)
        # A start that earns almost nothing must not set the scale.
        scale = max(abs(self(start)[0]), 1e-3 * max(abs(mean) for mean, _ in self.known.values()), 1e-300)
        minimize(
            lambda point: -self(point)[0] / scale,
            start,
            method="COBYLA",
            bounds=[(0, 1)] * len(start),
            # Roots make the tail of a distribution more nearly straight, and COBYLA's models are linear.
            constraints={"type": "ineq", "fun": lambda point: np.sqrt(limit) - np.sqrt(self(point)[1])},
            options={"rhobeg": radius, "tol": precision, "maxiter": 20 + 30 * len(start)},
        )
        for _ in range(12):  # enough to halve the whole cube down to `precision`
            best = self.best(limit)
            higher = [point for point, (mean, _) in self.known.items() if mean > self(best)[0]]
            nearest = min(higher, key=lambda point: float(np.abs(np.subtract(point, best)).max()), default=best)
            if np.abs(np.subtract(nearest, best)).max() < 0.1 * precision:
                break
            self(np.add(best, nearest) / 2)
        return self.best(limit)
