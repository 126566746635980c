"""The equilibria of one set of parameter values, as a table."""

from collections.abc import Mapping
from os import PathLike

import numpy as np
import pandas as pd

from sweep.analyses.equilibria.labels import ABSENT, STABLE
from sweep.analyses.equilibria.outcomes import KINDS, ON_SWITCH, SINGULAR
from sweep.analyses.equilibria.resting import NOT_PROVEN as NOT_PROVEN
from sweep.analyses.equilibria.resting import Resting
from sweep.errors import SweepError
from sweep.model.definition import Model, with_values
from sweep.model.evaluate import require_valid
from sweep.model.kinds import kind_of
from sweep.status import EXPLANATIONS, Status
from sweep.waiting import waiting

_REMARKS = {
    (
        SINGULAR,
        True,
    ): "{} is singular: a rate is 0/0 there. Orbits from inside reach it, though not all near it need to.",
    (SINGULAR, False): "{} is singular: a rate is 0/0 there. Orbits from inside do not reach it.",
    **dict.fromkeys(
        [(ON_SWITCH, True), (ON_SWITCH, False)],
        "{} lies on a switch. Its outputs are those of the mix of the two sides that holds it there.",
    ),
}


def has_modulus(model: Model) -> bool:
    """Whether results include `max_modulus`. A model that has a name of its own like that keeps it."""
    return kind_of(model).discrete and "max_modulus" not in {*model.parameters, *model.states, *model.outputs}


def equilibria(model: Model | str | PathLike[str], *, set: Mapping[str, float] | None = None) -> pd.DataFrame:
    """Every non-negative equilibrium: its states, `stable`, `max_real` and the outputs, indexed by label.

    `set` replaces the values of parameters. `attrs["notes"]` holds any caveats.
    """
    model = with_values(Model.load(model), set)
    kind_of(model).require_rest()
    require_valid(model, model.values)
    with waiting("Finding the equilibria"):
        resting = Resting(model, {}, details=True)
        solver, (solution, kinds) = resting.solver, resting.solve_with_kinds(np.empty((0, 1)))
    if (status := Status(solution.status[0])) != Status.OK:
        raise SweepError(f"{model.name}: {EXPLANATIONS[status]}. Check the equations, or change a value slightly.")
    table = pd.DataFrame(
        solution.details[:, 0].T,
        columns=solver.columns,
        index=pd.Index(solver.labels.names, name="equilibrium"),
    )
    table.insert(len(model.states), "stable", solution.verdicts[0] == STABLE)
    if has_modulus(model):
        table.insert(len(model.states) + 2, "max_modulus", np.exp(table["max_real"]))
    notes = list(resting.notes)
    if kinds is not None:
        cases = zip(table.index, zip(kinds.each[0].tolist(), table["stable"], strict=True), strict=True)
        notes += [_REMARKS[case].format(f"`{label}`") for label, case in cases if case in _REMARKS]
        if "kind" not in table:
            table.insert(len(model.states), "kind", [KINDS.get(code, "") for code in kinds.each[0].tolist()])
    table = table[solution.verdicts[0] != ABSENT]
    table.attrs["notes"] = notes
    return table
