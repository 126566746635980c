from typing import Annotated

import typer

from sweep.cli.options import Format, FormatOption, StoreArgument
from sweep.cli.printing import note, show


def info(
    store: StoreArgument,
    verify: Annotated[
        bool, typer.Option("--verify", help="Read every chunk, and mark the damaged to be redone; if any, exit with 1.")
    ] = False,
    form: FormatOption = Format.table,
) -> None:
    """Show what a store holds, how far its run is, and a summary of its results."""
    from sweep.cli.findings import print_summary
    from sweep.cli.layout import plain
    from sweep.results.statistics import summary
    from sweep.store.reading import flat
    from sweep.store.state import described, is_being_written

    if verify:
        return _verify(store, form)
    dataset = flat(store)
    if form != Format.table:
        note(*map(plain, described(dataset)))
        return show(summary.info(dataset), form)
    print(*map(plain, described(dataset)), sep="\n", flush=True)
    if not is_being_written(dataset):  # a look at progress should not read terabytes
        print()
        print_summary(dataset)
        note(*map(plain, dataset.attrs["notes"]))


def _verify(store: str, form: Format) -> None:
    from sweep.store.verifying import verify

    faults = verify(store)
    if faults.empty and form == Format.table:
        return print(*faults.attrs["notes"], sep="\n")
    show(faults, form)
    raise typer.Exit(0 if faults.empty else 1)
