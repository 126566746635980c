"""One run at a time, with no help from the file system's locks, which NFS, Lustre and S3 do not all have.

A run makes a folder of its own inside the store, then looks for others. It withdraws if one is alive, and removes
those of the dead. Every file is published through that folder, so a run that was wrongly taken for dead, or a worker
that outlived its run, can write nothing more.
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
from sweep.store.places import Place

_BEAT = 2.0  # seconds between signs of life
_SILENCE = 15.0  # seconds without one, after which a run on another machine is dead
_CLOCK_SKEW = 300.0


class Lease:
    def __init__(self, place: Place) -> None:
        born = round(psutil.Process().create_time())
        self.place, self.name = place, f"{_machine()}-{os.getpid()}-{born}-{uuid.uuid4().hex[:8]}"
        self.folder = f"{RUNS}/{self.name}"
        self.progress = ""  # for `sweep info`

    def announce(self, *, first: bool = False) -> None:
        about = {"host": socket.gethostname(), "pid": os.getpid(), "time": time.time(), "progress": self.progress}
        self.place.write(f"{self.folder}/run.json", json.dumps(about).encode(), None if first else self.folder)

    def is_held(self) -> bool:
        return self.place.exists(f"{self.folder}/run.json")


@contextmanager
def leased(place: Place, say: Callable[[str], None]) -> Iterator[Lease]:
    lease, over = Lease(place), threading.Event()

    def beat() -> None:
        while not over.wait(_BEAT):
            with suppress(OSError):
                lease.announce()

    heart = threading.Thread(target=beat, daemon=True)
    with place.tidied(RUNS):
        heart.start()
        try:
            _acquire(lease, say)
            yield lease
        finally:
            over.set()
            heart.join(_BEAT)
            with suppress(OSError):
                _remove(place, lease.name)


def active_run(place: Place) -> str | None:
    """Who seems to be writing to the store, and how far they are."""
    for name in place.children(RUNS):
        about = _about(place, name)
        if about and (_process_lives(name) if _is_local(name) else time.time() - about["time"] < 4 * _SILENCE):
            return f"{_who(about)}{about['progress'] and ': '}{about['progress']}"
    return None


def _acquire(lease: Lease, say: Callable[[str], None]) -> None:
    place = lease.place
    for attempts_left in reversed(range(4)):  # two that start together both withdraw, and then one is first
        with suppress(*([FileNotFoundError] if attempts_left else [])):  # another has just removed the folders
            lease.announce(first=True)
        others = [name for name in place.children(RUNS) if name != lease.name]
        living = next((name for name in others if _lives(place, name, say)), None)
        if living is None and lease.is_held():
            for name in others:
                _remove(place, name)
            return
        _remove(place, lease.name)
        time.sleep(random.SystemRandom().uniform(0.02, 0.3) if attempts_left else 0)
    who = _who(_about(place, living) if living else None)
    raise SweepError(f"{place.label} is in use by another run ({who}). Wait for it, stop it, or choose another --out.")


def _lives(place: Place, name: str, say: Callable[[str], None]) -> bool:
    if _is_local(name):
        return _process_lives(name)
    first = _about(place, name)
    if first is None or time.time() - first["time"] > _CLOCK_SKEW:
        return False
    say(f"{place.label} was in use by {_who(first)}. Waiting up to {_SILENCE:.0f} s for a sign of life.")
    deadline = time.monotonic() + _SILENCE
    while (latest := _about(place, name)) == first and time.monotonic() < deadline:
        time.sleep(_BEAT / 4)
    return latest not in (first, None)


def _process_lives(name: str) -> bool:
    try:
        _, pid, born, _ = name.split("-")
        process = psutil.Process(int(pid))
        return abs(process.create_time() - int(born)) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except (ValueError, psutil.Error):
        return False


def _remove(place: Place, name: str) -> None:
    for _ in range(20):  # its workers may still be adding drafts
        with suppress(OSError):
            place.remove(f"{RUNS}/{name}")
        if not place.exists(f"{RUNS}/{name}"):
            return
        time.sleep(0.02)
    place.remove(f"{RUNS}/{name}")


def _about(place: Place, name: str) -> dict[str, Any] | None:
    try:
        about = json.loads(place.read(f"{RUNS}/{name}/run.json"))
        return {key: about[key] for key in ("host", "pid", "time", "progress")}
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _who(about: dict[str, Any] | None) -> str:
    return f"process {about['pid']} on {about['host']}" if about else "just starting"


def _is_local(name: str) -> bool:
    return name.startswith(f"{_machine()}-")


def _machine() -> str:
    """The same for processes that can see each other. Containers may share a host name and yet not."""
    namespace = ""
    with suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    return hashlib.sha256(f"{socket.gethostname()} {namespace}".encode()).hexdigest()[:12]
