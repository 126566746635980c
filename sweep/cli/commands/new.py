import shlex
from typing import Annotated

import typer

import sweep


def new(
    name: Annotated[str, typer.Argument(help="Writes NAME_model.toml and NAME.toml.")] = "study",
    folder: Annotated[str, typer.Option("--in", metavar="FOLDER", help="Where to write them.")] = ".",
) -> None:
    """Write a commented model and pipeline that run as they are."""
    model, pipeline = (shlex.quote(str(path)) for path in sweep.new(name, folder))
    print(f"Wrote {model} and {pipeline}. Try:\n  sweep equilibria {model}\n  sweep run {pipeline}")
