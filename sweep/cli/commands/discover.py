from typing import Annotated

import typer

import sweep
from sweep.cli.options import Format, FormatOption, StoreArgument
from sweep.cli.printing import note, show


def discover(
    store: StoreArgument,
    condition: Annotated[str, typer.Argument(metavar="EXPR", help='What to explain, such as "not stable".')],
    parameters: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Default: all that are varied.")] = None,
    ranges: Annotated[int, typer.Option(min=1, metavar="N", help="The most parameters in one box.")] = 4,
    boxes: Annotated[int, typer.Option(min=1, metavar="N", help="Further boxes explain the cases left.")] = 1,
    density: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Cover all that can be covered at this density.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="S", help="Chooses the samples for the fit.")] = 0,
    form: FormatOption = Format.table,
) -> None:
    """Find the few parameter ranges that best explain a condition (PRIM)."""
    table = sweep.discover(
        store, condition, parameters=parameters, ranges=ranges, boxes=boxes, density=density, seed=seed
    )
    if form != Format.table:
        show(table, form)
    elif table.empty:
        note(*table.attrs["notes"])
    else:
        shares = {
            name: table[name].map(lambda share: f"{100 * share:.3g}%") for name in ("coverage", "density", "share")
        }
        show(table.assign(**shares), form)
        note("Coverage is the share of the cases that lie in the box; density, the share of the box that are cases.")
