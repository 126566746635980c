"""One setting of the controls for all the uncertain cases: search on some, then check on fresh ones."""

from collections.abc import Collection, Iterator
from functools import partial
from itertools import product

import numpy as np
import xarray as xr
from scipy import stats

from sweep.analyses.harvest.answers import Entry, assembled, entry, named, steady_answer
from sweep.analyses.harvest.problem import free_controls, pose
from sweep.arrays import Floats
from sweep.decisions.cases import Cases
from sweep.decisions.chance import Landscape, Place
from sweep.errors import SweepError
from sweep.study.pipeline import Pipeline, fixed_model

SAMPLES = 20_000
MEASURES = ("value", "value_low", "value_high", "risk", "risk_low", "risk_high")

_LIMITS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)  # along the trade-off
_SIDES = {1: 65, 2: 17, 3: 7, 4: 4, 5: 3}  # of the first grid, by the number of controls; else 2


def robust_answer(pipeline: Pipeline, *, risk: float, safe: str, objective: str, samples: int) -> xr.Dataset:
    model = fixed_model(pipeline)
    cases = Cases(pipeline, free_controls(model, pipeline.set), objective, safe, samples)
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
    sizes = {"samples": cases.main.shape[1], "fresh_samples": cases.fresh.shape[1]}
    notes = [*_verdicts(cases, risk, own[m:], nominal[m:]), *cases.notes, *cases.evaluator.notes]
    question = {"objective": objective, "safe": safe, "limit": risk, "seed": pipeline.design.seed}
    return assembled(entries, model=model.name, policy="robust", **question, **sizes, notes=notes)


def _search(cases: Cases, risk: float) -> tuple[Floats, dict[float, Floats]]:
    """The setting for `risk`, and rougher ones for other limits."""
    m = len(cases.controls)
    side = _SIDES.get(m, 2)
    pilot, main = (Landscape(partial(_score, cases, drawn)) for drawn in (cases.pilot, cases.main))
    pilot.survey(list(product(np.linspace(0, 1, side).tolist(), repeat=m)))
    if not any(mean for mean, _ in pilot.known.values()):
        raise SweepError(f"{cases.objective} is 0 in every case, whatever the controls. Choose another objective.")
    limits = sorted({*_LIMITS, risk}, reverse=True)
    for limit in limits:
        pilot.improve(limit, min(0.5 / (side - 1), 0.2), 2e-3)
    cautious = _cautious(risk, cases.main.shape[1])
    main.survey(list({pilot.best(share * risk) for share in (0, 0.5, 0.8, 0.9, 1, 1.2)}))
    for radius in (0.03, 0.01):
        best = main.improve(cautious, radius, 3e-4)
    if (least := main(best)[1]) > risk:
        setting = ", ".join(f"{u} = {v:.4g}" for u, v in zip(cases.controls, _setting(cases, best), strict=True))
        raise SweepError(
            f"no setting of the controls was found with a risk of at most {risk:g}. The least is {least:.3g}, "
            f"at {setting}. Allow more risk, or ask less in the condition."
        )
    places: dict[Place, float] = {}
    for limit in limits:  # the tightest limit that each place meets
        if pilot(place := pilot.best(limit))[1] <= limit and place != pilot.best(risk):
            places[place] = limit
    return _setting(cases, best), {limit: _setting(cases, place) for place, limit in places.items()}


def _setting(cases: Cases, place: Place | Floats) -> Floats:
    """Finer towards the lower bounds, since upper ones are often generous."""
    low, high = np.array(list(cases.controls.values())).T
    return low + (high - low) * np.asarray(place) ** 1.5


def _score(cases: Cases, drawn: Floats, place: Floats) -> tuple[float, float]:
    fared = cases.fare(_setting(cases, place), drawn)
    return float(fared.returns.mean()), float(fared.failed.mean())


def _cautious(risk: float, count: int) -> float:
    """The greatest share of failures among `count` cases that puts the true risk below `risk` at 95% confidence."""
    return max(stats.binom.ppf(0.05, count, risk) - 1, 0) / count if risk < 1 else 1.0


def _checked(cases: Cases, setting: Floats) -> list[float]:
    """MEASURES on the fresh cases, with 95% intervals: Student's for the mean, Clopper and Pearson's for the risk."""
    fared, count = cases.fare(setting, cases.fresh), cases.fresh.shape[1]
    mean, half = fared.returns.mean(), stats.t.ppf(0.975, count - 1) * fared.returns.std(ddof=1) / np.sqrt(count)
    interval = stats.binomtest(int(fared.failed.sum()), count).proportion_ci()
    return [mean, mean - half, mean + half, fared.failed.mean(), interval.low, interval.high]


def _expectations(cases: Cases, setting: Floats) -> list[Entry]:
    """The mean of each state and output, over the fresh cases that have one."""
    model, stored = cases.model, {variable.name for variable in cases.evaluator.variables}
    groups: dict[str, Collection[str]] = {"state": model.states, "output": model.outputs}
    names = tuple(name for group in groups.values() for name in group if name in stored)
    fared = cases.fare(setting, cases.fresh, names)
    if fared.unanswered:
        share = fared.unanswered / len(fared.failed)
        cases.notes.append(f"{share:.2%} of the cases have no {cases.objective}. They earn 0 and count as failures.")
    defined = {name: fared.results[name][np.isfinite(fared.results[name])] for name in names}
    means = {name: values.mean() if len(values) else np.nan for name, values in defined.items()}
    return [entry(x, means[x], role, f"mean of {x}") for role, group in groups.items() for x in group if x in means]


def _nominal(cases: Cases, pipeline: Pipeline) -> Floats:
    """The controls that are best at the model's own values, and their MEASURES."""
    try:
        answer = steady_answer(pose(cases.model, "mey", held=pipeline.set, objective=cases.objective))
    except SweepError as error:
        cases.notes.append(f"There is no nominal optimum to compare with: {error}")
        return np.full(len(cases.controls) + len(MEASURES), np.nan)
    setting = np.array([float(answer[name]) for name in cases.controls])
    return np.array([*setting, *_checked(cases, setting)])


def _verdicts(cases: Cases, limit: float, own: Floats, nominal: Floats) -> Iterator[str]:
    (value, *_, risk, low, high), count = own, cases.fresh.shape[1]
    verdict = "which confirms the limit of"
    if high > limit:
        verdict = "which breaks the limit of" if low > limit else "too close to call against the limit of"
    advice = " Use more samples." if high > limit > 0 else ""
    yield (
        f"On {count:,} fresh cases the risk is {risk:.2%} (95% interval {low:.2%} to {high:.2%}), "
        f"{verdict} {100 * limit:g}%.{advice}"
    )
    if np.isfinite(nominal[0]):
        yield (
            f"The nominal optimum would risk {nominal[3]:.2%}, for a mean {cases.objective} of {nominal[0]:.4g} "
            f"against {value:.4g}."
        )
