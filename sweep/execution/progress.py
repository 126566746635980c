"""Progress on standard error: a bar on a terminal, plain lines in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

_SECONDS_BETWEEN_LINES = 10  # a day's run leaves a log of under a megabyte


@contextmanager
def progress(total: int, shown: bool, *, done: int = 0) -> Iterator[Callable[[int], str]]:
    """Yields a function to call, from any thread, with the number of samples just finished. It returns the line."""
    began, before, lock = time.monotonic(), done, threading.Lock()
    live = shown and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    with (_bar if live else _lines)(total, done) as show:

        def advance(count: int) -> str:
            nonlocal done
            with lock:
                done += count
                rate = max(done - before, 1) / max(time.monotonic() - began, 1e-9)
                left = timedelta(seconds=round((total - done) / rate))
                text = f"{done:,} of {total:,} samples, {rate:,.{0 if rate >= 10 else 2}f}/s, {left} left"
                if shown:
                    show(done, text)
                return text

        try:
            yield advance
        finally:
            shown = False  # a thread may finish after the run has stopped


@contextmanager
def _lines(total: int, _: int) -> Iterator[Callable[[int, str], None]]:
    last = time.monotonic()

    def show(done: int, text: str) -> None:
        nonlocal last
        if done == total or time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            print(text, file=sys.stderr, flush=True)
            last = time.monotonic()

    yield show


@contextmanager
def _bar(total: int, done: int) -> Iterator[Callable[[int, str], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda done, text: bar.update(task, completed=done, description=text)
