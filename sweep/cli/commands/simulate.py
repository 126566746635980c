from typing import Annotated, Any

import typer

import sweep
from sweep.cli.options import Format, FormatOption, ModelArgument, SetOption, assignments
from sweep.cli.printing import note, show
from sweep.errors import SweepError

_DRAWN_POINTS = 20_001


def simulate(
    model: ModelArgument,
    until: Annotated[float, typer.Option(metavar="T", help="The last time.")] = 100.0,
    set_: SetOption = None,
    points: Annotated[int, typer.Option(metavar="N", help="Rows, evenly spaced in time.")] = 201,
    plot: Annotated[str | None, typer.Option(metavar="FILE", help="Draw the time series: .png, .svg or .pdf.")] = None,
    phase: Annotated[str | None, typer.Option(metavar="FILE", help="Draw the phase portrait.")] = None,
    axes: Annotated[str | None, typer.Option(metavar="X,Y", help="The two or three states of the portrait.")] = None,
    rtol: Annotated[float, typer.Option(help="The relative error allowed in a step.")] = 1e-10,
    max_step: Annotated[float | None, typer.Option(metavar="T", help="The longest step, for brief pulses.")] = None,
    max_steps: Annotated[int, typer.Option(metavar="N", help="The budget of steps.")] = 5_000_000,
    form: FormatOption = Format.table,
) -> None:
    """Follow a model through time from its initial state, which --set x_initial=VALUE changes."""
    from sweep.model.definition import Model, with_values

    if axes and not phase:
        raise SweepError("--axes belongs to the phase portrait. Add --phase FILE.")
    case = with_values(Model.load(model), assignments(set_))
    options: dict[str, Any] = {"until": until, "rtol": rtol, "max_step": max_step, "max_steps": max_steps}
    if plot or phase:
        from sweep.views.plots import courses, style

        for path in filter(None, (plot, phase)):
            style.format_of(path)
        names = courses.portrait_axes(case, [name.strip() for name in axes.split(",")] if axes else [])
    table = sweep.simulate(case, points=points, **options)
    if plot or phase:
        fine = sweep.simulate(case, points=_DRAWN_POINTS, **options)
        if plot:
            style.save(courses.time_series(case, fine), plot)
        if phase:
            style.save(courses.phase_portrait(case, fine, names), phase)
    show(table, form)
    note(*(f"Wrote {path}" for path in (plot, phase) if path))
    if table.attrs["status"] != "ok":
        raise typer.Exit(1)
