"""Ctrl-C, SIGTERM or a lost terminal during a run: stop at once, and say how to go on."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from sweep.io.words import command_line

_GRACE = 10.0  # seconds to give up the store and cancel jobs; a store is safe without either
_HANG_UP = [signal.SIGHUP] if sys.platform != "win32" else []


@contextmanager
def stoppable() -> Iterator[None]:
    received: list[int] = []

    def stop(number: int, _: object) -> None:
        if received:
            _leave(received[0])
        for hang_up in _HANG_UP:  # the shell sends one and the system another, which is no sign of impatience
            signal.signal(hang_up, signal.SIG_IGN)
        received.append(number)
        deadline = threading.Timer(_GRACE, _leave, [number])  # a library's callbacks can swallow the exception
        deadline.daemon = True
        deadline.start()
        raise KeyboardInterrupt

    heeded = [number for number in _HANG_UP if signal.getsignal(number) != signal.SIG_IGN]  # nohup ignores it
    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM, *heeded)}
    try:
        yield
    finally:
        if received:
            _leave(received[0])
        for number, handler in before.items():
            signal.signal(number, handler)


def _leave(number: int) -> NoReturn:
    """Without waiting, as Python would, for the kernels that are still running."""
    again = command_line("sweep", *(word for word in sys.argv[1:] if word != "--overwrite"))
    message = f"\nStopped. What was finished is kept. To resume, run this again:\n  {again}\n"
    with suppress(OSError, RuntimeError):
        sys.stdout.flush()
    with suppress(OSError):
        os.write(2, message.encode(os.device_encoding(2) or sys.stderr.encoding, "backslashreplace"))
    os._exit(128 + number)
