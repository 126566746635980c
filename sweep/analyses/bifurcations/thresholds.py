"""How far a parameter can move before a sample's reference equilibrium is lost or changes stability."""

import numpy as np

from sweep.analyses.base import Analysis, Block, Setup, Variable
from sweep.analyses.bifurcations import ThresholdsTable
from sweep.analyses.bifurcations.continuation import KINDS, Continuation, check_movable, last_valid
from sweep.analyses.bifurcations.kernels.events import FLIP, HOPF, NEIMARK_SACKER, ORDINARY
from sweep.analyses.equilibria.labels import NO_REFERENCE
from sweep.analyses.equilibria.outcomes import SINGULAR, kind_variable
from sweep.analyses.equilibria.outcomes.piecewise import pieces_of
from sweep.arrays import Arrays, Floats
from sweep.errors import located
from sweep.model.kinds import kind_of
from sweep.status import NOT_COMPUTED, Status

_NO_REFERENCE, _MARGINAL, _NOT_FOLLOWED = -2, -3, -4
_KINDS = {_MARGINAL: "marginal", _NO_REFERENCE: "no_reference", NOT_COMPUTED: "not_computed", ORDINARY: "none"}
_WAYS = {"below": "fall", "above": "rise"}


class Thresholds(Analysis):
    def __init__(self, setup: Setup, table: ThresholdsTable) -> None:
        self._model, self._varied = setup.model, list(setup.space.extents)
        self._continuations, self.variables = {}, []
        pieces = None if kind_of(self._model).no_rest else pieces_of(self._model, setup.space.extents)
        absent = (HOPF,) if kind_of(self._model).discrete else (FLIP, NEIMARK_SACKER)
        flags = {_NOT_FOLLOWED: "not_followed"} if pieces else {}
        flags |= _KINDS | {code: name for code, name in KINDS.items() if code not in absent}
        totals = len(pieces.TOTALS) if pieces else 0
        for name, (low, high) in table.parameters.items():
            with located("thresholds.parameters"):
                check_movable(self._model, name, low, high)
            self._continuations[name] = Continuation(self._model, name, low, high, totals, self._varied)
            unit = self._model.parameters[name].unit
            for way, verb in _WAYS.items():
                self.variables += [
                    Variable(f"{name}_tip_{way}", "float64", f"nearest tipping point as {name} {verb}s", unit),
                    Variable(f"{name}_kind_{way}", "int8", f"kind of tipping point as {name} {verb}s", flags=flags),
                    Variable(
                        f"{name}_room_{way}", "float64", f"how far {name} can {verb} in its range", unit, role="output"
                    ),
                ]
        self.seconds_per_sample = len(self._continuations) * (1e-4 if len(self._model.states) <= 3 else 2e-3)

    def fill(self, block: Block) -> Arrays:
        results: Arrays = {}
        regime, singular = (
            block.results["regime"],
            block.results.get(kind_variable(self._model, "reference")) == SINGULAR,
        )
        values = self._model.values | dict(zip(self._varied, block.values, strict=True))
        marginal = block.results["max_real"] == 0
        traced = (regime >= 0) & ~(marginal | singular)
        for name, continuation in self._continuations.items():
            now = np.broadcast_to(values[name], regime.shape)
            ends = np.minimum(now, continuation.low), np.maximum(now, continuation.high)
            limits: Floats = np.array([last_valid(self._model, values, name, now, end) for end in ends])
            starts = np.column_stack([*(block.results[state] for state in self._model.states), now])
            status = np.where(traced, Status.OK, Status.NOT_RUN).astype(np.int8)
            at, kinds = continuation.tipping_points(block.values, status, starts, limits)
            block.report(np.where(traced, status, np.int8(Status.OK)))
            kinds[(kinds == NOT_COMPUTED) & (regime >= 0) & (~traced | (status == Status.OK))] = _NOT_FOLLOWED
            kinds[:, regime == NO_REFERENCE] = _NO_REFERENCE
            kinds[:, marginal], at[:, marginal] = _MARGINAL, now[marginal]
            room = abs(np.where(kinds == ORDINARY, limits, at) - now)
            for k, way in enumerate(_WAYS):
                results |= {f"{name}_tip_{way}": at[k], f"{name}_kind_{way}": kinds[k], f"{name}_room_{way}": room[k]}
        return results
