"""Work beside the server's thread, of which only the latest request matters."""

import logging
import threading
from collections.abc import Callable, Iterator
from functools import partial

from sweep.errors import SweepError
from sweep.execution.passes import passes_on
from sweep.views.explorer.samples import Check

Update = Callable[[], object]  # changes the page, on the server's thread
Job = Callable[[Check], Iterator[Update]]


class _SupersededError(Exception):
    pass


class Lane:
    """Runs one job at a time. A newer one replaces any that waits and, if `interrupts`, stops the one that runs."""

    def __init__(self, post: Callable[[Update], object], *, interrupts: bool = True) -> None:
        self._post, self._interrupts, self._lock = post, interrupts, threading.Lock()
        self._waiting: tuple[Job, Callable[[str], object], int] | None = None
        self._latest, self._busy = 0, False

    def submit(self, job: Job, failed: Callable[[str], object]) -> None:
        with self._lock:
            self._latest += 1
            self._waiting = job, failed, self._latest
            if not self._busy:
                self._busy = True
                threading.Thread(target=self._work, daemon=True).start()

    def cancel(self) -> None:
        with self._lock:
            self._latest, self._waiting = self._latest + 1, None

    def _work(self) -> None:
        while True:
            with self._lock:
                waiting, self._waiting, self._busy = self._waiting, None, self._waiting is not None
            if waiting is None:
                return
            self._run(*waiting)

    def _run(self, job: Job, failed: Callable[[str], object], number: int) -> None:
        def is_wanted() -> bool:
            return number == self._latest or not self._interrupts

        def check() -> None:
            if not is_wanted():
                raise _SupersededError

        def apply(update: Update) -> None:
            try:
                if is_wanted():
                    update()
            except Exception as error:
                failed(explained(error))

        try:
            with passes_on(scheduler="threads"):
                for update in job(check):
                    self._post(partial(apply, update))
                    check()
        except Exception as error:
            if is_wanted():
                self._post(partial(apply, partial(failed, explained(error))))


def explained(error: Exception) -> str:
    if isinstance(error, SweepError):
        return str(error)
    logging.getLogger(__name__).error("The explorer could not compute a view.", exc_info=error)
    return f"This could not be computed ({type(error).__name__}: {error}). The terminal has the details."
