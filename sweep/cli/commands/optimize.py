"""`sweep optimize`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

import sweep
from sweep.cli.options import Format, FormatOption, SetOption, assignments
from sweep.cli.printing import note, print_json, show
from sweep.errors import SweepError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_ROWS = 21  # of a path, in the table for people


def optimize(
    source: Annotated[str, typer.Argument(metavar="MODEL", help="A model; with --risk, a pipeline or a store.")],
    policy: Annotated[str | None, typer.Option(help="msy, mey, open-access, discounted or path.")] = None,
    set_: SetOption = None,
    objective: Annotated[str | None, typer.Option(metavar="OUTPUT", help="Maximise this output instead.")] = None,
    stable: Annotated[bool, typer.Option("--stable", help="Admit only stable equilibria.")] = False,
    floor: Annotated[
        list[str] | None, typer.Option(metavar="STATE=VALUE", help="Keep a state at least this. May be repeated.")
    ] = None,
    horizon: Annotated[float | None, typer.Option(metavar="T", help="The length of a path.")] = None,
    starts: Annotated[int | None, typer.Option(help="Settings of the controls to search from.")] = None,
    risk: Annotated[float | None, typer.Option(help="The share of cases in which --safe may fail.")] = None,
    safe: Annotated[str | None, typer.Option(metavar="EXPR", help='Such as "stable and x > 20".')] = None,
    risk_of: Annotated[
        str | None, typer.Option(metavar="RESULT", help="In place of --safe: hold the mean of, say, B_risk to --risk.")
    ] = None,
    samples: Annotated[int | None, typer.Option(help="Uncertain cases to search on. Default: 20000.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Replaces the pipeline's seed.")] = None,
    plot: Annotated[str | None, typer.Option(metavar="FILE", help="Draw a path, or return against risk.")] = None,
    form: FormatOption = Format.table,
) -> None:
    """Find the best harvest for a model, or the best one that is safe enough under uncertainty."""
    from sweep.analyses.harvest.tables import as_document, as_table

    if plot is not None:
        from sweep.views.plots import policy as figures
        from sweep.views.plots import style

        style.format_of(plot)
        if policy not in (None, "path") and risk is None and safe is None:
            raise SweepError("--plot: a steady policy is one point. Plot a path, or a choice made with --risk.")
    answer = sweep.optimize(
        source,
        policy,
        set=assignments(set_),
        objective=objective,
        stable=stable,
        floors=_floors(floor),
        horizon=horizon,
        starts=starts,
        risk=risk,
        safe=safe,
        risk_of=risk_of,
        samples=samples,
        seed=seed,
    )
    if form == Format.json:
        print_json(as_document(answer))
    else:
        show(_for_people(answer, as_table(answer)) if form == Format.table else as_table(answer), form)
    note(*(_path_summary(answer) if "t" in answer.dims else ()), *answer.attrs["notes"])
    if plot is not None:
        style.save(figures.whole_figure(answer), plot)
        note(f"Wrote {plot}")


def _floors(given: list[str] | None) -> dict[str, float]:
    try:
        return assignments(given)
    except SweepError:
        raise SweepError("--floor: needs a state and a number. Write, say, --floor x=20.") from None


def _for_people(answer: xr.Dataset, table: pd.DataFrame) -> pd.DataFrame:
    import numpy as np
    import pandas as pd

    if "t" in answer.dims:
        times = table["t"].to_numpy()
        return table.iloc[np.unique(np.abs(times - np.linspace(times[0], times[-1], _ROWS)[:, None]).argmin(axis=1))]
    if answer.attrs["policy"] == "robust":
        return table
    rows = [(answer[name].attrs["role"], name, answer[name].item(), answer[name].attrs["long_name"]) for name in table]
    return pd.DataFrame(rows, columns=["", "name", "value", "about"])


def _path_summary(answer: xr.Dataset) -> list[str]:
    from sweep.analyses.harvest.tables import with_role

    lines, checks = [f"Present value {float(answer['value']):.7g}."], with_role(answer, "check")
    for role, words in {"constant": "Constant harvesting", "best_constant": "The best constant harvesting"}.items():
        found = with_role(answer, role)
        setting = ", ".join(f"{name} = {found[name]:.4g}" for name in with_role(answer, "control"))
        if found["value"] == found["value"]:
            lines.append(f"{words} ({setting}) earns {found['value']:.7g}.")
        elif role == "constant":
            lines.append(f"{words} ({setting}) cannot be kept up to the horizon.")
    if "replay_error" in checks:
        return [*lines, f"Replaying the controls agrees to {checks['replay_error']:.0e}."]
    return [
        *lines,
        f"On {checks['intervals']} intervals the value last changed by {checks['mesh_change']:.0e} of itself, and "
        f"integrating the controls agrees to {checks['integration_error']:.0e}.",
        f"Pontryagin's conditions: the Hamiltonian is within {checks['hamiltonian_gap']:.0e} of its maximum, and "
        f"the adjoint equations hold to {checks['costate_error']:.0e}.",
    ]
