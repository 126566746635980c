"""Arguments and options that several commands share."""

import math
from contextlib import suppress
from enum import StrEnum
from typing import Annotated, Any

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
ReadersOption = Annotated[int | None, typer.Option(min=1, help="Threads that read the store. Default: one per core.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A dask scheduler's address or file, to read on its workers.")
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Fix a parameter. May be repeated.")
]


def settings(given: list[str] | None) -> dict[str, Any]:
    """For a pipeline, whose model may be a function that takes whole numbers, true or false, or text."""
    values: dict[str, Any] = {}
    for text in given or ():
        name, _, word = (part.strip() for part in text.partition("="))
        if not word:
            raise SweepError(f"--set {text}: needs a name and a number. Write, say, --set r=0.5.")
        values[name] = {"true": True, "false": False}.get(word.lower(), word.strip("\"'"))
        for kind in (float, int):
            with suppress(ValueError):
                values[name] = kind(word)
    return values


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
