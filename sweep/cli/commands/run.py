from typing import Annotated

import typer

import sweep
from sweep.cli.options import PipelineArgument, SetOption, assignments
from sweep.cli.printing import note
from sweep.cli.stopping import stoppable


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
    with stoppable():
        dataset = sweep.run(
            pipeline,
            out,
            samples=samples,
            seed=seed,
            set=assignments(set_),
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            chunk_size=chunk_size,
            indices=False,
            report=False,
            progress=True,
        )
        note(*dataset.attrs["notes"])
