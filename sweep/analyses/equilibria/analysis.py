"""Every equilibrium of each sample, and the state and outputs at the reference equilibrium."""

import numpy as np

from sweep.analyses.base import Analysis, Block, Setup, Variable
from sweep.analyses.equilibria import EquilibriaTable
from sweep.analyses.equilibria.labels import ABSENT, MARGINAL, NO_REFERENCE, STABLE, UNKNOWN_REGIME, UNSTABLE
from sweep.analyses.equilibria.listing import has_modulus
from sweep.analyses.equilibria.outcomes import KINDS, kind_variable
from sweep.analyses.equilibria.resting import Resting
from sweep.arrays import Arrays
from sweep.model.definition import Model
from sweep.model.kinds import kind_of
from sweep.status import NOT_COMPUTED, Status

_FLAGS = {NOT_COMPUTED: "not_computed", ABSENT: "absent", STABLE: "stable", UNSTABLE: "unstable", MARGINAL: "marginal"}
_KINDS = {NOT_COMPUTED: "not_computed", ABSENT: "absent", **KINDS}
_ABSCISSA = "largest real part of the eigenvalues"
_LOG_MODULUS = "logarithm of the largest modulus of a multiplier"


def regime_type(model: Model) -> str:
    """See `Labels` for the codes."""
    return "int8" if len(model.states) < 8 else "int32"


class Equilibria(Analysis):
    def __init__(self, setup: Setup, table: EquilibriaTable) -> None:
        model, space = setup.model, setup.space
        self._resting = Resting(
            model, space.extents, space.zeros, space.samples, details=table.details, stored=space.stored
        )
        self.solver = self._resting.solver
        labels = self.solver.labels
        self.coords = {"equilibrium": labels.names}
        self.notes = self._resting.notes
        self.seconds_per_sample = self.solver.seconds_per_sample
        self._regime_type, self._modulus = regime_type(model), has_modulus(model)
        regimes = {UNKNOWN_REGIME: "not_computed", NO_REFERENCE: "no_reference", **labels.regimes}
        columns = [
            *(Variable(name, "float64", s.about, s.unit, role="state") for name, s in model.states.items()),
            Variable("max_real", "float64", _LOG_MODULUS if kind_of(model).discrete else _ABSCISSA),
            *(Variable(name, "float64", o.about, o.unit, role="output") for name, o in model.outputs.items()),
        ]
        self.variables = [
            Variable("n_equilibria", "int16", "number of non-negative equilibria"),
            Variable("n_stable", "int16", "number of stable equilibria"),
            Variable("exists", "bool", "an equilibrium has every state positive"),
            Variable("stable", "bool", "an equilibrium with every state positive is stable"),
            *columns,
            *([Variable("max_modulus", "float64", "largest modulus of a multiplier")] if self._modulus else []),
            Variable("regime", self._regime_type, "states present", flags=regimes, fill=UNKNOWN_REGIME),
            Variable("equilibria", "int8", "each equilibrium", dims=("equilibrium",), flags=_FLAGS),
            *(
                Variable(f"equilibria_{c.name}", "float64", c.about, c.unit, dims=("equilibrium",))
                for c in (columns if self.solver.details else ())
            ),
        ]
        self._kinds = reference, each = [kind_variable(model, of) for of in ("reference", "equilibrium")]
        if self._resting.has_kinds:
            about = "singular (a rate is 0/0), on a switch, or regular"
            self.variables += [
                Variable(reference, "int8", f"the reference equilibrium: {about}", flags=_KINDS),
                Variable(each, "int8", f"each equilibrium: {about}", dims=("equilibrium",), flags=_KINDS),
            ]

    def fill(self, block: Block) -> Arrays:
        status = np.where(block.valid, np.int8(Status.OK), np.int8(Status.INVALID))
        solution, kinds = self._resting.solve_with_kinds(block.values, status)
        block.report(solution.status)
        return {
            **{name: getattr(solution, name) for name in ("n_equilibria", "n_stable", "exists", "stable")},
            **dict(zip(self.solver.columns, solution.reference, strict=True)),
            **({"max_modulus": np.exp(solution.reference[len(self.solver.model.states)])} if self._modulus else {}),
            "regime": solution.regime.astype(self._regime_type),
            "equilibria": solution.verdicts,
            **(dict(zip(self._kinds, (kinds.reference, kinds.each), strict=True)) if kinds else {}),
            **{f"equilibria_{c}": detail for c, detail in zip(self.solver.columns, solution.details, strict=False)},
        }
