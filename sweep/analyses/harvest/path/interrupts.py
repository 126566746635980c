"""Ctrl-C inside CasADi, which catches the exception and calls it a failed solve."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


@contextmanager
def interruptible() -> Iterator[None]:
    """What a signal's handler raises within the block is raised at its end, whatever became of it in between."""
    if threading.current_thread() is not threading.main_thread():  # where alone handlers run
        yield
        return
    raised: list[BaseException] = []
    handlers: dict[int, Any] = {
        number: handler for number in (signal.SIGINT, signal.SIGTERM) if callable(handler := signal.getsignal(number))
    }

    def noting(number: int, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    try:
        for number in handlers:
            signal.signal(number, noting)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if raised:
            raise raised[0] from None
