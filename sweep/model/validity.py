"""Which parameter values meet a model's `requires`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.errors import SweepError
from sweep.model.definition import Model
from sweep.model.evaluate import evaluate
from sweep.model.expression import names_in, parse


def is_valid(model: Model, values: Mapping[str, Any]) -> Any:
    """True where the values, numbers or arrays, meet every requirement."""
    valid = np.True_
    for text in model.requires:
        valid = valid & evaluate(parse(text), values)
    return valid


def require_valid(model: Model, fixed: Mapping[str, float]) -> None:
    """Refuse values that break a requirement whatever the parameters left out of `fixed` may be."""
    for text in model.requires:
        names = names_in(parse(text))
        if set(names) <= set(fixed) and not evaluate(parse(text), fixed):
            given = ", ".join(f"{name} = {fixed[name]:g}" for name in names)
            raise SweepError(f"{model.name} requires {text!r}, but {given}. Choose values that meet it.")
