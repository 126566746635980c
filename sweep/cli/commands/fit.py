"""`sweep fit`."""

from __future__ import annotations

import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweep.cli.options import Format, FormatOption, PipelineArgument, SetOption, assignments
from sweep.cli.printing import columns, note, plain, print_json, show
from sweep.errors import SweepError
from sweep.io.words import figure

if TYPE_CHECKING:
    from sweep.fitting.result import Fit

_FORMATS = {"ess": "{:,.0f}".format, "r_hat": "{:.3f}".format}


def fit(
    pipeline: PipelineArgument,
    no_posterior: Annotated[bool, typer.Option("--no-posterior", help="Stop at the maximum likelihood.")] = False,
    draws: Annotated[int | None, typer.Option(help="How many draws to keep.")] = None,
    seed: Annotated[int | None, typer.Option(help="In place of the pipeline's.")] = None,
    set: SetOption = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.nc", help="Write the draws, in ArviZ's layout.")] = None,
    format: FormatOption = Format.table,
) -> None:
    """Fit a model to data: the best values, the posterior, and any reason to doubt them."""
    from sweep.api import fit as api

    if out is not None and (out.suffix != ".nc" or not out.parent.is_dir()):
        raise SweepError(f"--out {out}: must be a NetCDF file in a folder that exists. Write, say, --out fit.nc.")
    found = api.fit(pipeline, posterior=not no_posterior, draws=draws, seed=seed, set=assignments(set))
    if format == Format.table:
        print_fit(found)
    else:
        note(*(f"Warning: {warning}" for warning in found.warnings))
        table = found.tree["summary"].to_dataset().to_dataframe().reset_index()
        print_json(found.to_dict()) if format == Format.json else show(table, format)
    sys.stdout.flush()
    note(*found.notes)
    if out is not None:
        try:
            found.to_netcdf(out)
        except OSError as error:
            raise SweepError(f"--out {out}: cannot be written ({error.strerror or error}). Name another.") from None
        note(f"Wrote {out}")


def print_fit(found: Fit) -> None:
    """The doubts come first."""
    for warning in found.warnings:
        print(textwrap.fill(plain(f"Warning: {warning}"), 110, subsequent_indent="  "), end="\n\n")
    table = found.tree["summary"].to_dataset().to_dataframe().drop(columns="ess_tail", errors="ignore")
    rows = [[str(name), *(_FORMATS.get(key, figure)(row[key]) for key in table)] for name, row in table.iterrows()]
    print(*columns([["parameter", *table.columns], *rows], "<>"), sep="\n")
    facts = found.to_dict()
    if "nll" in facts:
        print(f"\nNegative log-likelihood at the best values: {facts['nll']:.7g}")
    if rhos := [f"{name} {rho:+.3f}" for name, rho in facts.get("mohn_rho", {}).items() if rho == rho]:
        print(f"Mohn's rho: {', '.join(rhos[:8])}{', ...' * (len(rhos) > 8)}")
