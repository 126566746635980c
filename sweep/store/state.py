"""What `sweep info` says of a store before its results."""

import json
from collections.abc import Iterator

import xarray as xr

from sweep.io.words import byte_size
from sweep.store.layout import FORMAT_KEY
from sweep.store.lease import active_run
from sweep.store.reading import pipeline_of, snapshot_of


def described(dataset: xr.Dataset) -> Iterator[str]:
    pipeline, snapshot, samples = pipeline_of(dataset), snapshot_of(dataset), dataset.sizes["sample"]
    design = pipeline.design
    seed = "" if design.method in ("table", "grid") else f", seed {design.seed}"
    yield f"Store     {dataset.encoding['source']} (format {dataset.attrs[FORMAT_KEY]})"
    yield f"Model     {pipeline.model.name}"
    yield f"Design    {design.method}, {samples:,} samples{seed}"
    versions = json.loads(dataset.attrs["versions"])
    yield f"Versions  {', '.join(f'{name} {version}' for name, version in versions.items() if version)}"
    if snapshot is None:
        return
    layout = snapshot.layout
    per_sample = sum(column.bytes_per_sample for column in layout.columns.values())
    files = layout.chunking.shards * len(layout.with_files)
    when = "" if snapshot.finished else " when finished"
    yield f"Size      {byte_size(per_sample * samples)} in {files:,} data files{when}"
    if snapshot.finished:
        yield "Progress  finished"
        return
    yield f"Progress  unfinished: {snapshot.done:,} of {samples:,} samples ({100 * snapshot.done // samples}%)"
    running = active_run(snapshot.place)
    yield f"Running   {running}" if running else "Running   no. Run its pipeline again to resume."


def is_being_written(dataset: xr.Dataset) -> bool:
    snapshot = snapshot_of(dataset)
    return snapshot is not None and not snapshot.finished and active_run(snapshot.place) is not None
