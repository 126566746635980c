"""The package as a whole: its shape, its public names, start-up and the kernel cache."""

import ast
import inspect
import os
import re
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest
from support import ROOT, SWEEP

import sweep


def imported_by(*arguments):
    done = subprocess.run([sys.executable, "-X", "importtime", *SWEEP[1:], *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}


def test_help_imports_no_numerical_library():
    modules = imported_by("--help")
    assert "typer" in modules
    assert not modules & {"numpy", "scipy", "llvmlite", "sympy", "pandas", "xarray", "dask", "zarr", "matplotlib"}


def test_help_cuts_no_command_short():
    listing = subprocess.check_output([*SWEEP, "--help"], text=True).partition("Commands:")[2]
    assert "..." not in listing
    assert "with its stability and outputs." in " ".join(listing.split())


def test_a_model_seen_before_needs_no_algebra_even_with_other_values():
    imported_by("equilibria", "schaefer")
    modules = imported_by("equilibria", "schaefer", "--set", "r=0.9")
    assert "llvmlite" in modules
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


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{name.name}" for name in node.names))


def test_no_file_imports_its_importer():
    files = {".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in (ROOT / "sweep").rglob("*.py")}
    graph = {name: set(imports_of(path)) & set(files) for name, path in files.items()}
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("sweep.model.expression") < order.index("sweep.api.run")


PUBLIC = [getattr(home, name) for home in (sweep, sweep.plots) for name in home.__all__ if name != "plots"]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_a_public_name_explains_every_argument_and_has_an_example(public):
    text = inspect.getdoc(public)
    assert ">>> " in text
    if inspect.isfunction(public):
        explained = {
            name for line in re.findall(r"^([\w, *]+) :", text, re.MULTILINE) for name in re.findall(r"\w+", line)
        }
        assert set(inspect.signature(public).parameters) <= explained
        assert "Returns\n-------" in text
