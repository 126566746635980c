"""The `sweep` command. Commands import the library inside their bodies, so that `--help` stays quick."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from sweep import __version__
from sweep.cli.commands import dynamics, fit, importing, models, optimize, queries, run, sensitivity, stores
from sweep.errors import SweepError


def _first_sentence(command: object) -> str:
    """For the list of commands, which would else cut it off at the end of its line."""
    return (command.__doc__ or "").split(". ")[0].rstrip(".") + "."


app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
# In the order of a study, which `--help` keeps.
for _command in (
    *(models.models, models.new, models.equilibria, dynamics.simulate, dynamics.bifurcation, optimize.optimize),
    fit.fit,
    *(run.run, stores.info, sensitivity.sensitivity, queries.query, queries.discover, stores.plot, stores.report),
    stores.explore,
):
    app.command(short_help=_first_sentence(_command))(_command)
app.command("import", short_help=_first_sentence(importing.import_table))(importing.import_table)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"harvest-sweep {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Equilibria, stability, yield and revenue of a harvested-population model over its parameter space."""


def _set_encoding() -> None:
    """Data sent to a file or a pipe is UTF-8, whatever the code page. A terminal gets escapes for what it lacks."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")


def main() -> None:
    _set_encoding()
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
