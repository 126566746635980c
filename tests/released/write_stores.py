"""How the stores in `studies/` were written, by version 0.1.0. Never write them again with a later one."""

import shutil
import tempfile
from pathlib import Path

import sweep

STUDIES = Path(__file__).parent / "studies"


def write(pipeline, store):
    sweep.run(pipeline, store, workers=1, chunk_size=2)
    shutil.make_archive(STUDIES / f"{pipeline.stem}.finished", "zip", store)
    # As a run leaves it that is stopped in its second chunk: `status` is the last file to be moved in.
    (store / "status/c/1").unlink()
    for later in store.glob("*/c/[2-9]"):
        shutil.rmtree(later) if later.is_dir() else later.unlink()
    shutil.make_archive(STUDIES / f"{pipeline.stem}.unfinished", "zip", store)


if __name__ == "__main__":
    for pipeline in sorted(STUDIES.glob("*.toml"), reverse=True):
        with tempfile.TemporaryDirectory() as folder:
            write(pipeline, Path(folder, "store.zarr"))
