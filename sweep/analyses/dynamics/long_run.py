"""What each sample settles on from its initial state, with its ranges and its mean outputs."""

import numpy as np

from sweep.analyses.base import Analysis, Block, Setup, Variable
from sweep.analyses.dynamics import LongRunTable
from sweep.analyses.dynamics.attractors import AttractorFinder
from sweep.analyses.dynamics.integrator import require_initial_states
from sweep.analyses.dynamics.kernels.settle import CYCLE, EQUILIBRIUM, UNSETTLED
from sweep.arrays import Arrays
from sweep.errors import located
from sweep.model.kinds import kind_of
from sweep.status import NOT_COMPUTED

_KINDS = {NOT_COMPUTED: "not_computed", UNSETTLED: "neither", EQUILIBRIUM: "equilibrium", CYCLE: "cycle"}
_NO_EQUILIBRIUM, _UNLISTED = -2, -3
_NOISE = "The long run is that of the model without its noise. For means with it, use [trajectory]."


class LongRun(Analysis):
    seconds_per_sample = 1e-3

    def __init__(self, setup: Setup, table: LongRunTable) -> None:
        model, space = setup.model, setup.space
        self._model = model
        require_initial_states(model, list(space.extents))
        with located("long_run"):
            self._finder = AttractorFinder(
                model, space.extents, table, zeros=space.zeros, samples=space.samples, stored=space.stored
            )
        self.notes, self._lyapunov = [_NOISE] * kind_of(model).random, bool(table.lyapunov)
        reached = {_UNLISTED: "unlisted", _NO_EQUILIBRIUM: "none", NOT_COMPUTED: "not_computed"}
        reached |= {code: name.replace(" ", "") for code, name in enumerate(self._finder.labels)}
        states, outputs = model.states.items(), model.outputs.items()
        self.variables = [
            Variable("settles_on", "int8", "what the system settles on", flags=_KINDS),
            Variable("reached", "int16", "the equilibrium that is reached", flags=reached),
            Variable("cycle_period", "float64", "period of the cycle"),
            *(Variable(f"{x}_trough", "float64", f"lowest {x} in the long run", s.unit) for x, s in states),
            *(Variable(f"{x}_peak", "float64", f"highest {x} in the long run", s.unit) for x, s in states),
            *(
                Variable(f"{name}_mean", "float64", f"long-run mean of {name}", o.unit, role="output")
                for name, o in outputs
            ),
            *[Variable("lyapunov", "float64", "largest Lyapunov exponent")] * self._lyapunov,
        ]

    def fill(self, block: Block) -> Arrays:
        found = self._finder.find(block.values, block.valid)
        block.report(found.status)
        reached = np.select(
            [found.kind == NOT_COMPUTED, found.kind != EQUILIBRIUM, found.label < 0],
            [NOT_COMPUTED, _NO_EQUILIBRIUM, _UNLISTED],
            found.label,
        )
        return {
            "settles_on": found.kind,
            "reached": reached.astype(np.int16),
            "cycle_period": found.period,
            **{f"{x}_trough": row for x, row in zip(self._model.states, found.lowest, strict=True)},
            **{f"{x}_peak": row for x, row in zip(self._model.states, found.highest, strict=True)},
            **{f"{name}_mean": row for name, row in zip(self._model.outputs, found.means, strict=True)},
            **({"lyapunov": found.lyapunov} if self._lyapunov else {}),
        }
