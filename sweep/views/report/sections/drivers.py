"""Which parameters drive the outputs."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
import xarray as xr

from sweep.errors import SweepError
from sweep.results.sensitivity.api import PLANNED, sensitivity
from sweep.results.sensitivity.noise import kept_indices
from sweep.results.sensitivity.result import of_output
from sweep.results.sensitivity.targets import usual_outputs
from sweep.views.plots.indices import MEANINGS, described, interaction_map, sensitivity_bars
from sweep.views.report.parts import Paragraph, Part, Picture, Results, Section, figure, series

_MOST_OUTPUTS, _MOST_RESULTS = 8, 4  # so that the page stays short, and its file small
_SUBJECTS = {"exists": "existence", "stable": "stability"}


def drivers(results: Results) -> Section | None:
    if not results.evaluated:
        return None
    try:
        found = _kept_indices(results.dataset) or [_from_stored_rows(results)]
    except SweepError as error:
        return Section("Drivers", [Paragraph(f"There are no sensitivity indices: {error}")])
    parts: list[Part] = []
    for result in found:
        notes = [note.partition(" Choose:\n")[0] for note in result.attrs["notes"]]  # flags are no help to a reader
        parts.append(Paragraph(" ".join([f"{result.attrs['heading'].rstrip('.')}.", *notes])))
        for name in _drawable(result):
            parts += _pictures(described(result, results.dataset), name)
    introduced: set[str] = set()

    def named(parameter: str) -> str:
        text = f"`{parameter}`" if parameter in introduced else results.named(parameter)
        introduced.add(parameter)
        return text

    return Section("Drivers", parts, [_sentence(found[0], name, named) for name in _drawable(found[0])])


def _kept_indices(dataset: xr.Dataset) -> list[xr.Dataset]:
    """The pipeline's own first."""
    found = {name: result for name, result in kept_indices(dataset).items() if name.startswith(PLANNED)}
    order = sorted(found, key=lambda name: (name != PLANNED, "ST" not in found[name], name))
    return [found[name] for name in order if _drawable(found[name])][:_MOST_RESULTS]


def _from_stored_rows(results: Results) -> xr.Dataset:
    """A report evaluates no model and changes no store; a copy with no origin keeps nothing."""
    dataset = results.dataset.copy()
    dataset.encoding = {}
    if results.pipeline.design.method == "morris":
        return sensitivity(dataset)
    usual = usual_outputs(dataset)
    own = [name for name in usual if name in results.model.outputs]
    outputs = [name for name in usual if not own or name in (*_SUBJECTS, *own)]
    with suppress(SweepError):
        if (whole := sensitivity(dataset, outputs, method="binned"))["verdict"].isin(["ok", "constant"]).all():
            return whole
    return sensitivity(dataset, outputs, method="binned", undefined="drop")


def _drawable(result: xr.Dataset) -> list[str]:
    verdicts = {name: of_output(result, name)["verdict"] for name in result["output"].values.tolist()}
    names = [name for name, verdict in verdicts.items() if not verdict.dims and verdict.item() == "ok"]
    first = result[result.attrs["indices"][0]]
    if {"exists", "stable"} <= set(names) and np.allclose(first.sel(output="exists"), first.sel(output="stable")):
        names.remove("exists")  # it would only repeat the other
    return names[:_MOST_OUTPUTS]


def _pictures(result: xr.Dataset, name: str) -> Iterator[Picture]:
    yield Picture(partial(sensitivity_bars, result, name), f"What drives `{name}`.")
    if "S2" in result and result.sizes["parameter"] > 1:
        yield Picture(partial(interaction_map, result, name), f"The pairs of parameters that act together on `{name}`.")


def _sentence(result: xr.Dataset, name: str, named: Callable[[str], str]) -> str:
    part = of_output(result, name)
    index = next(index for index in ("ST", "S1", *result.attrs["indices"]) if index in part)
    part = part.isel(parameter=np.argsort(-np.abs(part[index].values), kind="stable"))
    values, options = part[index].values, json.loads(result.attrs["options"])
    chosen = np.flatnonzero(part[f"{index}_distinct"].values & (np.abs(values) >= 0.3 * abs(values[0])))[:4]
    subject = _SUBJECTS.get(name, f"`{name}`")
    subject = f"whether `{name}` is defined" if options.get("undefined") == "indicator" else subject
    subject += f", where `{options['where']}`," if "where" in options else ""
    if not len(chosen):
        return f"No parameter has an effect on {subject.rstrip(',')} that can be told from zero."
    names = series(named(str(parameter)) for parameter in part["parameter"].values[chosen])
    lead = f"{subject[0].upper()}{subject[1:]} depends most on {names}"
    if index not in ("ST", "S1"):
        return f"{lead} ({MEANINGS[index]}: {series(figure(value, 2) for value in values[chosen])})."
    verb = "involved in" if index == "ST" else "alone accounting for"
    scale = f" on the {options['transform']} scale" if "transform" in options else ""
    return f"{lead}, {verb} {series(f'{value:.0%}' for value in values[chosen].clip(0, 1))} of its variance{scale}."
