"""A model's terms and outputs on NumPy arrays."""

from collections.abc import Mapping
from typing import Any

from sweep.model.definition import Model, definitions
from sweep.model.evaluate import evaluate
from sweep.model.expression import Node, parse
from sweep.model.removable import Limits


def trees_of(model: Model) -> dict[str, Node]:
    """The tree behind each term and output, rid of its removable singularities."""
    limits = Limits(model)
    return {name: limits.throughout(parse(text)) for name, text in definitions(model).items()}


class Scope(dict[str, Any]):
    """`values` by name, and the values of `trees` as they are first needed."""

    def __init__(self, trees: Mapping[str, Node], values: Mapping[str, Any]) -> None:
        super().__init__(values)
        self._trees = trees

    def __missing__(self, name: str) -> Any:
        return self.setdefault(name, evaluate(self._trees[name], self, as_number=True))
