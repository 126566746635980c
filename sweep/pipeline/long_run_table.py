"""`[long_run]`."""

from typing import Annotated

from pydantic import Field

from sweep.files.schema import Real, Table
from sweep.pipeline.trajectory_table import Budget, Duration


class LongRunTable(Table):
    rtol: Annotated[Real, Field(ge=1e-12, le=1e-7)] = 1e-9  # a cycle must close to a thousand times this
    max_step: Duration | None = None
    max_steps: Budget = 100_000
