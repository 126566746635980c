"""Progress on standard error: a bar on a terminal, plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

_SECONDS_BETWEEN_LINES = 10


@contextmanager
def progress(total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the number of samples just finished."""
    console = Console(stderr=True)
    live = shown and (console.is_terminal or console.is_jupyter)
    began = last_line = time.monotonic()
    done = 0
    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=console, disable=not live) if live else _no_bar() as bar:
        task = bar.add_task("", total=total)

        def advance(count: int) -> None:
            nonlocal done, last_line
            done, now = done + count, time.monotonic()
            rate = done / max(now - began, 1e-9)
            left = timedelta(seconds=round((total - done) / rate))
            text = f"{done:,} of {total:,} samples, {rate:,.0f}/s, {left} left"
            bar.update(task, completed=done, description=text)
            if shown and not live and (done == total or now - last_line > _SECONDS_BETWEEN_LINES):
                print(text, file=sys.stderr, flush=True)
                last_line = now

        yield advance


@contextmanager
def _no_bar() -> Iterator[Progress]:
    yield Progress(disable=True)
