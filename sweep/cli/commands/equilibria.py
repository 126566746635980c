from typing import Annotated

import typer

from sweep.cli.options import Format, FormatOption, SetOption, assignments
from sweep.cli.printing import note, print_table, show


def equilibria(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A shipped name, a model file, or a store.")],
    sample: Annotated[int | None, typer.Option(min=0, metavar="N", help="Show this sample of a store in full.")] = None,
    set_: SetOption = None,
    form: FormatOption = Format.table,
) -> None:
    """List every non-negative equilibrium of a model, or of one stored sample, with its stability and outputs."""
    import pandas as pd

    from sweep.api import equilibria as one_sample

    table = one_sample.equilibria(model, set=assignments(set_), sample=sample)
    stored = table.attrs.get("stored", {})
    if stored and form == Format.table:
        print_table(pd.DataFrame({"variable": list(stored), "stored": pd.Series(list(stored.values()), dtype=object)}))
        print()
    listed = table.attrs.get("listed", True)
    if not listed and form == Format.table:
        note(*table.attrs["notes"])
        return
    show(table, form, labelled=True)
    if table.empty and listed:
        note("There is no non-negative equilibrium at these values.")
