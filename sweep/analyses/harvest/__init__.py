"""Optimal harvesting of one model: steady policies and paths. Here is the pipeline's table `[policy]`."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from sweep.errors import suggest
from sweep.io.schema import Real, Table, Whole

KINDS = ("msy", "mey", "open-access", "discounted", "path")


def _one_or_many(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


class PolicyTable(Table):
    """`kind` names the policies found for each sample. `risk` and `safe` pose the question for `sweep optimize`."""

    kind: Annotated[tuple[str, ...], BeforeValidator(_one_or_many)] = ("msy",)
    objective: str | None = None
    stable: Annotated[bool, Field(strict=True)] = False
    floors: dict[str, Annotated[Real, Field(ge=0)]] = {}
    horizon: Annotated[Real, Field(gt=0)] | None = None
    starts: Annotated[Whole, Field(ge=2, le=100_000)] | None = None
    risk: Annotated[Real, Field(ge=0, le=1)] | None = None
    safe: str | None = None
    risk_of: str | None = None  # in place of `safe`: a result, such as B_risk, whose mean is the risk

    @field_validator("kind")
    @classmethod
    def _check_kinds(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        kinds = tuple(dict.fromkeys(kind.replace("_", "-") for kind in given))
        for kind in kinds:
            if kind not in KINDS:
                raise ValueError(f"{kind!r} is not a policy. {suggest(kind, KINDS)}")
        return kinds
