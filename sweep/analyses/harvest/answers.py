"""The answer to a question about one model, as a Dataset with a variable for each name; or why there is none."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.analyses.harvest.outcomes import Outcome
from sweep.analyses.harvest.path import path_policy
from sweep.analyses.harvest.problem import Problem
from sweep.errors import SweepError
from sweep.io.schema import Described
from sweep.io.units import unit_attrs
from sweep.model.evaluate import is_valid
from sweep.model.kinds import kind_of
from sweep.status import EXPLANATIONS, Status

Entry = tuple[str, xr.Variable]

_GROWTH = {False: "largest real part of the eigenvalues", True: "logarithm of the largest modulus of a multiplier"}
_CHECKS = {
    "intervals": "intervals in the last mesh",
    "mesh_change": "relative change of the value at the last refinement",
    "integration_error": "relative difference between the optimiser's value and an integrator's",
    "replay_error": "relative difference between the optimiser's value and that of replaying its controls",
    "hamiltonian_gap": "what other controls would add to the Hamiltonian, relative to the value",
    "costate_error": "relative difference from the adjoint equations, integrated back from the horizon",
}


def entry(name: str, values: Any, role: str, about: str = "", unit: str = "", dim: str = "t") -> Entry:
    attrs = {"role": role, "long_name": about, "unit": unit} | unit_attrs(unit)
    return name, xr.Variable((dim,) * np.ndim(values), values, attrs)


def named(described: Mapping[str, Described], values: Iterable[Any], role: str) -> list[Entry]:
    return [entry(name, row, role, d.about, d.unit) for (name, d), row in zip(described.items(), values, strict=True)]


def assembled(entries: list[Entry], **attrs: Any) -> xr.Dataset:
    names = [name for name, _ in entries]
    if twice := [name for name in names if names.count(name) > 1]:
        raise SweepError(f"{attrs['model']}: {twice[0]!r} is also the name of a result. Rename it in the model.")
    return xr.Dataset(dict(entries), attrs=attrs)


def steady_answer(problem: Problem) -> xr.Dataset:
    from sweep.analyses.equilibria.listing import NOT_PROVEN
    from sweep.analyses.harvest.steady import SteadyPolicy

    model, n, policy = problem.model, len(problem.model.states), SteadyPolicy(problem, {})
    optima = policy.solve(np.empty((0, 1)))
    outcome, several, point, costate, max_real, outputs = (array[0] for array in optima.answers)
    if outcome == Outcome.NOT_COMPUTED:
        raise SweepError(f"{model.name}: {EXPLANATIONS[Status(optima.status[0])]}. Check the equations.")
    if outcome != Outcome.FOUND:
        raise SweepError(f"{model.name}: {_reason(Outcome(outcome), problem)}")
    lost = [name for name, size in zip(model.states, point, strict=False) if size == 0]
    about = f"present value of {problem.objective}" if problem.kind == "discounted" else problem.objective
    entries = [
        *_coordinates(problem, point[n:], point[:n], None if problem.kind == "open-access" else costate, outputs),
        entry("value", optima.value[0], "result", about),
        entry("stable", max_real < 0, "result", "the equilibrium is stable under constant controls"),
        entry("max_real", max_real, "result", _GROWTH[kind_of(model).discrete]),
    ]
    notes = [*_steady_notes(problem, point, max_real, lost, several)]
    notes += _without_noise(problem)
    notes += [] if policy.solver.proven_complete else [NOT_PROVEN]
    question = {"model": model.name, "policy": problem.kind, "objective": problem.objective}
    return assembled(entries, **question, lost=lost, notes=notes)


def path_answer(problem: Problem) -> xr.Dataset:
    from sweep.analyses.harvest.path.search import NoPath

    model, policy = problem.model, path_policy(problem)
    try:
        path = policy.solve(model.values)
    except NoPath as none:
        raise SweepError(f"{model.name}: {none.detail or _reason(none.outcome, problem)}") from None
    today = np.array([model.values[name] for name in problem.controls])
    runs = {"constant": today, "best_constant": path.best_constant[0] if path.best_constant else today * np.nan}
    entries = [
        entry("t", path.t, "time", "time"),
        *_coordinates(problem, path.controls, path.states, path.costates, path.outputs),
        entry("value", path.value, "result", f"present value of {problem.objective}"),
        *(entry(name, value, "check", _CHECKS[name]) for name, value in path.checks.items()),
    ]
    for role, controls in runs.items():
        run = policy.constant(model.values, path.t, controls)
        states = run.states if run else np.full_like(path.states, np.nan)
        pairs = [*zip(problem.controls, controls, strict=True), *zip(model.states, states, strict=True)]
        entries += [entry(f"{role}_{x}", row, role) for x, row in [*pairs, ("value", run.value if run else np.nan)]]
    notes = [*_path_notes(problem, path.checks), *_without_noise(problem)]
    return assembled(entries, model=model.name, policy="path", objective=problem.objective, notes=notes)


def _coordinates(problem: Problem, controls: Any, states: Any, costates: Any, outputs: Any) -> list[Entry]:
    model = problem.model
    prices = [] if costates is None else zip(model.states, costates, strict=True)
    return [
        *named({name: model.parameters[name] for name in problem.controls}, controls, "control"),
        *named(model.states, states, "state"),
        *(entry(f"costate_{name}", price, "costate", f"shadow price of {name}") for name, price in prices),
        *named(model.outputs, outputs, "output"),
    ]


def _without_noise(problem: Problem) -> list[str]:
    note = "This is for the model without its noise. To tune a rule under noise, use --risk on a pipeline."
    return [note] if kind_of(problem.model).random else []


def _steady_notes(problem: Problem, point: Any, max_real: float, lost: list[str], several: bool) -> Iterator[str]:
    remedy = " Ask for a stable one with --stable." if problem.kind in ("msy", "mey") else ""
    if max_real > 0:
        yield f"The equilibrium is unstable: under constant controls the stocks will not settle there.{remedy}"
    elif max_real == 0:
        yield f"The equilibrium is on the edge of stability: on a fold, say, or just where a state is lost.{remedy}"
    if lost:
        yield f"Lost at this equilibrium: {', '.join(lost)}."
    values = dict(zip([*problem.model.states, *problem.controls], point, strict=True))
    for name, (low, high) in problem.controls.items():
        if problem.kind == "open-access" and values[name] == low:
            yield f"{name} does not pay, so {'that fishery stays closed' if low == 0 else 'it stays at its least'}."
        elif problem.kind == "open-access" and values[name] == high:
            yield f"{name} still pays at its upper bound, which alone stops entry."
        elif values[name] in (low, high):
            yield f"{name} is on its {'lower' if values[name] == low else 'upper'} bound."
    yield from (f"{name} is on its floor." for name, floor in problem.floors.items() if values[name] == floor > 0)
    if several:
        chosen = "pays most for ever" if problem.kind == "discounted" else "is stable, if any is, and has most stock"
        yield f"There are other such steady states, and the initial stocks decide among them. This one {chosen}."
    if problem.kind == "discounted" and problem.discount_rate(problem.model.values) == 0:
        yield "The discount rate is 0, so there is no finite present value."


def _path_notes(problem: Problem, checks: Mapping[str, float]) -> Iterator[str]:
    model, rate = problem.model, problem.discount_rate(problem.model.values)
    # Controls that are constant on each interval leave a small gap, so only a large one is reported.
    if not checks.get("hamiltonian_gap", 0) < 1e-3:
        yield "The Hamiltonian is not at its maximum along this path: quicker pulses of harvesting may earn more."
    if not checks.get("costate_error", 0) < 1e-2:
        yield "The adjoint equations do not confirm the costates. Do not rely on them."
    # Exp(-12) is below the relative change at which a path's value counts as converged.
    if rate * (problem.horizon or 0) > 12:
        yield f"After t = {12 / rate:.3g} discounting leaves the controls too little weight to settle them."
    corners = np.meshgrid(*problem.controls.values())
    if not np.all(is_valid(model, model.values | dict(zip(problem.controls, corners, strict=True)))):
        yield "The controls' bounds allow values that break the model's `requires`, and a path heeds only the bounds."


def _reason(outcome: Outcome, problem: Problem) -> str:
    """Why there is no answer, and what to try."""
    objective = problem.objective
    demands = ["is stable"] * problem.stable + [f"keeps {x} at {low:g} or more" for x, low in problem.floors.items()]
    subject = "path" if problem.kind == "path" else "equilibrium"
    match outcome:
        case Outcome.ALWAYS_ZERO if problem.kind == "open-access":
            return (
                f"{objective} is 0 at every equilibrium, so each is an open-access one whatever the controls. "
                "List them with `sweep equilibria`."
            )
        case Outcome.ALWAYS_ZERO:
            return (
                f"{objective} is 0 at every equilibrium, so no setting of the controls is the best. That happens "
                "where effort follows profit, or no harvested stock survives. Choose another objective or policy."
            )
        case Outcome.INFEASIBLE if demands:
            return (
                f"within the controls' bounds no {subject} was found that {' and '.join(demands)}. "
                "Ask for less, or widen the bounds."
            )
        case Outcome.INFEASIBLE:
            return f"within the controls' bounds no {subject} was found that can last. Widen the bounds."
        case Outcome.NO_STEADY_STATE if problem.kind == "open-access":
            return "no equilibrium was found at which entry stops; effort may grow until the stock collapses."
        case Outcome.NO_STEADY_STATE:
            return "no steady state was found that maximises the Hamiltonian. Ask for the path instead."
        case Outcome.CYCLES_PAY_MORE:
            return (
                "the steady state that meets Pontryagin's first-order conditions is no maximum: "
                "harvesting in pulses earns more. Ask for the path instead."
            )
        case Outcome.BREAKS_REQUIRES:
            return "the best controls break one of the model's `requires`. Narrow their bounds to values that meet it."
        case Outcome.LEAVES_DOMAIN:
            return "the objective goes on rising beyond the edge of the model's `domain`. Narrow the controls' bounds."
    return "the optimiser did not converge. Narrow the controls' bounds, or check that the objective has a limit."
