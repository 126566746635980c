"""Arguments and options that several commands share."""

import math
from enum import StrEnum
from typing import Annotated

import typer

from sweep.errors import SweepError


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


ModelArgument = Annotated[str, typer.Argument(metavar="MODEL", help="A shipped name or a model file.")]
PipelineArgument = Annotated[str, typer.Argument(metavar="PIPELINE", help="A shipped name or a pipeline file.")]
StoreArgument = Annotated[str, typer.Argument(metavar="STORE", help="A store that `sweep run` wrote.")]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the result.")]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Fix a parameter. May be repeated.")
]


def assignments(given: list[str] | None) -> dict[str, float]:
    values = {}
    for text in given or ():
        name, _, number = text.partition("=")
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise SweepError(f"--set {text}: needs a name and a number. Write, say, --set r=0.5.")
        values[name.strip()] = value
    return values
