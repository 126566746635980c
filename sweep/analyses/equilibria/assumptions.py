"""What a plan may take for granted about the parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType

from sweep.model.checks import reachable_names
from sweep.model.definition import Model, dependencies
from sweep.model.expression import Call, names_in, parse, walk
from sweep.numerics.cache import generated

Extents = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Assumptions:
    pinned: dict[str, float]
    signs: dict[str, int]

    @classmethod
    def of(cls, model: Model, extents: Extents) -> Assumptions:
        """Pin as little as possible, so that other values of the parameters can reuse the kernel."""
        pinned, signs, exponents = {}, {}, _exponents(model)
        for name in rate_parameters(model):
            value = model.parameters[name].value
            low, high = extents.get(name, (value, value))
            if name not in extents and (value == 0 or (name in exponents and value.is_integer())):
                pinned[name] = value
            elif low >= 0 or high <= 0:
                signs[name] = 1 if low >= 0 else -1
        return cls(pinned, signs)

    def pinning(self, values: Mapping[str, float]) -> Assumptions:
        return Assumptions(self.pinned | dict(values), self.without_signs(list(values)).signs)

    def without_signs(self, names: list[str]) -> Assumptions:
        return Assumptions(self.pinned, {name: sign for name, sign in self.signs.items() if name not in names})

    def generate(self, model: Model, writer: str, generator: str = "write_candidates") -> ModuleType:
        """The module that a function of one of the generators here writes."""
        return generated(
            f"sweep.analyses.equilibria.algebra.{generator}",
            [writer, equations_key(model), sorted(self.pinned.items()), self.signs],
            lambda module: getattr(module, writer)(model, self.pinned, self.signs),
        )


def equations_key(model: Model) -> list[object]:
    """All of a model that generated code depends on."""
    rates = [(name, state.rate, state.next, state.noise) for name, state in model.states.items()]
    drivers = [[(name, series.after and series.end) for name, series in model.series.items()], list(model.noise)]
    return [list(model.parameters), rates, list(model.outputs), dependencies(model), drivers]


def rate_parameters(model: Model) -> list[str]:
    used = reachable_names([state.equation for state in model.states.values()], dependencies(model))
    return [name for name in model.parameters if name in used]


def _exponents(model: Model) -> set[str]:
    texts = [*(state.equation for state in model.states.values()), *dependencies(model).values()]
    powers = (p for text in texts for p in walk(parse(text)) if isinstance(p, Call) and p.function == "power")
    return reachable_names([name for p in powers for name in names_in(p.operands[1])], dependencies(model))
