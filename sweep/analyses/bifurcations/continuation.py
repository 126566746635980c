"""A model compiled for following its equilibria along one parameter."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.bifurcations.kernels import events
from sweep.analyses.bifurcations.kernels.events import MAX_REAL, MIDDLE, Trail
from sweep.analyses.bifurcations.kernels.point import Curve
from sweep.analyses.bifurcations.kernels.trace import tipping_block, trace
from sweep.analyses.dynamics.flow import call_entry
from sweep.analyses.dynamics.kernels.follow import Samples
from sweep.analyses.equilibria.assumptions import equations_key, rate_parameters
from sweep.arrays import Floats
from sweep.errors import SweepError, suggest
from sweep.model.definition import Model
from sweep.model.evaluate import is_valid
from sweep.model.kinds import kind_of
from sweep.numerics.cache import generated

KINDS = {
    getattr(events, name.upper()): name for name in ("hopf", "fold", "transcritical", "switch", "boundary", "unbounded")
}


def check_movable(model: Model, name: str, low: float, high: float) -> None:
    """Refuse a parameter, or a range of it, along which equilibria cannot be followed."""
    kind_of(model).require_rest("equilibria to follow")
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
    for _ in range(40):
        middle = (inside + outside) / 2
        valid = is_valid(model, {**values, name: middle})
        inside, outside = np.where(valid, middle, inside), np.where(valid, outside, middle)
    return np.where(allowed, end, inside)


class Continuation:
    """A *place* is an equilibrium's states followed by the value of the parameter."""

    def __init__(self, model: Model, name: str, low: float, high: float) -> None:
        self.model, self.n, self.low, self.high = model, len(model.states), float(low), float(high)
        self._module = generated(
            "sweep.analyses.bifurcations.write_curve",
            [equations_key(model), name],
            lambda generator: generator.write(model, name),
        )

    def trace(self, place: Floats, direction: float) -> tuple[Floats, int]:
        """The rows (see `events`) of the branch from a place on, closely spaced for drawing, and how it stopped."""
        curve, trail = self._curve(longest=0.02, bend=0.01), self._trail(20_000, tipping=False)
        count, stop = trace(curve, trail, np.array(place), float(direction), self.low, self.high)
        return trail.rows[:count].copy(), stop

    def tipping_points(
        self, varied: Sequence[str], values: Floats, status: NDArray[np.int8], places: Floats, limits: Floats
    ) -> tuple[Floats, NDArray[np.int8]]:
        """The value and the kind of the first point down and up from each place, both shaped (2, sample).

        The status of a sample whose branch is lost is changed, and that kind is -1.
        """
        curve, trail = self._curve(longest=0.25, bend=0.1), self._trail(self.n + 4, tipping=True)
        cells = np.array([list(self.model.parameters).index(name) for name in varied], np.int64)
        samples = Samples(curve.p, cells, np.array(values, np.float64, order="C"), status)
        at, kinds = np.full(limits.shape, np.nan), np.full(limits.shape, -1, np.int8)
        tipping_block(curve, trail, samples, np.ascontiguousarray(places), limits, at, kinds)
        return at, kinds

    def jacobian(self, place: Floats) -> Floats:
        n, out = self.n, np.empty((self.n, self.n + 3))
        call_entry(self._module.system, np.array(place), self._parameters(), out)
        per_capita = self._module.PER_CAPITA >> np.arange(n) & 1
        with np.errstate(invalid="ignore"):  # in the rows and columns of absent states
            return np.where(per_capita[:, None], place[:n, None] * out[:, :n] + np.diag(out[:, n]), out[:, :n])

    def _parameters(self) -> Floats:
        return np.array(list(self.model.values.values()), np.float64)

    def _curve(self, *, longest: float, bend: float) -> Curve:
        n, width = self.n, self.high - self.low
        nearest = min(abs(self.low), abs(self.high)) if self.low * self.high > 0 else np.inf
        # Rounding of the parameter must stay far below the shortest step, however narrow the range.
        greatest = max(width, 1e-2 * max(abs(self.low), abs(self.high)))
        units = float(min(nearest, 1e-2 * width if nearest == np.inf else greatest)), greatest
        scratch = np.zeros((n, n + 3)), np.zeros((n, n + 3)), np.zeros((n + 1, n + 3))
        system = self._module.system.address, self._module.PER_CAPITA
        return Curve(*system, n, *units, longest * min(1, width / greatest), bend, self._parameters(), *scratch)

    def _trail(self, rows: int, *, tipping: bool) -> Trail:
        n = self.n
        return Trail(np.zeros((MIDDLE + 1, 3, n + 1)), np.zeros(n), np.empty((rows, n + MAX_REAL + 1)), tipping)
