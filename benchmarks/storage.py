"""The headline run with zarr-python, and with its `zarrs` codec pipeline, in place of our own shard writer.

python benchmarks/storage.py [ROUNDS]
"""

import asyncio
import functools
import os
import resource
import shutil
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from speed import ONLY_SWEEP, SAMPLES, check_store, process, report

PIPELINES = {"zarr": "zarr.core.codec_pipeline.BatchedCodecPipeline", "zarrs": "zarrs.ZarrsCodecPipeline"}


def write_through_zarr(pipeline: str) -> None:
    """As fast as we could make it: arrays are opened once, and a shard's variables are written concurrently."""
    import zarr
    from zarr.core.sync import sync

    from sweep.execution import job

    zarr.config.set({"codec_pipeline.path": pipeline, "array.write_empty_chunks": True})
    group = functools.cache(lambda address: zarr.open_group(address, mode="r+"))
    array = functools.cache(lambda address, folder: group(address)[folder].async_array)

    def write_shard(storage: Any, layout: Any, shard: int, chunks: Any, *_: Any, **__: Any) -> None:
        chunks, rows = list(chunks), slice(*layout.chunking.span(shard))
        arrays = {name: array(storage.address, column.folder) for name, column in layout.with_files.items()}

        def values(name: str) -> np.ndarray:
            return chunks[0][name] if len(chunks) == 1 else np.concatenate([chunk[name] for chunk in chunks])

        async def write() -> None:
            await asyncio.gather(*(arrays[name].setitem(rows, values(name)) for name in arrays if name != "status"))
            await arrays["status"].setitem(rows, values("status"))

        sync(write())

    assert hasattr(job, "write_shard")
    job.write_shard = write_shard


def run(writer: str, *arguments: str) -> None:
    from sweep.cli import main

    if writer in PIPELINES:
        write_through_zarr(PIPELINES[writer])
    sys.argv = ["sweep", "run", "leslie_gower", *arguments, *ONLY_SWEEP]
    main()


def timed(writer: str, samples: int, out: Path) -> tuple[float, float]:
    """Wall and CPU seconds of the whole process."""
    shutil.rmtree(out, ignore_errors=True)
    os.sync()
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    cost = process(__file__, "--run", writer, "--samples", samples, "--out", out)
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    report(f"{writer}, {samples:,} samples", f"{cost.seconds:.2f} s, CPU {cpu:.2f} s")
    return cost.seconds, cpu


def compare(rounds: int) -> None:
    writers = ["ours", *PIPELINES]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "study.zarr")
        for writer in writers:
            timed(writer, 20_000, out)
            check_store(out)
        times = [{writer: timed(writer, SAMPLES, out) for writer in writers} for _ in range(rounds)]
    medians = {w: [statistics.median(each) for each in zip(*(t[w] for t in times), strict=True)] for w in writers}
    for writer, (wall, cpu) in medians.items():
        ratios = f"{wall / medians['ours'][0]:.2f} times, CPU {cpu / medians['ours'][1]:.2f} times"
        report(writer, f"{wall:.2f} s, CPU {cpu:.2f} s", ratios)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        run(*sys.argv[2:])
    else:
        compare(int(sys.argv[1]) if sys.argv[1:] else 5)
