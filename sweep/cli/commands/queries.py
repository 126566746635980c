"""The commands that pick samples from a store."""

import sys
from typing import Annotated

import typer

import sweep
from sweep.cli.options import Format, FormatOption, ReadersOption, SchedulerOption, StoreArgument
from sweep.cli.printing import note, show
from sweep.errors import SweepError

_SCREENFUL = 30


def query(
    store: StoreArgument,
    where: Annotated[str | None, typer.Argument(metavar="[EXPR]", help='Such as "stable and yield > 0.1".')] = None,
    columns: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Variables or expressions to show.")] = None,
    derive: Annotated[
        list[str] | None, typer.Option(metavar="NAME=EXPR", help="A new column. May be repeated.")
    ] = None,
    sort: Annotated[str | None, typer.Option(metavar="NAME", help="Least first; -NAME for greatest first.")] = None,
    descending: Annotated[bool, typer.Option("--descending", help="Reverse the sort.")] = False,
    limit: Annotated[int | None, typer.Option(min=0, metavar="N", help="Stop after this many rows.")] = None,
    count: Annotated[bool, typer.Option("--count", help="Print only the number of samples.")] = False,
    group_by: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Summarise by label or interval.")] = None,
    bins: Annotated[int, typer.Option(min=1, metavar="N", help="Intervals for --group-by.")] = 10,
    pareto: Annotated[
        list[str] | None, typer.Option(metavar="A,-B", help="Keep the unbeaten samples: most A for least B.")
    ] = None,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Write .csv, .json, .parquet or .nc.")] = None,
    workers: ReadersOption = None,
    scheduler: SchedulerOption = None,
    form: FormatOption = Format.table,
) -> None:
    """List, count, summarise or export the samples that meet a condition."""
    from sweep.cli.streaming import show_all
    from sweep.execution.passes import passes_on
    from sweep.results.queries.answer import Answer
    from sweep.results.queries.api import result_of

    capped = form == Format.table and sys.stdout.isatty() and limit is None and not (count or out or group_by or pareto)
    answer = Answer(
        store,
        where,
        columns=() if count else columns or None,
        derive=_definitions(derive or []),
        sort=sort,
        descending=descending,
        limit=_SCREENFUL if capped else limit,
        group_by=group_by,
        bins=bins,
        pareto=pareto,
    )
    with passes_on(workers, scheduler):
        if out is not None:
            note(f"Wrote {result_of(answer, count=count, out=out):,} rows to {out}")
        elif count and not answer.keys:
            print(answer.count())
        else:
            rows = show_all(answer.tables(), form)
            if rows == 0 and limit != 0:
                note("No sample meets the condition.")
            elif capped and rows == _SCREENFUL:
                note(f"These are the first {rows} rows. For more, add --limit N, --count or --out FILE.")
    note(*answer.notes())


def _definitions(given: list[str]) -> dict[str, str]:
    definitions = {}
    for text in given:
        name, _, expression = (part.strip() for part in text.partition("="))
        if not expression or name in definitions:
            raise SweepError(f"--derive {text}: needs a new name and an expression. Write, say, 'profit=p*yield'.")
        definitions[name] = expression
    return definitions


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
    workers: ReadersOption = None,
    scheduler: SchedulerOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Find the few parameter ranges that best explain a condition (PRIM)."""
    table = sweep.discover(
        store,
        condition,
        parameters=parameters,
        ranges=ranges,
        boxes=boxes,
        density=density,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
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
