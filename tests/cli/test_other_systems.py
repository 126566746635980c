"""What differs on Windows, emulated."""

import io
import os
import subprocess
import sys

import pandas as pd
import pytest
from running import started
from support import SWEEP

import sweep
from sweep.cli import stopping
from sweep.io.words import command_line


def test_redirected_data_is_utf_8_and_messages_survive_a_code_page():
    study = sweep.Pipeline(model=lambda α: {"β": 2 * α}, design={"samples": 5}, vary={"α": [0, 1]})
    sweep.run(study, "s.zarr", scheduler="threads", indices=False, report=False)

    def query(*more):
        env = os.environ | {"PYTHONIOENCODING": "cp1252"}
        return subprocess.run([*SWEEP, "query", "s.zarr", *more], env=env, capture_output=True, check=False)

    table = pd.read_csv(io.BytesIO(query("--format", "csv").stdout), encoding="utf-8")
    assert list(table["β"]) == pytest.approx(list(2 * table["α"]))
    refusal = query("γ > 0")
    assert refusal.returncode == 2
    assert rb"\u03b3" in refusal.stderr


@pytest.mark.parametrize(
    ("word", "written"),
    [
        (r"C:\fish\α.toml", r"C:\fish\α.toml"),
        ("my study.toml", '"my study.toml"'),
        ("x>1", '"x>1"'),
        ("R&D", '"R&D"'),
        ("", '""'),
        ("my folder\\", r'"my folder\\"'),
        ('regime == "x"', '"regime == ""x"""'),
    ],
)
def test_quotes_on_windows(monkeypatch, word, written):
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line("sweep", word) == f"sweep {written}"


def test_the_command_that_resumes_on_windows(monkeypatch, capfd):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(sys, "argv", ["sweep.exe", "run", r"my fish\p.toml", "--overwrite"])
    monkeypatch.setattr(os, "_exit", lambda status: None)
    stopping._leave(2)
    assert capfd.readouterr().err.endswith('  sweep run "my fish\\p.toml"\n')


ORPHAN = """
import os, sys, time
from sweep.execution.local import _initialize_worker

parent = int(sys.argv[1])
os.getppid = lambda: parent  # Windows gives an orphan no new parent
_initialize_worker(parent)
print(flush=True)
time.sleep(30)
"""


def test_a_worker_leaves_with_its_parent_on_windows():
    with (
        started([sys.executable, "-c", "import time; time.sleep(600)"]) as parent,
        started([sys.executable, "-c", ORPHAN, str(parent.pid)]) as worker,
    ):
        assert worker.stdout.readline() == "\n"
        assert worker.poll() is None
        parent.kill()
        assert worker.wait() == 1
