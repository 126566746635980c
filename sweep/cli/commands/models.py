from typing import Annotated

import typer

import sweep
from sweep.cli.options import Format, FormatOption
from sweep.cli.printing import show


def models(
    name: Annotated[str | None, typer.Argument(help="A shipped name or a model file.")] = None,
    form: FormatOption = Format.table,
) -> None:
    """List the shipped models, or show one model's equations and values."""
    table = sweep.models(name)
    if form == Format.table and name is None:
        table = table.drop(columns="reference")
    elif form == Format.table and name is not None:
        model = sweep.Model.load(name)
        heading = [f"{model.name}: {model.title}" if model.title else model.name, model.reference]
        heading += [f"requires {text}" for text in model.requires]
        print(*filter(None, heading), "", sep="\n")
    show(table, form)
