"""The kernel cache can never stop or corrupt a run. Each run here is a real process."""

import json
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, SWEEP

from sweep.numerics import cache

MODEL = """
name = "logistic"
parameters = { r = 0.5, K = 80, E = 0.2 }
states = { x = { rate = "r*x*(1 - x/K) - E*x" } }
"""
STOCK = 48  # K (1 - E/r)


def stock(folder, *, start=SWEEP, **options):
    """The stock at the last equilibrium, and what was said on standard error."""
    (model := folder.parent / "model.toml").write_text(MODEL)
    done = subprocess.run(
        [*start, "equilibria", model, "--format", "json"],
        env=os.environ | {"SWEEP_CACHE_DIR": str(folder), "PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return pytest.approx(json.loads(done.stdout)[-1]["x"]), done.stderr


def after(code):
    return [sys.executable, "-c", f"{code}\nfrom sweep.cli import main; main()"]


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filled") / "cache"
    folder.mkdir()
    folder.chmod(0o775)
    assert stock(folder, umask=0o077)[0] == STOCK
    return folder


@pytest.fixture
def folder(filled, tmp_path):
    return Path(shutil.copytree(filled, tmp_path / "cache"))


def test_a_second_run_compiles_nothing(folder):
    no_compiler = after("import sys; sys.modules['sweep.numerics.compiler.program'] = sys.modules['sympy'] = None")
    assert stock(folder, start=no_compiler) == (STOCK, "")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_whoever_may_read_the_folder_may_read_its_files(filled):
    assert {stat.S_IMODE(path.stat().st_mode) for path in map(filled.joinpath, contents(filled))} == {0o644}


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_the_private_files_of_another_user_are_made_again(folder):
    whole = contents(folder)
    for name in whole:
        (folder / name).chmod(0)
    as_a_user = [] if os.geteuid() else ["setpriv", "--bounding-set=-dac_override,-dac_read_search"]
    if as_a_user and not shutil.which("setpriv"):
        pytest.skip("root reads any file")
    assert stock(folder, start=[*as_a_user, *SWEEP])[0] == STOCK
    assert all(stat.S_IMODE((folder / name).stat().st_mode) == 0o644 for name in whole)


def test_damaged_files_are_made_again(folder):
    whole = contents(folder)
    names = sorted(whole, key=lambda name: (Path(name).suffix, name))
    for k, name in enumerate(names):
        data = whole[name]
        emptied, cut, flipped = b"", data[: len(data) // 2], data[:200] + bytes([data[200] ^ 1]) + data[201:]
        (folder / name).write_bytes([emptied, cut, flipped, whole[names[k - 1]]][k % 4])
    assert len(names) >= 4
    assert stock(folder)[0] == STOCK
    assert contents(folder) == whole


def test_files_that_can_be_neither_read_nor_replaced_are_done_without(folder):
    for path in list(folder.iterdir()):
        path.unlink()
        path.mkdir()  # which stops root too
    found, said = stock(folder)
    assert found == STOCK
    assert said.count("cannot be kept in") == 1
    assert not list(folder.glob("*.tmp"))


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_quota_is_blamed_on_the_cache_and_leaves_no_part_of_a_file(tmp_path):
    limited = after("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))")
    found, said = stock(tmp_path / "cache", start=limited)
    assert found == STOCK
    assert "Set SWEEP_CACHE_DIR" in said
    assert contents(tmp_path / "cache") == {}


def test_two_processors_never_write_different_things_under_one_name(filled, tmp_path):
    """So in whatever order their writes reach a shared folder, neither gets the other's machine code."""
    plainest = "import llvmlite.binding as b; b.get_host_cpu_name = str; b.get_host_cpu_features = b.FeatureMap"
    assert stock(tmp_path / "cache", start=after(plainest))[0] == STOCK
    ours, theirs = contents(filled), contents(tmp_path / "cache")
    assert [name for name in ours.keys() & theirs if ours[name] != theirs[name]] == []
    assert {Path(name).suffix for name in theirs.keys() - ours} == {".bin"}


@pytest.mark.parametrize(
    "statement",
    [
        "from sweep.room import first, changed",
        "from sweep.room import (\n    first,\n    changed as other,\n)",
        "import sweep.room.changed",
        "from sweep.room.package import CONSTANT",
        "def late():\n    from sweep.room.changed import CONSTANT",
    ],
)
def test_a_digest_follows_every_import(statement, tmp_path, monkeypatch):
    (room := tmp_path / "sweep" / "room" / "package").mkdir(parents=True)
    (room / "__init__.py").write_text("from sweep.room.changed import CONSTANT")
    (room.parent / "user.py").write_text(statement)
    monkeypatch.setattr(cache, "_ROOT", tmp_path)
    monkeypatch.setattr(cache, "_read", cache._read.__wrapped__)
    digests = []
    for changed, unrelated in ((1, 1), (1, 2), (2, 2)):
        (room.parent / "changed.py").write_text(f"CONSTANT = {changed}")
        (room.parent / "unrelated.py").write_text(f"CONSTANT = {unrelated}")
        digests.append(cache.source_digest.__wrapped__("sweep.room.user"))
    assert digests[0] == digests[1] != digests[2]


def test_no_import_is_relative_and_so_hidden_from_the_digest():
    sources = [path.read_text(encoding="utf-8") for path in (ROOT / "sweep").rglob("*.py")]
    assert not [line for text in sources for line in text.splitlines() if line.lstrip().startswith("from .")]
