"""Telling the user, on standard error, what a long wait is for."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Lock, Timer
from time import monotonic

PATIENCE = 2.0  # seconds
_PAUSE = 0.5  # seconds; waits that are closer together than this feel like one

_lock = Lock()
_said: set[str] = set()
_began = _ended = -float("inf")  # of the latest run of waits
_under_way: list[str] = []


def say_once(message: str) -> None:
    """Print a message on standard error, unless this process already has."""
    with _lock:
        new = message not in _said
        _said.add(message)
    if new and sys.stderr:
        with suppress(OSError, ValueError):  # a full disk or a closed stream is no reason to stop
            print(message, file=sys.stderr, flush=True)


@contextmanager
def waiting(activity: str) -> Iterator[None]:
    """Say "`activity`..." if the user has waited for two seconds, counting the waits just before this one."""
    global _began, _ended
    with _lock:
        now = monotonic()
        if not _under_way and now - _ended > _PAUSE:
            _began = now
        _under_way.append(activity)
        timer = Timer(max(_began + PATIENCE - now, 0), say_once, [f"{activity}..."])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        with _lock:
            _under_way.remove(activity)
            _ended = monotonic()
