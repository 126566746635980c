"""A model compiled for integration."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.dynamics.kernels.integrate import Problem, Samples, Trajectories, integrate_block
from sweep.analyses.dynamics.kernels.lanes import integrate_lanes, make_lanes
from sweep.analyses.dynamics.kernels.switches import slopes_at
from sweep.analyses.dynamics.kernels.workspace import (
    ABSENT,
    SCHEDULED,
    Series,
    System,
    Workspace,
    allocate,
    allocate_switches,
)
from sweep.analyses.equilibria.assumptions import equations_key
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.model.definition import Model, initial_names
from sweep.model.kinds import kind_of
from sweep.numerics.cache import generated
from sweep.status import Status


def require_initial_states(model: Model, varied: Sequence[str] = ()) -> None:
    kind_of(model).require_states("nothing changes in time")
    given = {state for name, state in initial_names(model).items() if name in varied}
    for name, state in model.states.items():
        if state.initial is None and name not in given:
            raise SweepError(
                f"{model.name}: states.{name} has no starting value. Give it `initial`, or set {name}_initial."
            )


class Inputs:
    """The cells `p` that compiled code reads: some `before`, the parameters, some `after`, and the initial states."""

    def __init__(self, model: Model, varied: Sequence[str], *, before: int = 0, after: int = 0) -> None:
        initial = [np.nan if state.initial is None else state.initial for state in model.states.values()]
        self.p = np.array([*[0.0] * before, *model.values.values(), *[0.0] * after, *initial])
        self._first = len(self.p) - len(initial)
        cells = {name: k for k, name in enumerate(model.parameters, before)}
        states = {name: k for k, name in enumerate(model.states, self._first)}
        cells |= {name: states[state] for name, state in initial_names(model).items()}
        self._varied = np.array([cells[name] for name in varied], np.int64)

    def samples(self, values: Floats, valid: NDArray[np.bool_] | bool = True) -> Samples:
        """A sample that starts from a negative state is invalid."""
        values = np.array(values, np.float64, order="C")
        usable = valid & (values[self._varied >= self._first] >= 0).all(axis=0)
        return Samples(self._varied, values, np.where(usable, Status.OK, Status.INVALID).astype(np.int8))

    def initial(self, samples: Samples) -> Floats:
        """Shaped (state, sample)."""
        states, rows = np.repeat(self.p[self._first :, None], len(samples.status), axis=1), self._varied >= self._first
        states[self._varied[rows] - self._first] = samples.values[rows]
        return states


class Integrator:
    """`varied` names the rows of the values to come: parameters, or starting values such as `x_initial`.

    Each of `integrands` is the name of an output and its discount rate, a parameter's name or a number as text.
    Outputs can be recorded only with `outputs`. `in_lanes` is several times faster for many samples, unless the
    equations have corners or switches in the states, but gives no `highest`.
    """

    def __init__(
        self,
        model: Model,
        varied: Sequence[str] = (),
        integrands: Sequence[tuple[str, str]] = (),
        *,
        rtol: float,
        max_steps: int,
        max_step: float | None = None,
        outputs: bool = False,
        in_lanes: bool = False,
    ) -> None:
        kind_of(model).require_flow("flow to integrate", "Use `sweep simulate`, or [trajectory].")
        n, m, start = len(model.states), len(model.states) + len(integrands), float(kind_of(model).start)
        # A vector must hold the slopes, the states and outputs, a row of the Jacobian, or the step limits.
        self._width = max(2 * m - n, n + len(model.outputs), n + 1, 3)
        module = generated(
            "sweep.analyses.dynamics.write_flow",
            [equations_key(model), integrands, self._width, start, outputs, in_lanes],
            lambda generator: generator.write(model, integrands, self._width, outputs=outputs, lanes=in_lanes),
        )
        self._module, self.logs, self._switches = (
            module,
            np.array(module.LOGS, bool),
            np.array(module.SWITCHES, np.int64),
        )
        self.repeats: bool = module.REPEATS
        addresses = (getattr(module, name).address if hasattr(module, name) else 0 for name in System._fields[:7])
        logs = self.logs.astype(np.int64), all(module.LOGS)
        searched = sum(not kind & SCHEDULED for kind in module.SWITCHES)
        limits = float(rtol), float(max_step or 0), int(max_steps)
        self.system = System._make([*addresses, n, m, *logs, module.CORNERS, searched, start, *limits])
        self._series, self._first_series = _series_table(model), 1 + n + len(model.parameters)
        self.inputs = Inputs(model, varied, before=1 + n, after=len(model.series) + len(self._switches))
        self.samples = self.inputs.samples

    def workspace(self) -> Workspace:
        p, n = self.inputs.p.copy(), self.system.n
        now, levels, _ = np.split(p[self._first_series :], np.cumsum([self._series[1].shape[1], len(self._switches)]))
        switches = allocate_switches(self._switches, levels, n, self._width)
        return allocate(p, Series(*self._series, now), switches, self.system.m, self._width)

    def y0(self, samples: Samples, states: Floats | None = None) -> Floats:
        """The initial states, or the given ones, as the integrator carries them: (state, sample)."""
        states = self.inputs.initial(samples) if states is None else states
        y0, logs = np.array(states, np.float64, order="C"), self.logs
        y0[logs] = np.log(states[logs], out=np.full_like(y0[logs], ABSENT), where=states[logs] > 0)
        return y0

    def integrate(
        self,
        samples: Samples,
        t_span: tuple[Floats | float, Floats | float],
        *,
        y0: Floats | None = None,
        t_eval: Sequence[float] | Floats = (),
        columns: int = 0,
        levels: Mapping[int, float] | None = None,
        max_steps: int | None = None,
    ) -> Trajectories:
        """Integrate, and change the status of the samples that fail.

        The first `columns` of the states and outputs are recorded at `t_eval`, which must rise. `levels` holds,
        by the index of a state, the value that it is watched for falling below.
        """
        n, count = self.system.n, len(samples.status)
        shapes = [(self.system.m, count), *[(n, count)] * 3, (columns, count, len(t_eval)), count, count]
        out = Trajectories(*(np.full(shape, np.nan) for shape in shapes))
        problem = Problem(
            self.y0(samples) if y0 is None else y0,
            np.array([np.broadcast_to(end, count) for end in t_span], np.float64),
            np.array(t_eval, np.float64),
            np.array([(levels or {}).get(i, -1.0) for i in range(n)], np.float64),
        )
        if hasattr(self._module, "lane_slopes"):
            work = self.workspace()
            lanes = make_lanes(self.system, self._module.lane_slopes.address, work)
            integrate_lanes(self.system, samples, problem, work, out, *lanes)
        system = self.system._replace(max_steps=max_steps or self.system.max_steps)
        integrate_block(system, samples, problem, self.workspace(), out)
        return out

    def growth(self, states: Floats) -> Floats:
        """The rates at the start, per capita where they can be, of states shaped (state, point)."""
        points = self.y0(self.samples(np.empty((0, 0))), states).T.copy()
        slopes = np.empty((len(points), self._width))
        slopes_at(self.system, self.workspace(), points, slopes)
        return slopes[:, : self.system.n].T


def _series_table(model: Model) -> tuple[Floats, Floats]:
    """The times at which any series changes, between infinities, and the values from each on."""
    times = np.unique([-np.inf, *(t for series in model.series.values() for t in series.times[1:]), np.inf])
    columns = [series.at(times) for series in model.series.values()]
    return times, np.array(columns, np.float64).reshape(-1, len(times)).T.copy()
