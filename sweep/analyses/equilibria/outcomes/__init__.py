"""Rests that are not plain roots of the rates: in a domain, at a conserved total, on a switch, or where a rate is 0/0.

The model is recast as a few smooth ones, its *pieces*, whose roots the solver finds as it would any model's. Those that
are rests of the model itself are then judged here.
"""

from sweep.model.definition import Model

# The stored codes of the kinds of rest.
REGULAR, SINGULAR, ON_SWITCH = 1, 2, 3
KINDS = {REGULAR: "regular", SINGULAR: "singular", ON_SWITCH: "on_switch"}


def kind_variable(model: Model, of: str) -> str:
    """`reference_kind` or `equilibrium_kind`. It gives way to a name of the model's."""
    name = f"{of}_kind"
    while name in {*model.parameters, *model.states, *model.outputs}:
        name += "_"
    return name
