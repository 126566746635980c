"""Trajectories, and what they settle on. Here are the pipeline's tables `[trajectory]` and `[long_run]`."""

from __future__ import annotations

from itertools import pairwise
from typing import Annotated

from pydantic import Field, model_validator

from sweep.io.schema import Real, Table, Whole
from sweep.model.definition import Model
from sweep.model.kinds import kind_of

REPLICATES = 100  # by default: a risk is then known to 0.05 in a sample, and far better over a study

Duration = Annotated[Real, Field(gt=0)]
Tolerance = Annotated[Real, Field(ge=1e-13, le=1e-3)]
Budget = Annotated[Whole, Field(ge=1, le=10**12)]


class TrajectoryTable(Table):
    until: Duration = 100.0
    times: tuple[Real, ...] = ()  # at which the states are stored
    below: dict[str, Annotated[Real, Field(ge=0)]] = {}  # a threshold for each state that is watched
    catch: str | None = None  # the output behind `total_catch`; by default `yield`
    profit: str | None = None  # the output behind `present_value`; by default `net_revenue`
    rtol: Tolerance = 1e-7
    max_step: Duration | None = None
    max_steps: Budget = 100_000
    replicates: Annotated[Whole, Field(ge=1, le=10**9)] | None = None  # of the noise, for each sample

    @model_validator(mode="after")
    def _check(self) -> TrajectoryTable:
        if any(later <= earlier for earlier, later in pairwise(self.times)):
            raise ValueError("times must rise. Sort them, and name each once")
        if self.times and self.times[-1] > self.until:
            raise ValueError(f"times go to {self.times[-1]:g}, past until = {self.until:g}. Raise `until`")
        return self

    def is_projection(self, model: Model) -> bool:
        """Maps, noise and yearly measures need fixed steps; a plain ODE gets the adaptive integrator."""
        return (kind := kind_of(model)).discrete or kind.random or self.replicates is not None


class LongRunTable(Table):
    rtol: Annotated[Real, Field(ge=1e-12, le=1e-7)] = 1e-9  # a cycle must close to a thousand times this
    max_step: Duration | None = None
    max_steps: Budget = 100_000
    lyapunov: bool | None = None  # also the largest exponent, and time averages where nothing is settled on
