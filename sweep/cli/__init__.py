"""The `sweep` command. Commands import the library inside their bodies, so that `--help` stays quick."""

import gc
import os
import sys
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

from sweep import __version__
from sweep.cli import commands
from sweep.errors import SweepError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for _module in iter_modules(commands.__path__):
    app.command()(getattr(import_module(f"{commands.__name__}.{_module.name}"), _module.name))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"harvest-sweep {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Equilibria, stability, yield and revenue of a harvested-population model over its parameter space."""


def main() -> None:
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    try:
        try:
            app(prog_name="sweep")
        finally:
            gc.freeze()  # else Python spends a fifth of a short run collecting at exit
            sys.stdout.flush()
    except SweepError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:  # `head` has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
