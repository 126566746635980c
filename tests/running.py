"""Real processes for the tests of running and storing, held to loopback."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from support import SWEEP

STUDY = """
model = "schaefer"

[design]
samples = 60_000
seed = 3

[vary]
r = [0.4, 1.0]
E = [0, 100]
"""
CHUNK = 200  # so that there are many moments at which to be killed
SHARDS = 300

_LOOPBACK_ONLY = """
import os, sys

def refuse(event, arguments):
    if event in ("socket.connect", "socket.bind", "socket.sendto") and isinstance(arguments[1], tuple):
        if arguments[1][0] not in ("127.0.0.1", "::1", "localhost", *os.environ.get("SWEEP_TEST_HOSTS", "").split()):
            with open(os.path.join(os.path.dirname(__file__), "refused"), "a") as log:
                print(sys.argv, event, arguments[1], file=log)
            raise RuntimeError(f"{event} to {arguments[1]} leaves loopback")

sys.addaudithook(refuse)
"""


def environment(folder, **more):
    """For Python processes in which any socket off loopback is refused, and noted in `folder`/refused.

    SWEEP_TEST_HOSTS lists more addresses, for processes in network namespaces that a test has made.
    """
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "sitecustomize.py").write_text(_LOOPBACK_ONLY)
    paths = [str(Path(folder).absolute()), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths), **more}


def run_arguments(out, *more, study="study.toml"):
    return [*SWEEP, "run", str(study), "--out", str(out), "--chunk-size", str(CHUNK), *map(str, more)]


def python_module(*arguments):
    return [sys.executable, "-m", *map(str, arguments)]


@contextmanager
def started(arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(arguments, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process, status=0, seconds=240):
    """Its standard error."""
    _, notes = process.communicate(timeout=seconds)
    assert process.returncode == status, notes
    assert "Traceback" not in notes, notes
    return notes


def wait_until(condition, *processes):
    deadline = time.monotonic() + 240
    while not (found := condition()):
        for process in processes:
            assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return found


def shards_done(store):
    try:
        return len(os.listdir(Path(store, "status", "c")))
    except FileNotFoundError:
        return 0


def files_of(store):
    return {path.relative_to(store).as_posix(): path.read_bytes() for path in Path(store).rglob("*") if path.is_file()}


def stamps_of(store):
    """Changes when a file is written again, even with the same bytes."""
    stats = {path.relative_to(store).as_posix(): path.stat() for path in Path(store).rglob("*") if path.is_file()}
    return {name: (stat.st_ino, stat.st_mtime_ns) for name, stat in stats.items()}


def assert_same(files, expected):
    assert files.keys() == expected.keys()
    assert [name for name in expected if files[name] != expected[name]] == []


_UNDISTURBED = {}


def undisturbed():
    """Writes study.toml here, and gives every file of its run by a single worker."""
    import sweep

    Path("study.toml").write_text(STUDY)
    if not _UNDISTURBED:
        sweep.run("study.toml", "undisturbed.zarr", workers=1, chunk_size=CHUNK)
        _UNDISTURBED.update(files_of("undisturbed.zarr"))
    return _UNDISTURBED


def in_own_mounts(script, *arguments):
    """A command that runs `script` with mounts of its own, or None where users may not have them."""
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
    try:
        subprocess.run([*prefix, "mount -t tmpfs none ."], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return [*prefix, script, "sh", *map(str, arguments)]
