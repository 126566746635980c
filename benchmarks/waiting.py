"""How long a user waits, in imports: that of dask, xarray, zarr and numba, timed between the commands.

python benchmarks/waiting.py [installed] [warm] [unseen] [--cpu]

About four minutes. On a busy machine `--cpu` gives steadier figures, though it counts every thread's time.
"""

import json
import os
import resource
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from speed import ONLY_SWEEP, process, report
from structure import KINDS

IMPORTS = ("-c", "import dask, xarray, zarr, numba")
CACHE = Path("cache")
imports: list[float] = []


def seconds(*arguments: object) -> float:
    def spent() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before, cost = spent(), process(*arguments, SWEEP_CACHE_DIR=str(CACHE))
    return spent() - before if "--cpu" in sys.argv else cost.seconds


def show(what: str, command: str, bar: int, repeats: int = 1) -> None:
    imports.append(seconds(*IMPORTS))
    wait = min(seconds("-m", "sweep", *command.split()) for _ in range(repeats))
    report(what, f"{wait:.1f} s", f"{wait / statistics.median(imports[-3:]):.1f} imports (bar {bar})")


def installed() -> None:
    """The first command after installation"""
    for command in (
        "equilibria leslie_gower",
        "simulate leslie_gower --until 50",
        "bifurcation leslie_gower --vary m=0:1",
        "optimize reserve --policy msy",
        "optimize reserve --policy discounted",
        f"run leslie_gower {' '.join(ONLY_SWEEP)}",
        "run leslie_gower --overwrite",
    ):
        shutil.rmtree(CACHE, ignore_errors=True)
        show(command.removesuffix(" --overwrite"), command, 6)


def warm() -> None:
    """A million samples with indices and report, of a model that has run before"""
    show("run leslie_gower", "run leslie_gower --overwrite", 4, repeats=4)


def unseen() -> None:
    """The first answer for a new model, once others have compiled the shared routines"""
    for model in ("leslie_gower", "three_patch", "age_structured"):
        seconds("-m", "sweep", "equilibria", model)
        seconds("-m", "sweep", "simulate", model, "--until", 1)
    for kind, (make, sizes) in KINDS.items():
        for size in sizes:
            Path("model.toml").write_text(as_toml(make(size)[0].model_dump(exclude_defaults=True, by_alias=True)))
            show(f"equilibria, {kind} of {size}", "equilibria model.toml", 3 if size <= 4 else 10)
    shipped = (Path(__file__).parents[1] / "models" / "age_structured.toml").read_text(encoding="utf-8")
    for ages in (20, 60, 200):
        Path("model.toml").write_text(shipped.replace("15", str(ages)))
        show(f"simulate, {ages} ages", "simulate model.toml --until 50", 10)


def as_toml(table: dict[str, object]) -> str:
    def shown(value: object) -> str:
        if isinstance(value, dict):
            return f"{{ {', '.join(f'{json.dumps(key)} = {shown(item)}' for key, item in value.items())} }}"
        return json.dumps(value)

    return "\n".join(f"{key} = {shown(value)}" for key, value in table.items())


def main() -> None:
    parts = {part.__name__: part for part in (installed, warm, unseen)}
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        seconds("-m", "sweep", "run", "schaefer", "--samples", 100)  # matplotlib lists its fonts once
        for name in [argument for argument in sys.argv[1:] if argument != "--cpu"] or parts:
            print(parts[name].__doc__, flush=True)
            parts[name]()
    report("an import", f"{statistics.median(imports):.2f} s")


if __name__ == "__main__":
    main()
