from enum import StrEnum
from typing import Annotated

import typer

from sweep.cli.options import Format, FormatOption, ModelArgument, SetOption, assignments
from sweep.cli.printing import note, show
from sweep.errors import SweepError


class Rows(StrEnum):
    points = "points"
    branches = "branches"
    cycles = "cycles"


def bifurcation(
    model: ModelArgument,
    vary: Annotated[list[str], typer.Option(metavar="NAME=LOW:HIGH", help="Once for a diagram, twice for a map.")],
    set_: SetOption = None,
    rows: Annotated[Rows, typer.Option(help="What to list along one parameter.")] = Rows.points,
    plot: Annotated[str | None, typer.Option(metavar="FILE", help="Draw the figure: .png, .svg or .pdf.")] = None,
    grid: Annotated[int, typer.Option(metavar="N", help="Cells along each side of a map.")] = 200,
    form: FormatOption = Format.table,
) -> None:
    """Find the Hopf, fold and transcritical points along a parameter, or map the regimes along two."""
    from sweep.analyses.bifurcations.bifurcation import explore
    from sweep.model.definition import Model

    if plot:
        from sweep.views.plots import branches, style

        style.format_of(plot)
    case = Model.load(model)
    table, diagram = explore(case, _ranges(vary), assignments(set_), rows, grid)
    if plot and diagram:
        style.save(branches.bifurcation_diagram(diagram, list(case.states)), plot)
        table.attrs["notes"] = diagram.notes
    elif plot:
        style.save(branches.regime_figure(case, table), plot)
    if diagram is None and form == Format.table:
        shares = table.value_counts(["regime", "n_stable"], normalize=True).rename("share").reset_index()
        shares.attrs["notes"] = [*table.attrs["notes"], f"For all {len(table):,} cells, add --format csv."]
        table = shares
    show(table, form)
    note(*[f"There are no {rows} in this range."] * table.empty, *[f"Wrote {plot}"] * bool(plot))


def _ranges(given: list[str]) -> dict[str, tuple[float, float]]:
    ranges = {}
    for text in given:
        name, _, numbers = map(str.strip, text.partition("="))
        if name in ranges:
            raise SweepError(f"--vary {text}: {name!r} is varied twice. Give it one range.")
        try:
            low, high = map(float, numbers.split(":"))
        except ValueError:
            raise SweepError(f"--vary {text}: needs a name and a range. Write, say, --vary r=0.1:2.") from None
        ranges[name] = low, high
    return ranges
