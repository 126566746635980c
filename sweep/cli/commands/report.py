from typing import Annotated

import typer

import sweep
from sweep.cli.options import StoreArgument
from sweep.cli.printing import note


def report(
    store: StoreArgument,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Default: NAME.html beside the store.")] = None,
    explain: Annotated[
        str | None, typer.Option(metavar="EXPR", help='What counts as failing. Default: "not stable".')
    ] = None,
) -> None:
    """Write the findings, figures and equations of a store as one HTML file that reads offline."""
    note(f"Wrote {sweep.report(store, out, explain=explain)}")
