"""A question about harvesting, checked against the model that it is asked of."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from types import ModuleType

from sweep.analyses.equilibria.assumptions import equations_key
from sweep.analyses.harvest.kernels.records import CONTROLS, PARAMETERS
from sweep.errors import SweepError, located, suggest
from sweep.model.checks import reachable_names
from sweep.model.definition import Model, dependencies
from sweep.model.kinds import kind_of
from sweep.numerics.cache import SYMBOLIC_LOCK, generated

Bounds = dict[str, tuple[float, float]]

TITLES = {
    "msy": "maximum sustainable yield",
    "mey": "maximum economic yield",
    "open-access": "open access",
    "discounted": "the discounted optimum",
    "path": "the optimal path",
}
TAKEN_BY = {
    "stable": ("msy", "mey"),
    "floors": ("msy", "mey", "discounted", "path"),
    "horizon": ("path",),
    "starts": ("msy", "mey", "open-access", "discounted"),
}
_WITHOUT_PATH = "Write it as a map, or tune a rule with `sweep optimize PIPELINE --risk`."


@dataclass(frozen=True)
class Problem:
    model: Model
    kind: str
    controls: Bounds
    objective: str
    floors: dict[str, float]
    stable: bool = False
    horizon: float | None = None
    starts: int | None = None
    fix_totals: bool = True  # False to finish a store of version 0.1, where a conserved total failed each sample

    @property
    def discount(self) -> str | float:
        """The name of a parameter, or a number."""
        given = self.model.harvest.discount if self.model.harvest else None
        return given if isinstance(given, str) else float(given or 0)

    def discount_rate(self, values: Mapping[str, float]) -> float:
        return values[self.discount] if isinstance(self.discount, str) else self.discount

    def compiled(self, writer: str) -> ModuleType:
        """The module that this function of `equations.py` writes for the problem."""
        also = {"surface": None, "open_access": self.controls}.get(writer, self.discount)
        key = [writer, equations_key(self.model), self.objective, list(self.controls), also]
        return generated("sweep.analyses.harvest.equations", key, lambda generator: getattr(generator, writer)(self))


def pose(
    model: Model,
    kind: str,
    *,
    held: Collection[str] = (),
    objective: str | None = None,
    floors: Mapping[str, float] | None = None,
    stable: bool = False,
    horizon: float | None = None,
    starts: int | None = None,
    fix_totals: bool = True,
) -> Problem:
    """`held` names the parameters that the user has set."""
    controls = free_controls(model, held)
    kind_of(model).require_states("no stock to harvest")
    if len(model.parameters) > PARAMETERS:
        raise SweepError(f"{model.name} has over {PARAMETERS:,} parameters. Write some into the equations.")
    objective = objective or ("yield" if kind == "msy" else "net_revenue")
    if objective not in model.outputs:
        raise SweepError(
            f"{kind} needs the output {objective!r}, which {model.name} lacks. "
            f"Add it to [outputs], or name another as the objective. {suggest(objective, model.outputs)}"
        )
    for name, floor in (floors or {}).items():
        if name not in model.states:
            raise SweepError(f"floors: {name!r} is not a state. {suggest(name, model.states)}")
        if not 0 <= floor < math.inf:
            raise SweepError(f"floors: {name} = {floor:g} is no size of a stock. Give a number of 0 or more.")
    problem = Problem(model, kind, controls, objective, dict(floors or {}), stable, horizon, starts, fix_totals)
    _check_time(problem)
    _check_smooth(problem)
    return problem


def free_controls(model: Model, held: Collection[str]) -> Bounds:
    """A control that the user has set keeps its value, unless that would leave none to choose."""
    if model.harvest is None or not model.harvest.controls:
        raise SweepError(
            f"{model.name} has no controls, so there is nothing to choose. "
            "Add [harvest] with bounds on the parameters that a manager sets, such as controls = { E = [0, 100] }."
        )
    controls = {name: bounds for name, bounds in model.harvest.controls.items() if name not in held}
    controls = controls or dict(model.harvest.controls)
    if len(controls) > CONTROLS:
        raise SweepError(f"harvest.controls: there are {len(controls)}, and the limit is {CONTROLS}. Set some.")
    texts = [*(state.equation for state in model.states.values()), *(out.value for out in model.outputs.values())]
    used = reachable_names(texts, dependencies(model))
    if unused := [name for name in controls if name not in used]:
        raise SweepError(f"harvest.controls: no rate or output depends on {unused[0]!r}. Remove it.")
    return controls


def notes_on_held(model: Model, held: Collection[str]) -> list[str]:
    free = free_controls(model, held)
    names = [name for name in model.harvest.controls if name in held] if model.harvest else []
    if not names:
        return []
    if names[0] in free:
        return [f"Every control was set ({', '.join(names)}). As that leaves no choice, they are optimised anyway."]
    return [f"Held at the value set, not optimised: {', '.join(names)}."]


def refuse_unused(kinds: Collection[str], **options: object) -> None:
    """An option that no policy would heed is a mistake, not something to pass over."""
    for name, given in options.items():
        if given not in (None, False, {}) and not set(kinds) & set(TAKEN_BY[name]):
            raise SweepError(f"{name}: applies only to {', '.join(TAKEN_BY[name])}. Remove it, or change the policy.")


def _check_smooth(problem: Problem) -> None:
    """The optimisers follow gradients, and the steady ones need an equilibrium that the controls alone fix."""
    from sweep.analyses.equilibria.outcomes.piecewise import pieces_of  # the compiler takes long to import

    model = problem.model
    pieces = None if kind_of(model).forced else pieces_of(model, problem.controls)
    if pieces:
        jumps = pieces.STEPS or any(
            jump and not edge for jump, edge in zip(pieces.JUMPS, pieces.ONE_SIDED, strict=True)
        )
    else:
        jumps = kind_of(model).forced and _jumps_with_states(model)
    if jumps:
        raise SweepError(
            f"{model.name} has rates that jump with its states, which no optimiser can follow. "
            "Sweep its controls with `sweep run`, and rank the results."
        )
    if pieces and pieces.TOTALS and problem.fix_totals and problem.kind != "path":
        raise SweepError(
            f"{model.name} conserves a total of its states, so the controls alone fix no equilibrium. Write one of "
            "those states as a term, the total less the others, and keep it at 0 or more with `domain`."
        )


def _jumps_with_states(model: Model) -> bool:
    """For a model that never rests, and so has no pieces. A season's jump in time is no obstacle."""
    from sweep.model.symbolic import Equations, switching_tests

    with SYMBOLIC_LOCK:
        equations = Equations(model)
        return any(test.has(*equations.states) for test in switching_tests(equations.rates))


def _check_time(problem: Problem) -> None:
    model, kind, time = problem.model, problem.kind, kind_of(problem.model)
    has_path = time.discrete or not (model.series or time.start)
    if problem.discount in problem.controls:
        raise SweepError(f"harvest.discount: {problem.discount!r} is also a control. Remove it from the controls.")
    if kind == "discounted" and model.harvest and model.harvest.discount is None:
        raise SweepError(f"{model.name} has no discount rate. Add, say, discount = 0.05 to [harvest].")
    if kind in ("discounted", "path") and problem.discount_rate(model.values) < 0:
        raise SweepError(f"the discount rate {problem.discount} is negative. Give it a value of 0 or more.")
    if kind != "path":
        time.require_rest("steady policy", "Ask for the path." if has_path else _WITHOUT_PATH)
        return
    if problem.horizon is None or not 0 < problem.horizon < math.inf:
        raise SweepError("horizon: a path needs a length of time above 0. Give one, such as 30.")
    if time.discrete and not float(problem.horizon).is_integer():
        raise SweepError(f"horizon: {model.name} moves in whole steps, so {problem.horizon:g} is none. Round it.")
    if time.discrete:
        with located("horizon"):
            time.check_until(time.start + problem.horizon)
    elif not has_path:
        raise SweepError(
            f"{model.name} is an ODE with series or a start of its own, and a path takes neither. {_WITHOUT_PATH}"
        )
