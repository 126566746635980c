"""`sweep import`."""

import sys
from typing import Annotated, Any

import typer

from sweep.cli.printing import note


def import_table(
    tables: Annotated[list[str], typer.Argument(metavar="TABLE...", help="A row for each run. Files follow on.")],
    inputs: Annotated[str, typer.Option(metavar="A,B", help="The varied columns. Other numeric ones are outputs.")],
    out: Annotated[str | None, typer.Option(metavar="STORE", help="Default: outputs/NAME.zarr.")] = None,
    results: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Outputs for the same rows, such as SALib's Y.")
    ] = None,
    names: Annotated[str | None, typer.Option(metavar="A,B,Y", help="The columns of a table with no header.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark, if it is in doubt.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing store.")] = False,
) -> None:
    """Make a store from inputs and outputs that were computed elsewhere."""
    from sweep.api import importing
    from sweep.cli.findings import print_summary
    from sweep.store.reading import snapshot_of

    options: dict[str, Any] = {"results": results, "names": names, "sheet": sheet, "decimal": decimal}
    dataset = importing.import_table(tables, inputs, out, overwrite=overwrite, **options)
    print_summary(dataset)
    sys.stdout.flush()
    snapshot = snapshot_of(dataset)
    assert snapshot is not None
    note(*dataset.attrs["notes"], f"Wrote {snapshot.storage.label}")
