"""A model compiled for following its equilibria along one parameter."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.bifurcations.kernels import events
from sweep.analyses.bifurcations.kernels.events import Branch, Workspace
from sweep.analyses.bifurcations.kernels.point import Curve, Point, Region
from sweep.analyses.bifurcations.kernels.trace import tipping_block, trace
from sweep.analyses.dynamics.integrator import Inputs
from sweep.analyses.dynamics.kernels.integrate import Samples
from sweep.analyses.equilibria.assumptions import equations_key, rate_parameters
from sweep.arrays import Floats, Mask
from sweep.errors import SweepError, suggest
from sweep.model.definition import Model
from sweep.model.evaluate import is_valid
from sweep.model.kinds import kind_of
from sweep.numerics.cache import generated
from sweep.status import NOT_COMPUTED, Status

Rows = NDArray[Any]  # see `Continuation.rows`
_NAMES = "hopf", "fold", "transcritical", "switch", "boundary", "unbounded", "flip", "neimark_sacker"
KINDS = {getattr(events, name.upper()): name for name in _NAMES}
_MAX_SLIDING = 3  # switches at once: the formula for their weights grows with the factorial
_ON_SWITCH = 1e-10  # of a test's error scale: far above the error of a root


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
    for _ in range(40):  # bisection, to 1e-12 of the distance
        middle = (inside + outside) / 2
        valid = is_valid(model, {**values, name: middle})
        inside, outside = np.where(valid, middle, inside), np.where(valid, outside, middle)
    return np.where(allowed, end, inside)


class Continuation:
    """A point `u` is an equilibrium's states followed by the value of the parameter.

    The equations conserve so many `totals`. `varied` names the rows of the values that `tipping_points` gets.
    """

    def __init__(
        self, model: Model, name: str, low: float, high: float, totals: int, varied: Sequence[str] = ()
    ) -> None:
        self.model, self.n, self.low, self.high = model, len(model.states), float(low), float(high)
        self._name, self._totals, self.discrete = name, totals, kind_of(model).discrete
        self._inputs, self._modules = Inputs(model, varied), dict[tuple[int, ...], ModuleType]()
        self._fixed = {key: value for key, value in model.values.items() if totals and key not in (name, *varied)}
        self._regular = self._module(())

    def rows(self, count: int) -> Rows:
        """Room for points of a branch, with the fields of `Branch`."""
        kinds = [(float, (self.n,)), float, np.int64, float, float]
        return np.empty(count, list(zip(Branch._fields, kinds, strict=False)))

    def follows(self, u: Floats) -> bool:
        """Whether the branch through a rest can be followed: not on too many switches, or ones that interact."""
        return self._can_follow(self._holding(u, self._inputs.p))

    def trace(self, u: Floats, direction: float) -> tuple[Rows, int]:
        """The branch from a point on, closely spaced for drawing, and how it stopped."""
        curve, rows = self._curve(self._holding(u, self._inputs.p), max_step=0.02, max_bend=0.01), self.rows(20_000)
        memory = self._memory(rows, first_tip_only=False)
        count, stop = trace(curve, *memory, np.array(u), float(direction), self.low, self.high)
        return rows[:count].copy(), stop

    def tipping_points(
        self, values: Floats, status: NDArray[np.int8], starts: Floats, limits: Floats
    ) -> tuple[Floats, NDArray[np.int8]]:
        """The value and the kind of the first point down and up from each start, both shaped (2, sample).

        The kind is NOT_COMPUTED where a branch cannot be followed. If it was lost, the sample's status is changed too.
        """
        memory = self._memory(self.rows(self.n + 4), first_tip_only=True)
        samples, starts = self._inputs.samples(values)._replace(status=status), np.ascontiguousarray(starts)
        at, kinds = np.full(limits.shape, np.nan), np.full(limits.shape, NOT_COMPUTED, np.int8)
        for sliding, members in self._by_switches(samples, starts).items():
            if self._can_follow(sliding):
                curve = self._curve(sliding, max_step=0.25, max_bend=0.1)  # points are located as exactly
                group = samples._replace(status=np.where(members, status, np.int8(Status.NOT_RUN)))
                tipping_block(curve, *memory, group, starts, limits, at, kinds)
                status[members] = group.status[members]
        return at, kinds

    def linearised(self, u: Floats, like: Floats | None = None) -> tuple[Floats, Floats]:
        """The rates and their Jacobian, as on the branch through `like`, or else off all switches."""
        module = self._module(() if like is None else self._holding(like, self._inputs.p))
        n, out, per_capita = self.n, np.empty((self.n, self.n + 3)), np.array(module.PER_CAPITA, bool)
        module.system(np.array(u), self._inputs.p, out)
        with np.errstate(invalid="ignore"):  # in the rows and columns of absent states
            jacobian = np.where(per_capita[:, None], u[:n, None] * out[:, :n] + np.diag(out[:, n]), out[:, :n])
            return np.where(per_capita, u[:n] * out[:, n], out[:, n]), jacobian

    def _module(self, sliding: tuple[int, ...]) -> ModuleType:
        if sliding not in self._modules:
            self._modules[sliding] = generated(
                "sweep.analyses.bifurcations.write_curve",
                [equations_key(self.model), kind_of(self.model).domain, self._name, sliding, self._totals, self._fixed],
                lambda generator: generator.write(self.model, self._name, sliding, self._totals, self._fixed),
            )
        return self._modules[sliding]

    def _can_follow(self, sliding: tuple[int, ...]) -> bool:
        return len(sliding) <= _MAX_SLIDING and self._module(sliding).FOLLOWED

    def _holding(self, u: Floats, p: Floats) -> tuple[int, ...]:
        """The switches on which a mix of the sides holds a rest."""
        if self.discrete or not self._regular.SWITCHES:
            return ()
        out = np.empty(len(Region._fields) + self._regular.SWITCHES)
        self._regular.regions(np.array(u), p, out)
        return tuple(np.flatnonzero(abs(out[len(Region._fields) :]) < _ON_SWITCH).tolist())

    def _by_switches(self, samples: Samples, starts: Floats) -> dict[tuple[int, ...], Mask]:
        """The samples that are OK, by the switches that hold them."""
        wanted, p = samples.status == Status.OK, self._inputs.p.copy()
        if not self._regular.SWITCHES:
            return {(): wanted}
        groups: dict[tuple[int, ...], Mask] = defaultdict(lambda: np.zeros_like(wanted))
        for sample in np.flatnonzero(wanted):
            p[samples.varied] = samples.values[:, sample]
            groups[self._holding(starts[sample], p)][sample] = True
        return groups

    def _curve(self, sliding: tuple[int, ...], *, max_step: float, max_bend: float) -> Curve:
        module, n, width = self._module(sliding), self.n, self.high - self.low
        nearest = min(abs(self.low), abs(self.high)) if self.low * self.high > 0 else np.inf
        # Rounding of the parameter must stay far below the shortest step, however narrow the range.
        greatest = max(width, 1e-2 * max(abs(self.low), abs(self.high)))
        scales = float(min(nearest, 1e-2 * width if nearest == np.inf else greatest)), greatest
        addresses = module.system.address, module.regions.address if hasattr(module, "regions") else 0
        bits = sum(flag << i for i, flag in enumerate(module.PER_CAPITA)) if n < 64 else 0
        system = *addresses, np.array(module.PER_CAPITA, np.int64), bits, n, module.PULLED, self.discrete
        room = *np.zeros((2, n, n + 3)), np.zeros((n + 1, n + 3)), np.zeros(len(Region._fields) + module.SWITCHES)
        limits = max_step * min(1, width / greatest), max_bend
        return Curve._make([*system, *scales, *limits, self._inputs.p.copy(), *room])

    def _memory(self, rows: Rows, *, first_tip_only: bool) -> tuple[Workspace, Branch]:
        work = Workspace._make([*map(Point._make, np.zeros((7, 3, self.n + 1))), np.zeros(self.n)])
        return work, Branch._make([*(rows[name] for name in Branch._fields[:-1]), first_tip_only])
