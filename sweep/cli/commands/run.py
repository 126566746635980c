from typing import Annotated

import typer

import sweep
from sweep.cli.options import PipelineArgument, SetOption, assignments
from sweep.cli.printing import note


def run(
    pipeline: PipelineArgument,
    out: Annotated[str | None, typer.Option(metavar="STORE", help="Default: outputs/NAME.zarr.")] = None,
    samples: Annotated[int | None, typer.Option(min=1, help="Replaces the pipeline's number.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Replaces the pipeline's seed.")] = None,
    set_: SetOption = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Default: one per core.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing store.")] = False,
) -> None:
    """Evaluate a pipeline into a store, and summarise it."""
    dataset = sweep.run(
        pipeline,
        out,
        samples=samples,
        seed=seed,
        set=assignments(set_),
        workers=workers,
        overwrite=overwrite,
        progress=True,
    )
    note(f"Wrote {dataset.encoding['source']}", *dataset.attrs["notes"])
