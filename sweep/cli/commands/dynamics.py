"""The commands that follow a model in time, and along a parameter."""

from enum import StrEnum
from typing import Annotated, Any

import typer

import sweep
from sweep.cli.options import Format, FormatOption, ModelArgument, SetOption, assignments
from sweep.cli.printing import note, show
from sweep.errors import SweepError
from sweep.waiting import waiting

_DRAWN_POINTS = 20_001


def simulate(
    context: typer.Context,
    model: ModelArgument,
    until: Annotated[
        float, typer.Option(metavar="T", help="The last time. By default a model with series runs to their end.")
    ] = 100.0,
    set_: SetOption = None,
    points: Annotated[int, typer.Option(metavar="N", help="Rows, evenly spaced; a map has one a step.")] = 201,
    plot: Annotated[str | None, typer.Option(metavar="FILE", help="Draw the time series: .png, .svg or .pdf.")] = None,
    phase: Annotated[str | None, typer.Option(metavar="FILE", help="Draw the phase portrait.")] = None,
    axes: Annotated[str | None, typer.Option(metavar="X,Y", help="The two or three states of the portrait.")] = None,
    rtol: Annotated[float, typer.Option(help="The relative error allowed in a step.")] = 1e-10,
    max_step: Annotated[float | None, typer.Option(metavar="T", help="The longest step, for brief pulses.")] = None,
    max_steps: Annotated[int, typer.Option(metavar="N", help="The budget of steps.")] = 5_000_000,
    replicates: Annotated[int | None, typer.Option(min=1, metavar="N", help="Run the noise N times: a fan.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the noise.")] = 0,
    form: FormatOption = Format.table,
) -> None:
    """Follow a model through time from its initial state, which --set x_initial=VALUE changes."""
    from sweep.model.definition import Model, with_values
    from sweep.model.elements import canonical, split_commas
    from sweep.model.kinds import kind_of

    if axes and not phase:
        raise SweepError("--axes belongs to the phase portrait. Add --phase FILE.")
    case = with_values(Model.load(model), assignments(set_))
    options: dict[str, Any] = {"rtol": rtol, "max_step": max_step, "max_steps": max_steps}
    options |= {"replicates": replicates, "seed": seed}
    if (source := context.get_parameter_source("until")) and source.name != "DEFAULT":
        options["until"] = until
    if plot or phase:
        from sweep.views.plots import courses, style

        for path in filter(None, (plot, phase)):
            style.format_of(path)
        names = courses.portrait_axes(case, list(map(canonical, split_commas(axes))) if axes else [])
    table = sweep.simulate(case, points=points, **options)
    if plot or phase:
        # The rows are among the steps of a noisy run, so other rows would be another run.
        fine = table if kind_of(case).random else sweep.simulate(case, points=_DRAWN_POINTS, **options)
        if plot:
            style.save(courses.time_series(case, fine), plot)
        if phase:
            style.save(courses.phase_portrait(case, fine, names), phase)
    show(table, form)
    note(*(f"Wrote {path}" for path in (plot, phase) if path))
    if table.attrs["status"] != "ok":
        raise typer.Exit(1)


class Rows(StrEnum):
    points = "points"
    branches = "branches"
    cycles = "cycles"
    orbits = "orbits"


def bifurcation(
    model: ModelArgument,
    vary: Annotated[list[str], typer.Option(metavar="NAME=LOW:HIGH", help="Once for a diagram, twice for a map.")],
    set_: SetOption = None,
    rows: Annotated[Rows, typer.Option(help="What to list along one parameter.")] = Rows.points,
    plot: Annotated[str | None, typer.Option(metavar="FILE", help="Draw the figure: .png, .svg or .pdf.")] = None,
    grid: Annotated[int, typer.Option(metavar="N", help="Cells along each side of a map.")] = 200,
    form: FormatOption = Format.table,
) -> None:
    """Find the Hopf, flip, fold and other tipping points along a parameter, or map the regimes along two."""
    from sweep.analyses.bifurcations.bifurcation import explore
    from sweep.model.definition import Model

    if plot:
        from sweep.views.plots import branches, style

        style.format_of(plot)
    case = Model.load(model)
    table, diagram = explore(case, _ranges(vary), assignments(set_), rows, grid)
    if plot and diagram:
        with waiting("Following the orbits for the figure"):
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
