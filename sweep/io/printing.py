"""Keep what a user's code prints out of standard output, where tables go."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress

_LOCK, _UNDO = threading.Lock(), ExitStack()
_users = 0


@contextmanager
def prints_to_stderr() -> Iterator[None]:
    """For Python, C and child processes alike. A process has one standard output, so threads share the diversion."""
    global _users
    with _LOCK:
        if not _users:
            _UNDO.enter_context(_diverted())
        _users += 1
    try:
        yield
    finally:
        with _LOCK:
            _users -= 1
            if not _users:
                _UNDO.close()


@contextmanager
def _diverted() -> Iterator[None]:
    with ExitStack() as undo:
        _flush()
        with suppress(OSError):  # a windowed program has no such files
            saved = os.dup(1)
            undo.callback(os.close, saved)
            os.dup2(2, 1)
            undo.callback(os.dup2, saved, 1)
        undo.callback(_flush)
        with redirect_stdout(sys.stderr):
            yield


def _flush() -> None:
    with suppress(OSError, ValueError, AttributeError, TypeError):
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)  # the C library's own buffer; Windows has no such handle
