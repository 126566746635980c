"""The commands that write, show and solve a model."""

from typing import Annotated

import typer

import sweep
from sweep.cli.options import Format, FormatOption, SetOption, assignments
from sweep.cli.printing import note, print_table, show
from sweep.io.words import command_line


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


def new(
    name: Annotated[str, typer.Argument(help="Writes NAME_model.toml and NAME.toml.")] = "study",
    folder: Annotated[str, typer.Option("--in", metavar="FOLDER", help="Where to write them.")] = ".",
) -> None:
    """Write a commented model and pipeline that run as they are."""
    model, pipeline = (command_line(str(path)) for path in sweep.new(name, folder))
    print(f"Wrote {model} and {pipeline}. Try:\n  sweep equilibria {model}\n  sweep run {pipeline}")


def equilibria(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A shipped name, a model file, or a store.")],
    sample: Annotated[int | None, typer.Option(min=0, metavar="N", help="Show this sample of a store in full.")] = None,
    set_: SetOption = None,
    form: FormatOption = Format.table,
) -> None:
    """List every non-negative equilibrium of a model, or of one stored sample, with its stability and outputs."""
    import pandas as pd

    from sweep.api import equilibria as one_sample
    from sweep.model.elements import families, is_long

    table = one_sample.equilibria(model, set=assignments(set_), sample=sample)
    stored = table.attrs.get("stored", {})
    if stored and form == Format.table:
        print_table(pd.DataFrame({"variable": list(stored), "stored": pd.Series(list(stored.values()), dtype=object)}))
        print()
    listed = table.attrs.get("listed", True)
    if not listed and form == Format.table:
        note(*table.attrs["notes"])
        return
    if form == Format.table and len(table) and any(map(is_long, families(table.columns).values())):
        table = table.astype(object).T.rename_axis(table.index.name)  # a row for each age or patch
    show(table, form, labelled=True)
    if table.empty and listed:
        note("There is no non-negative equilibrium at these values.")
