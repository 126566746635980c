"""Faults that pass: a file server restarts, a handle goes stale, S3 is busy, a virus scanner holds a file."""

import errno
import random
import time
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_PATIENCE_SECONDS = 30.0  # as long as dask waits for a silent connection
_FIRST_PAUSE_SECONDS = 0.01  # a stale handle is mended by opening the file again
_LONGEST_PAUSE_SECONDS = 2.0  # so that a heartbeat follows soon on the end of an outage

# EIO is a soft NFS mount's time-out, and ESHUTDOWN a client that Lustre has evicted. s3fs gives EBUSY for 503, and
# for 500 EREMOTEIO, or EIO where there is none.
_NAMES = "ESTALE EIO EREMOTEIO EAGAIN EBUSY ESHUTDOWN ENOTCONN ENETDOWN ENETUNREACH EHOSTDOWN EHOSTUNREACH"
_ERRNOS = {getattr(errno, name) for name in _NAMES.split() if hasattr(errno, name)}
WINDOWS_ACCESS_DENIED = 5
_WINDOWS_ERRORS = {32, 33, 59, 64}  # the file is open or locked elsewhere; a share has failed, or gone


def may_pass(error: BaseException) -> bool:
    if isinstance(error, TimeoutError | ConnectionError):
        return True
    return isinstance(error, OSError) and (error.errno in _ERRNOS or getattr(error, "winerror", 0) in _WINDOWS_ERRORS)


def retried(action: Callable[P, T]) -> Callable[P, T]:
    """With exponential back-off, and jitter so that workers do not return together. `action` must bear repeating."""

    @wraps(action)
    def patiently(*arguments: P.args, **options: P.kwargs) -> T:
        pause, deadline = _FIRST_PAUSE_SECONDS, time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                return action(*arguments, **options)
            except OSError as error:
                if not may_pass(error) or time.monotonic() > deadline:
                    raise
            time.sleep(random.SystemRandom().uniform(pause / 2, pause))
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    return patiently
