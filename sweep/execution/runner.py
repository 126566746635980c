"""Fill a store from a pipeline."""

import threading
from pathlib import Path

from sweep.analyses.evaluator import Evaluator
from sweep.design.choice import design_of
from sweep.execution.local import chunk_ranges, in_threads
from sweep.execution.progress import progress
from sweep.pipeline.definition import Pipeline
from sweep.store.writing import Writer, check_target


def fill_store(
    pipeline: Pipeline,
    out: Path,
    *,
    workers: int | None,
    overwrite: bool,
    chunk_size: int | None,
    show_progress: bool,
) -> None:
    check_target(out, overwrite)
    design = design_of(pipeline)
    evaluator, samples = Evaluator(pipeline, design.space), design.space.samples
    chunk = min(chunk_size or max(1, min(2**17, int(2 / evaluator.seconds_per_sample))), samples)
    writer, lock = Writer(out, pipeline, evaluator, samples, chunk), threading.Lock()
    with progress(samples, show_progress) as advance:

        def task(start: int, stop: int) -> None:
            writer.write(start, evaluator(design.block(start, stop)))
            with lock:
                advance(stop - start)

        in_threads(task, chunk_ranges(samples, chunk), workers)
