"""A model compiled for following its equilibria along one parameter."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.bifurcations.kernels import events
from sweep.analyses.bifurcations.kernels.events import Branch, Workspace
from sweep.analyses.bifurcations.kernels.point import Curve, Point
from sweep.analyses.bifurcations.kernels.trace import tipping_block, trace
from sweep.analyses.dynamics.kernels.integrate import Samples
from sweep.analyses.equilibria.assumptions import equations_key, rate_parameters
from sweep.arrays import Floats
from sweep.errors import SweepError, suggest
from sweep.model.definition import Model
from sweep.model.evaluate import is_valid
from sweep.model.kinds import kind_of
from sweep.numerics.cache import generated
from sweep.status import NOT_COMPUTED

Rows = NDArray[Any]  # see `Continuation.rows`
KINDS = {
    getattr(events, name.upper()): name for name in ("hopf", "fold", "transcritical", "switch", "boundary", "unbounded")
}


def check_movable(model: Model, name: str, low: float, high: float) -> None:
    """Refuse a parameter, or a range of it, along which equilibria cannot be followed."""
    kind_of(model).require_rest("equilibria to follow")
    kind_of(model).require_flow("branches to follow", "Sweep the parameter with `sweep run`.")
    if name not in model.parameters:
        raise SweepError(f"{name!r} is not a parameter of {model.name}. {suggest(name, model.parameters)}")
    if name not in (used := rate_parameters(model)):
        raise SweepError(f"{name!r} is in no rate, so it moves no equilibrium. Choose from: {', '.join(used)}.")
    if not -np.inf < low < high < np.inf:
        raise SweepError(f"{name}: {low:g} to {high:g} is not a range. Give two finite numbers, the lower first.")


def last_valid(model: Model, values: Mapping[str, Any], name: str, inside: Floats, end: Floats) -> Floats:
    """`end`, or where on the way there from `inside` the model's `requires` stop being met."""
    allowed = np.broadcast_to(is_valid(model, {**values, name: end}), end.shape)
    if allowed.all():
        return end
    outside = end
    for _ in range(40):  # bisection, to 1e-12 of the distance
        middle = (inside + outside) / 2
        valid = is_valid(model, {**values, name: middle})
        inside, outside = np.where(valid, middle, inside), np.where(valid, outside, middle)
    return np.where(allowed, end, inside)


class Continuation:
    """A point `u` is an equilibrium's states followed by the value of the parameter."""

    def __init__(self, model: Model, name: str, low: float, high: float) -> None:
        self.model, self.n, self.low, self.high = model, len(model.states), float(low), float(high)
        self._module = generated(
            "sweep.analyses.bifurcations.write_curve",
            [equations_key(model), name],
            lambda generator: generator.write(model, name),
        )

    def rows(self, count: int) -> Rows:
        """Room for points of a branch, with the fields of `Branch`."""
        kinds = [(float, (self.n,)), float, np.int64, float, float]
        return np.empty(count, list(zip(Branch._fields, kinds, strict=False)))

    def trace(self, u: Floats, direction: float) -> tuple[Rows, int]:
        """The branch from a point on, closely spaced for drawing, and how it stopped."""
        curve, rows = self._curve(max_step=0.02, max_bend=0.01), self.rows(20_000)
        memory = self._memory(rows, first_tip_only=False)
        count, stop = trace(curve, *memory, np.array(u), float(direction), self.low, self.high)
        return rows[:count].copy(), stop

    def tipping_points(
        self, varied: Sequence[str], values: Floats, status: NDArray[np.int8], starts: Floats, limits: Floats
    ) -> tuple[Floats, NDArray[np.int8]]:
        """The value and the kind of the first point down and up from each start, both shaped (2, sample).

        The status of a sample whose branch is lost is changed, and that kind is NOT_COMPUTED.
        """
        curve = self._curve(max_step=0.25, max_bend=0.1)  # nothing is drawn, and points are located as exactly
        memory = self._memory(self.rows(self.n + 4), first_tip_only=True)
        cells = np.array([list(self.model.parameters).index(name) for name in varied], np.int64)
        samples = Samples(cells, np.array(values, np.float64, order="C"), status)
        at, kinds = np.full(limits.shape, np.nan), np.full(limits.shape, NOT_COMPUTED, np.int8)
        tipping_block(curve, *memory, samples, np.ascontiguousarray(starts), limits, at, kinds)
        return at, kinds

    def jacobian(self, u: Floats) -> Floats:
        n, out = self.n, np.empty((self.n, self.n + 3))
        self._module.system(np.array(u), self._parameters(), out)
        per_capita = self._module.PER_CAPITA >> np.arange(n) & 1
        with np.errstate(invalid="ignore"):  # in the rows and columns of absent states
            return np.where(per_capita[:, None], u[:n, None] * out[:, :n] + np.diag(out[:, n]), out[:, :n])

    def _parameters(self) -> Floats:
        return np.array(list(self.model.values.values()), np.float64)

    def _curve(self, *, max_step: float, max_bend: float) -> Curve:
        n, width = self.n, self.high - self.low
        nearest = min(abs(self.low), abs(self.high)) if self.low * self.high > 0 else np.inf
        # Rounding of the parameter must stay far below the shortest step, however narrow the range.
        greatest = max(width, 1e-2 * max(abs(self.low), abs(self.high)))
        scales = float(min(nearest, 1e-2 * width if nearest == np.inf else greatest)), greatest
        system = self._module.system.address, self._module.PER_CAPITA, n
        arrays = self._parameters(), *np.zeros((2, n, n + 3)), np.zeros((n + 1, n + 3))
        return Curve._make([*system, *scales, max_step * min(1, width / greatest), max_bend, *arrays])

    def _memory(self, rows: Rows, *, first_tip_only: bool) -> tuple[Workspace, Branch]:
        work = Workspace._make([*map(Point._make, np.zeros((7, 3, self.n + 1))), np.zeros(self.n)])
        return work, Branch._make([*(rows[name] for name in Branch._fields[:-1]), first_tip_only])
