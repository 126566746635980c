"""What NFS, S3 and Windows do to a run and a local disk does not, brought about at the system's own calls."""

import builtins
import errno
import json
import os
import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from distributed import Client
from distributed.worker import thread_state
from running import CHUNK, assert_same, files_of, undisturbed

import sweep
from sweep.store import lease, retrying
from sweep.store.storage import storage_at

OTHER = Path("s.zarr/.sweep-runs/elsewhere-1-1-1")
SMALL = sweep.Pipeline(model=lambda a: {"y": 2 * a}, design={"samples": 12}, vary={"a": [0, 1]})


def fault(code):
    return OSError(code, os.strerror(code))


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(retrying, "_FIRST_PAUSE_SECONDS", 1e-5)
    monkeypatch.setattr(lease, "_HEARTBEAT_SECONDS", 0.04)


def test_a_run_through_stale_handles_and_lost_answers(monkeypatch):
    expected, calls = undisturbed(), Counter()

    def failing(real, code, *, after=False):
        def call(path, *arguments, **options):
            if "s.zarr" in str(path):
                calls[real, threading.get_ident()] += 1
                if calls[real, threading.get_ident()] % 7 == 1:
                    if after:
                        real(path, *arguments, **options)
                    raise fault(code)
            return real(path, *arguments, **options)

        return call

    with monkeypatch.context() as patch:
        patch.setattr(builtins, "open", failing(open, errno.ESTALE))
        patch.setattr(os, "scandir", failing(os.scandir, errno.EIO))
        patch.setattr(os, "replace", failing(os.replace, errno.ETIMEDOUT, after=True))
        sweep.run("study.toml", "s.zarr", chunk_size=CHUNK)
    assert len({real for real, _ in calls}) == 3
    assert_same(files_of("s.zarr"), expected)


def test_no_task_reads_the_heartbeat(monkeypatch):
    """The run keeps replacing it, so on NFS its handle may go stale at any read. Here it does at every one."""
    opened, real = set(), open

    def opening(path, *arguments, **options):
        if "s.zarr" in str(path) and hasattr(thread_state, "key"):
            opened.add(Path(path).name)
            if "run.json" in opened:
                raise fault(errno.ESTALE)
        return real(path, *arguments, **options)

    monkeypatch.setattr(builtins, "open", opening)
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **where) as client:
        assert sweep.run(SMALL, "s.zarr", chunk_size=3, scheduler=client)["status"].all()
    assert opened and "run.json" not in opened


def test_a_write_that_fails_halfway_is_not_doubled():
    class Buffers(list):
        failures = 1

        def __iter__(self):
            yield b"cd"
            if self.failures:
                self.failures -= 1
                raise fault(errno.EIO)
            yield b"ef"

    with storage_at("s.zarr").atomic_write(["file"], None) as (append,):
        append([b"ab"])
        append(Buffers())
    assert Path("s.zarr/file").read_bytes() == b"abcdef"


def test_a_file_that_a_reader_holds_on_windows_is_replaced_later(monkeypatch):
    denied = PermissionError(errno.EACCES, "Access is denied")
    denied.winerror, refusals, replace = 5, [denied, denied], os.replace

    def held(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", held)
    storage_at("s.zarr").write("file", b"new")
    assert Path("s.zarr/file").read_bytes() == b"new"


@pytest.mark.parametrize(("code", "waited"), [(errno.EIO, True), (errno.ENOSPC, False), (errno.EACCES, False)])
def test_patience_has_an_end_and_is_only_for_faults_that_pass(monkeypatch, code, waited):
    class Clock:
        pauses = []
        sleep = pauses.append

        def monotonic(self):
            return sum(self.pauses)

    def fail():
        raise fault(code)

    monkeypatch.setattr(retrying, "time", Clock())
    with pytest.raises(OSError, match=os.strerror(code)):
        retrying.retried(fail)()
    assert (30 < sum(Clock.pauses) <= 32 and len(Clock.pauses) < 50) if waited else not Clock.pauses


@contextmanager
def live_run_elsewhere(clock_error=0):
    over = threading.Event()

    def beat():
        about = {"host": "node7", "pid": 1, "time": time.time() + clock_error, "progress": ""}
        (OTHER / "draft").write_text(json.dumps(about))
        (OTHER / "draft").replace(OTHER / "run.json")

    def live():
        with suppress(FileNotFoundError):
            while not over.wait(0.01):
                beat()

    OTHER.mkdir(parents=True)
    beat()
    thread = threading.Thread(target=live)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
        assert OTHER.exists(), "it was evicted"


@pytest.mark.parametrize("clock_error", [0, -301, -86_400, 86_400])
def test_a_live_run_is_not_evicted_for_its_clock(clock_error):
    refused = pytest.raises(sweep.SweepError, match=r"in use by another run .process 1 on node7")
    with live_run_elsewhere(clock_error), refused:
        sweep.run(SMALL, "s.zarr", scheduler="threads")


@pytest.mark.parametrize(
    ("code", "times", "message"),
    [(errno.ESTALE, 1, "in use"), (errno.ENOENT, 3, "in use"), (errno.EIO, 10**9, os.strerror(errno.EIO))],
)
def test_a_live_run_is_not_evicted_for_reads_that_fail(monkeypatch, code, times, message):
    failures, real = iter(range(times)), open

    def flaky(path, *arguments, **options):
        if Path(str(path)).match(f"{OTHER.name}/run.json") and next(failures, None) is not None:
            raise fault(code)
        return real(path, *arguments, **options)

    monkeypatch.setattr(retrying, "_PATIENCE_SECONDS", 0.2 if code == errno.EIO else 30)
    monkeypatch.setattr(builtins, "open", flaky)
    with live_run_elsewhere(), pytest.raises(sweep.SweepError, match=message):
        sweep.run(SMALL, "s.zarr", scheduler="threads")
