"""Sobol and Morris indices credit any noise to the parameters, and version 0.1 did not check a function for noise."""

from contextlib import suppress

import xarray as xr

from sweep.analyses.base import UNREPEATABLE
from sweep.errors import SweepError
from sweep.model.kinds import kind_of
from sweep.store.metadata import begun_by_0_1
from sweep.store.reading import pipeline_of
from sweep.store.results import kept
from sweep.study.designs.choice import design_of
from sweep.study.evaluator import Evaluator

UNCHECKED = (
    "Warning: Version 0.1 made this store, and did not check that the function gives the same results each time. If it "
    "draws random numbers, these indices credit the noise to the parameters. To check: --model FILE.py:FUNCTION."
)
_BY_DIFFERENCES = ("sobol", "morris")


def doubts_on_noise(dataset: xr.Dataset, method: str) -> list[str]:
    """For indices from rows that were computed before. A function that is known to have noise is refused.

    It is tried only if the user has named its code, unchanged.
    """
    pipeline = pipeline_of(dataset)
    kind = kind_of(pipeline.model)
    if method not in _BY_DIFFERENCES or not kind.holds_the_gil or not begun_by_0_1(dataset.attrs):
        return []
    if noisy := [note for note in dataset.attrs["notes"] if UNREPEATABLE in note]:
        why = noisy[0].removeprefix("Warning: ").replace(f" {UNREPEATABLE}", "")
        raise SweepError(f"{method.title()} indices would credit noise to the parameters: {why}")
    if not kind.can_run:
        return [UNCHECKED]
    Evaluator(pipeline, design_of(pipeline).space).require_repeatable(method.title())
    return []


def with_doubts(result: xr.Dataset, doubts: list[str]) -> xr.Dataset:
    """They are never kept with the result, since naming the function settles them."""
    return result.assign_attrs(notes=[*doubts, *result.attrs["notes"]]) if doubts else result


def kept_indices(dataset: xr.Dataset) -> dict[str, xr.Dataset]:
    """By name, with their doubts, and without any that would now be refused."""
    found = {}
    for name, result in kept(dataset).items():
        if "indices" in result.attrs:
            with suppress(SweepError):
                found[name] = with_doubts(result, doubts_on_noise(dataset, result.attrs["method"]))
    return found
