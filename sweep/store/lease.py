"""One run at a time, with no help from the file system's locks, which NFS, Lustre and S3 do not all have.

A run makes a folder of its own inside the store, then looks for others. It withdraws if one is alive, and removes
those of the dead. Every file is staged in that folder, which fences off a run that was wrongly taken for dead, or a
worker that outlived its run: it can write nothing more.

A run on another machine is dead if its heartbeat is read again and again, and does not change. Neither that machine's
clock nor a read that fails is evidence.
"""

import hashlib
import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from sweep.errors import SweepError
from sweep.store.layout import RUNS
from sweep.store.storage import Storage

Log = Callable[[str], None]  # tells the user a line

_HEARTBEAT_SECONDS = 2.0  # often enough for `sweep info` to show progress
_EXPIRY_SECONDS = 15.0  # a run on another machine is dead after seven missed heartbeats
_RECENT_SECONDS = 60.0  # longer for `sweep info`, which compares two clocks instead of waiting for a heartbeat


class Lease:
    def __init__(self, storage: Storage) -> None:
        born = round(psutil.Process().create_time())
        self.storage, self.name = storage, f"{_machine_id()}-{os.getpid()}-{born}-{uuid.uuid4().hex[:8]}"
        self.folder = f"{RUNS}/{self.name}"
        self.marker = f"{self.folder}/held"  # never replaced, so that no reader's handle on it goes stale
        self.progress = ""  # for `sweep info`

    def renew(self, *, first: bool = False) -> None:
        about = {"host": socket.gethostname(), "pid": os.getpid(), "time": time.time(), "progress": self.progress}
        self.storage.write(f"{self.folder}/run.json", json.dumps(about).encode(), None if first else self.folder)
        if first:
            self.storage.write(self.marker, b"", self.folder, sync=True)

    def is_held(self) -> bool:
        return self.storage.exists(self.marker)


@contextmanager
def leased(storage: Storage, log: Log) -> Iterator[Lease]:
    lease, over = Lease(storage), threading.Event()

    def keep_renewing() -> None:
        while not over.wait(_HEARTBEAT_SECONDS):
            with suppress(OSError):
                lease.renew()

    heartbeat = threading.Thread(target=keep_renewing, daemon=True)
    with storage.removed_if_empty(RUNS):
        heartbeat.start()
        try:
            _acquire(lease, log)
            yield lease
        finally:
            over.set()
            heartbeat.join(_HEARTBEAT_SECONDS)
            with suppress(OSError):
                _remove(storage, lease.name)


def active_run(storage: Storage) -> str | None:
    """Who seems to be writing to the store, and how far they are."""
    for name in storage.listdir(RUNS):
        about = _read_heartbeat(storage, name)
        if about and (_process_is_alive(name) if _is_local(name) else time.time() - about["time"] < _RECENT_SECONDS):
            return f"{_holder(about)}{about['progress'] and ': '}{about['progress']}"
    return None


def _acquire(lease: Lease, log: Log) -> None:
    storage = lease.storage
    for attempts_left in reversed(range(4)):  # two that start together both withdraw, and then one is first
        with suppress(*([FileNotFoundError] if attempts_left else [])):  # another has just removed the folders
            lease.renew(first=True)
        others = [name for name in storage.listdir(RUNS) if name != lease.name]
        living = next((name for name in others if _is_alive(storage, name, log)), None)
        if living is None and lease.is_held():
            for name in others:
                _remove(storage, name)
            return
        _remove(storage, lease.name)
        time.sleep(random.SystemRandom().uniform(0.02, 0.3) if attempts_left else 0)
    who = _holder(_read_heartbeat(storage, living) if living else None)
    raise SweepError(
        f"{storage.label} is in use by another run ({who}). Wait for it, stop it, or choose another --out."
    )


def _is_alive(storage: Storage, name: str, log: Log) -> bool:
    if _is_local(name):
        return _process_is_alive(name)
    who = _holder(_read_heartbeat(storage, name))
    log(f"{storage.label} was in use by another run ({who}). Waiting up to {_EXPIRY_SECONDS:.0f} s for a sign of life.")
    folder, seen, pause = f"{RUNS}/{name}", set(), _HEARTBEAT_SECONDS / 4
    for _ in range(round(_EXPIRY_SECONDS / pause) + 1):  # looks are counted, so that an outage uses up none of the time
        if not storage.listdir(folder):  # which also makes NFS drop what it has cached of the folder
            return False
        seen.add(storage.read_if_exists(f"{folder}/run.json"))
        if len(seen - {None}) > 1:
            return True
        time.sleep(pause)
    return False


def _process_is_alive(name: str) -> bool:
    try:
        _, pid, born, _ = name.split("-")
        process = psutil.Process(int(pid))
        # Process ids are reused. A start time is rounded here, and moves a little as the clock is adjusted.
        return abs(process.create_time() - int(born)) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except (ValueError, psutil.Error):
        return False


def _remove(storage: Storage, name: str) -> None:
    for _ in range(20):  # its workers may still be adding files
        with suppress(OSError):
            storage.remove(f"{RUNS}/{name}")
        if not storage.exists(f"{RUNS}/{name}"):
            return
        time.sleep(0.02)
    storage.remove(f"{RUNS}/{name}")


def _read_heartbeat(storage: Storage, name: str) -> dict[str, Any] | None:
    """For messages only."""
    try:
        about = json.loads(storage.read(f"{RUNS}/{name}/run.json"))
        return {key: about[key] for key in ("host", "pid", "time", "progress")}
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _holder(about: dict[str, Any] | None) -> str:
    return f"process {about['pid']} on {about['host']}" if about else "just starting"


def _is_local(name: str) -> bool:
    return name.startswith(f"{_machine_id()}-")


def _machine_id() -> str:
    """The same for processes that can see each other. Containers may share a host name and yet not."""
    namespace = ""
    with suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    return hashlib.sha256(f"{socket.gethostname()} {namespace}".encode()).hexdigest()[:12]
