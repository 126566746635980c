"""Start-up and the kernel cache."""

import os
import subprocess
import sys

from support import SWEEP


def imported_by(*arguments):
    done = subprocess.run([sys.executable, "-X", "importtime", *SWEEP[1:], *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}


def test_help_imports_no_numerical_library():
    modules = imported_by("--help")
    assert "typer" in modules
    assert not modules & {"numpy", "scipy", "numba", "sympy", "pandas", "xarray", "dask", "zarr", "matplotlib"}


def test_a_model_seen_before_needs_no_algebra_even_with_other_values():
    imported_by("equilibria", "schaefer")
    modules = imported_by("equilibria", "schaefer", "--set", "r=0.9")
    assert "numba" in modules
    assert not modules & {"sympy", "flint"}


def test_generated_code_does_not_depend_on_the_process():
    script = (
        "import sweep, sweep.analyses.equilibria.algebra.write_candidates as w;"
        "print(w.write(sweep.Model.load('reserve'), {}, {}))"
    )
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert b"def candidates" in first
    assert first == second
