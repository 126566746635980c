"""How equilibria change along a parameter. Here is the pipeline's table `[thresholds]`."""

from typing import Any

from pydantic import field_validator

from sweep.io.schema import Real, Table


class ThresholdsTable(Table):
    parameters: dict[str, tuple[Real, Real]]  # each with the range in which it may move

    @field_validator("parameters", mode="before")
    @classmethod
    def _check(cls, given: Any) -> Any:
        if not given or not isinstance(given, dict):
            raise ValueError("must name a parameter with its range. Write, say, parameters = { r = [0.1, 2] }")
        return given
