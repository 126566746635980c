"""The kinds of model. A kind says what rest, stability and time mean, so that nothing else has to work it out."""

import math
from collections.abc import Collection, Mapping

from sweep.errors import SweepError
from sweep.model.checks import reachable_names
from sweep.model.definition import Model, check_parameter, dependencies, indexing_of, initial_names, with_values
from sweep.model.function import FunctionModel, bundle_of, can_run, check_arguments
from sweep.model.imported import ImportedModel
from sweep.model.removals import Removals
from sweep.status import EXPLANATIONS, Status

# An integrator takes at least so many steps over a run of a forced model: a longer step could pass over a pulse.
MIN_STEPS = 400


class Kind:
    """What holds for a model that is written as equations. Each kind overrides what differs."""

    analysis: str | None  # what every sweep of it computes, by its name in the registry of analyses
    no_rest: str | None = None  # why it has no equilibria
    forced = False  # time appears in its equations
    discrete = False  # time moves in whole steps
    has_equations = True
    imported = False  # it ran elsewhere, so there are no rows but the stored ones
    holds_the_gil = False  # so that samples need processes, not threads
    explanations: Mapping[Status, str] = EXPLANATIONS

    def __init__(self, model: Model) -> None:
        self.model = model

    @staticmethod
    def describes(model: Model) -> bool:
        raise NotImplementedError

    @property
    def can_run(self) -> bool:
        return True

    @property
    def random(self) -> bool:
        """Whether two runs with the same values can differ."""
        return False

    @property
    def domain(self) -> list[str]:
        """The conditions that a rest must meet."""
        return list(self.model.domain)

    @property
    def start(self) -> float:
        """The time of the initial states."""
        first = max((series.times[0] for series in self.model.series.values()), default=0.0)
        return first if self.model.start is None else self.model.start

    @property
    def end(self) -> float:
        """The last time that the series allow."""
        return min((series.end for series in self.model.series.values() if series.after is None), default=math.inf)

    def check_until(self, until: float) -> None:
        """Refuse a last time that the model cannot reach."""
        if until <= self.start:
            example = self.end if self.end < math.inf else self.start + 50
            raise SweepError(f"until: {until:g} is not after the start, t = {self.start:g}. Give, say, {example:g}.")
        for name, series in self.model.series.items():
            if series.after is None and until > series.end:
                raise SweepError(
                    f"until: {until:g} lies outside the series {name}, which reaches to {series.end:g}. "
                    f'Stop there, or say in [series] what follows: after = "{name}" keeps its last value.'
                )

    def require_flow(self, wanted: str, instead: str) -> None:
        """Refuse what has a meaning only in continuous time."""

    def change(self, state: str) -> str:
        """The expression for a state's change in a unit of time. The model is at rest where all of them are 0."""
        return self.model.states[state].equation

    def require_states(self, lacking: str) -> None:
        """`lacking` says what the user cannot have without them."""
        if not self.model.states:
            raise SweepError(f"{self.model.name} has no states, so {lacking}. Add [states].")

    def require_rest(self, wanted: str = "equilibria", instead: str = "Simulate it instead.") -> None:
        self.require_states(f"no {wanted}")
        if self.no_rest:
            raise SweepError(f"{self.model.name} {self.no_rest}, so it has no {wanted}. {instead}")

    def settable(self, offered: Collection[str] = ()) -> list[str] | None:
        """The names that can be set or varied, or None for any name. `offered` are those that the user has given."""
        return [*self.model.parameters, *initial_names(self.model), *sorted(indexing_of(self.model).zeros)]

    def check_name(self, name: str) -> None:
        """Refuse a name that cannot be set or varied."""
        check_parameter(self.model, name)

    def check_complete(self, names: Collection[str]) -> None:
        """Refuse to evaluate the model with values for just these names, if it needs others."""

    def with_values(self, values: Mapping[str, float]) -> Model:
        return with_values(self.model, values)


class Flow(Kind):
    """ODEs. At rest every rate is 0, and rest is stable if the Jacobian's eigenvalues have negative real parts."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        used = _names_used(model)
        drivers = [f"the series {name}" for name in model.series if name in used] + ["time t"] * ("t" in used)
        self.forced = bool(drivers)
        self.analysis, self.no_rest = (None, f"depends on {drivers[0]}") if drivers else ("equilibria", None)

    @staticmethod
    def describes(model: Model) -> bool:
        return bool(model.states) or not _names_used(model).isdisjoint(["t", *model.series])

    @property
    def random(self) -> bool:
        return bool(self.model.noise) or any(state.noise is not None for state in self.model.states.values())


class Map(Flow):
    """Steps of one unit of time. Rest is a fixed point, stable if its multipliers lie inside the unit circle."""

    discrete = True

    @staticmethod
    def describes(model: Model) -> bool:
        return any(state.next is not None for state in model.states.values())

    @property
    def domain(self) -> list[str]:
        return [*self.model.domain, *Removals(self.model, "yield").conditions()]

    def change(self, state: str) -> str:
        return f"({self.model.states[state].next}) - {state}"

    def require_flow(self, wanted: str, instead: str) -> None:
        raise SweepError(f"{self.model.name} is a map, so it has no {wanted}. {instead}")


class Formulas(Kind):
    """Outputs that follow from the parameters alone."""

    analysis, no_rest = "formulas", "has no states"

    @staticmethod
    def describes(model: Model) -> bool:
        return not model.states


class Function(Formulas):
    """The user's own Python function, of which only the arguments and the results are known."""

    model: FunctionModel
    analysis, has_equations, holds_the_gil = "function", False, True
    explanations = EXPLANATIONS | {
        Status.SOLVER_FAILED: "the function raised an exception, or returned other outputs than usual",
        Status.UNDEFINED: "an output is NaN or infinite",
    }

    @staticmethod
    def describes(model: Model) -> bool:
        return isinstance(model, FunctionModel)

    @property
    def can_run(self) -> bool:
        return can_run(self.model)

    @property
    def random(self) -> bool:
        return self.model.random

    def settable(self, offered: Collection[str] = ()) -> list[str] | None:
        model = self.model
        may_take_a_dict = len(model.arguments) - model.random == 1 and bundle_of(model, offered or ["x"])
        return None if model.takes_any or may_take_a_dict else list(model.arguments)

    def check_name(self, name: str) -> None:
        """A name alone cannot be judged: the function may take a dict of them all."""

    def check_complete(self, names: Collection[str]) -> None:
        """Which of them are varied is not known here, so a matrix gets the benefit of the doubt."""
        own = self.model.arguments[1:]
        check_arguments(self.model, [n for n in names if n not in own], [n for n in names if n in own])

    def with_values(self, values: Mapping[str, float]) -> Model:
        numbers = {name: float(value) for name, value in values.items() if not isinstance(value, str)}
        return FunctionModel.model_validate(self.model.model_dump() | {"parameters": self.model.values | numbers})


class Imported(Formulas):
    """A model that ran elsewhere, of which only a table of inputs and outputs is known."""

    model: ImportedModel
    has_equations, imported = False, True
    explanations = EXPLANATIONS | {Status.UNDEFINED: "an output is missing or infinite in the table"}

    @staticmethod
    def describes(model: Model) -> bool:
        return isinstance(model, ImportedModel)

    @property
    def can_run(self) -> bool:
        return False

    def settable(self, offered: Collection[str] = ()) -> list[str] | None:
        return list(self.model.inputs)

    def check_name(self, name: str) -> None:
        if name not in self.model.inputs:
            raise SweepError(f"{self.model.name} was computed elsewhere, so {name} cannot be changed.")

    def with_values(self, values: Mapping[str, float]) -> Model:
        return self.model


def _names_used(model: Model) -> set[str]:
    texts = [text for state in model.states.values() for text in (state.equation, state.noise) if text]
    return reachable_names([*texts, *(output.value for output in model.outputs.values())], dependencies(model))


KINDS = (Imported, Function, Map, Flow, Formulas)  # a model is of the first that describes it


def kind_of(model: Model) -> Kind:
    return next(kind for kind in KINDS if kind.describes(model))(model)
