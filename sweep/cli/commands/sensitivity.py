"""`sweep sensitivity`."""

from enum import StrEnum
from typing import Annotated

import typer

import sweep
from sweep.cli.options import Format, FormatOption, StoreArgument
from sweep.cli.printing import note, show


class Transform(StrEnum):
    rank = "rank"
    log = "log"


class Undefined(StrEnum):
    refuse = "refuse"
    drop = "drop"
    indicator = "indicator"


_METHODS = "sobol, morris, or on the stored rows binned, prcc, pawn, delta, rbd_fast, rsa. Default: the one that fits."


def sensitivity(
    store: StoreArgument,
    output: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A variable or an expression. May be repeated.")
    ] = None,
    method: Annotated[str | None, typer.Option(metavar="M", help=_METHODS)] = None,
    where: Annotated[str | None, typer.Option(metavar="EXPR", help="Use only the samples that meet this.")] = None,
    samples: Annotated[
        int | None, typer.Option(help="Sobol: base size of the companion design. Others: most rows to use.")
    ] = None,
    precision: Annotated[float | None, typer.Option(help="Sobol: add rows until no interval is wider.")] = None,
    second_order: Annotated[bool, typer.Option("--second-order", help="Sobol: add S2 for each pair.")] = False,
    transform: Annotated[Transform | None, typer.Option(help="For outputs with heavy tails.")] = None,
    fill: Annotated[float | None, typer.Option(metavar="VALUE", help="Count undefined values as this.")] = None,
    undefined: Annotated[
        Undefined | None, typer.Option(help="Drop undefined rows, or analyse whether the output is defined.")
    ] = None,
    confidence: Annotated[float | None, typer.Option(help="Of the intervals. Default: 0.95.")] = None,
    seed: Annotated[int | None, typer.Option(help="Default: the pipeline's.")] = None,
    model: Annotated[
        str | None, typer.Option(metavar="FILE.py:FUNCTION", help="Run this code for a function model's new rows.")
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Default: one per core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Where rows are evaluated or read, as for `sweep run`.")
    ] = None,
    form: FormatOption = Format.table,
) -> None:
    """Find which parameters drive the outputs of a store."""
    from sweep.cli.index_tables import print_indices
    from sweep.results.sensitivity.result import as_rows

    result = sweep.sensitivity(
        store,
        output,
        method=method,
        where=where,
        samples=samples,
        precision=precision,
        second_order=second_order or None,
        transform=transform.value if transform else None,
        fill=fill,
        undefined=undefined.value if undefined else None,
        confidence=confidence,
        seed=seed,
        model=model,
        workers=workers,
        scheduler=scheduler,
        progress=True,
    )
    if form == Format.table:
        print_indices(result)
    else:
        note(result.attrs["heading"])
        show(as_rows(result), form)
