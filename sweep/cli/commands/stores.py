"""The commands that show a whole store."""

from contextlib import suppress
from enum import StrEnum
from typing import Annotated, Any

import typer

import sweep
from sweep.cli.options import Format, FormatOption, ReadersOption, SchedulerOption, StoreArgument
from sweep.cli.printing import note, plain, show
from sweep.errors import SweepError
from sweep.waiting import waiting


def info(
    store: StoreArgument,
    verify: Annotated[
        bool, typer.Option("--verify", help="Read every chunk, and mark the damaged to be redone; if any, exit with 1.")
    ] = False,
    workers: ReadersOption = None,
    scheduler: SchedulerOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Show what a store holds, how far its run is, and a summary of its results."""
    from sweep.cli.findings import later_notes, print_summary
    from sweep.execution.passes import passes_on
    from sweep.results.statistics import summary
    from sweep.store.reading import described, flat, is_being_written

    if verify:
        return _verify(store, form)
    dataset = flat(store)
    if form != Format.table:
        note(*map(plain, described(dataset)))
        return show(summary.info(dataset, workers=workers, scheduler=scheduler), form)
    print(*map(plain, described(dataset)), sep="\n", flush=True)
    if not is_being_written(dataset):  # a look at progress should not read terabytes
        print()
        with passes_on(workers, scheduler):
            print_summary(dataset)
        note(*map(plain, later_notes(dataset)))


def _verify(store: str, form: Format) -> None:
    from sweep.store.verifying import verify

    faults = verify(store)
    if faults.empty and form == Format.table:
        return print(*faults.attrs["notes"], sep="\n")
    show(faults, form)
    raise typer.Exit(0 if faults.empty else 1)


# Each kind's function in `sweep.plots`, and the keyword of that function for each option that it takes.
_SAMPLED = {"--where": "where", "--bins": "bins"}
_KINDS = {
    "sobol": ("sensitivity_bars", {"--of": "output"}),
    "interactions": ("interaction_map", {"--of": "output"}),
    "tornado": ("tornado", {"--of": "output"}),
    "regimes": ("regime_map", {"-x": "x", "-y": "y", "--of": "of", **_SAMPLED}),
    "probability": ("probability_map", {"-x": "x", "-y": "y", "--of": "of", **_SAMPLED}),
    "response": ("response", {"-x": "x", "-y": "y", "--of": "y", **_SAMPLED}),
    "distribution": ("distribution", {"-x": "x", "--of": "x", **_SAMPLED}),
    "pareto": ("pareto_front", {"-x": "x", "-y": "y", **_SAMPLED}),
    "profile": ("profile", {"--of": "of", "--where": "where"}),
    "rules": ("rule_trade_off", {"-x": "x", "-y": "y", "--where": "where"}),
    "kobe": ("kobe", {"-x": "x", "-y": "y", "--where": "where"}),
    "fan": ("fan_chart", {"--of": "state", "--where": "where"}),
    "fit": ("predictions", {"--of": "of"}),
    "priors": ("prior_and_posterior", {"--of": "of"}),
    **{name: (name, {"--of": "of"}) for name in ("residuals", "pairs", "retrospective", "history")},
}
Kind = StrEnum("Kind", list(_KINDS))  # type: ignore[misc]


def plot(
    store: StoreArgument,
    kind: Annotated[Kind, typer.Argument(metavar="KIND", help=f"One of {', '.join(_KINDS)}.")],
    x: Annotated[str | None, typer.Option("-x", "--x", metavar="NAME", help="The horizontal axis.")] = None,
    y: Annotated[str | None, typer.Option("-y", "--y", metavar="NAME", help="The vertical axis.")] = None,
    of: Annotated[
        str | None, typer.Option("--of", "--output", metavar="NAME", help="The output, label or condition to show.")
    ] = None,
    where: Annotated[str | None, typer.Option(metavar="EXPR", help="Draw only these samples.")] = None,
    bins: Annotated[int | None, typer.Option(min=2, metavar="N", help="Along each axis.")] = None,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="A .png, .svg or .pdf. Default: KIND.png.")] = None,
    dpi: Annotated[int, typer.Option(min=30, max=1200, metavar="N", help="Dots per inch.")] = 200,
) -> None:
    """Draw a figure from all the samples of a store, or from its sensitivity indices."""
    from sweep import plots
    from sweep.views.plots import style

    function, takes = _KINDS[kind]
    keywords: dict[str, Any] = {}
    for option, value in {"-x": x, "-y": y, "--of": of, "--where": where, "--bins": bins}.items():
        if value is not None and option not in takes:
            raise SweepError(f"{option} has no meaning for a {kind} figure, which takes {', '.join(takes)}. Remove it.")
        if value is not None and keywords.setdefault(takes[option], value) != value:
            raise SweepError(f"--of and -{takes[option]} mean the same for a {kind} figure. Give one of them.")
    style.format_of(out := out or f"{kind}.png")
    style.save(getattr(plots, function)(store, ax=style.new_axes(), **keywords), out, dpi=dpi)
    note(f"Wrote {out}")


def report(
    store: StoreArgument,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Default: NAME.html beside the store.")] = None,
    explain: Annotated[
        str | None, typer.Option(metavar="EXPR", help='What counts as failing. Default: "not stable".')
    ] = None,
    workers: ReadersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Write the findings, figures and equations of a store as one HTML file that reads offline."""
    with waiting("Writing the report"):
        page = sweep.report(store, out, explain=explain, workers=workers, scheduler=scheduler)
    note(f"Wrote {page}")


def explore(
    store: StoreArgument,
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="Default: any that is free.")] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Explore a store by hand, in the web browser. The first line printed is the page's address."""
    with sweep.explore(store, port=port, browser=not no_browser) as page, suppress(KeyboardInterrupt):
        print(page.address, flush=True)
        note("Whoever has this address on this machine can read the store. Press Ctrl-C to stop.")
        page.wait()
