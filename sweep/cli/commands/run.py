"""`sweep run`."""

import sys
from typing import Annotated, Any

import typer

from sweep.cli.options import PipelineArgument, SetOption, settings
from sweep.cli.printing import note
from sweep.cli.stopping import stoppable
from sweep.errors import SweepError


def run(
    pipeline: PipelineArgument,
    out: Annotated[
        str | None, typer.Option(metavar="STORE", help="A folder or an s3:// address. Default: outputs/NAME.zarr.")
    ] = None,
    samples: Annotated[int | None, typer.Option(min=1, help="Replaces the pipeline's number.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Replaces the pipeline's seed.")] = None,
    set_: SetOption = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Run on this machine, with so many workers. Default: one per core.")
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A dask scheduler's address or file; or `threads` or `processes`."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing store.")] = False,
    chunk_size: Annotated[int | None, typer.Option(min=1, help="Samples in a chunk of a new store.")] = None,
    no_indices: Annotated[bool, typer.Option("--no-indices", help="Skip the pipeline's [sensitivity].")] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip the pipeline's [report].")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would be done, and write nothing.")] = False,
) -> None:
    """Evaluate a pipeline into a store, and summarise it. An unfinished store is resumed."""
    values = settings(set_)
    if dry_run:
        here = workers is not None or scheduler is not None
        return _dry_run(pipeline, samples, seed, values, workers, here=here, indices=not no_indices)
    with stoppable():
        from sweep.api import run as study
        from sweep.cli.findings import later_notes, print_findings, print_summary

        checked = study.adjusted(pipeline, samples=samples, seed=seed, set=values)
        dataset = study.run(
            checked,
            out,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            chunk_size=chunk_size,
            indices=False,
            report=False,
            progress=True,
        )
        refusal = []
        try:
            if not no_indices:
                study.keep_indices(dataset, progress=True, **study.route_of(checked, workers, scheduler))
        except SweepError as error:  # the sweep itself went well
            refusal = [f"No indices: {error}"]
        (print_summary if no_indices or refusal else print_findings)(dataset)
        sys.stdout.flush()
        note(*refusal, *later_notes(dataset))
        try:
            page = None if no_report else study.write_report(dataset, workers, scheduler)
            if page:
                note(f"Wrote {page}")
        except SweepError as error:  # the sweep itself went well
            note(f"No report: {error}")


def _dry_run(
    source: str,
    samples: int | None,
    seed: int | None,
    values: dict[str, Any],
    workers: int | None,
    *,
    here: bool,
    indices: bool,
) -> None:
    from sweep.api.run import adjusted
    from sweep.cli.dry_run import print_dry_run
    from sweep.model.kinds import kind_of
    from sweep.study.pipeline import replaced

    pipeline = adjusted(source, samples=samples, seed=seed, set=values)
    pipeline = pipeline if indices else replaced(pipeline, sensitivity=None)
    if here or pipeline.cluster is None:
        return print_dry_run(replaced(pipeline, cluster=None), workers)
    from sweep.execution.queues import job_script

    table = pipeline.cluster
    script = job_script(table, single_threaded=kind_of(pipeline.model).holds_the_gil)
    print_dry_run(pipeline, table.jobs * table.cores)
    print(f"\nThe script of {'the job' if table.jobs == 1 else f'each of the {table.jobs} jobs'}:\n\n{script}", end="")
