"""How far long work has come, in a terminal or a notebook."""

import contextlib
import datetime
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

Report = Callable[[int, int], object]
Progress = Report | bool | str | None
"""True shows a progress line, and text gives it a title. A function hears of (done, in all)."""

_SECONDS_BETWEEN_UPDATES = 0.25


class _Clock:
    """The words of a progress line. The first step compiles, so it says nothing of the rest."""

    def __init__(self, total: int) -> None:
        self._begun, self.done, self.total = time.monotonic(), 0, total
        self._reports = 0
        self._first = self._last = (self._begun, 0)

    def hear(self, done: int, total: int) -> None:
        self.done, self.total, self._last = done, total, (time.monotonic(), done)
        if self._reports < 2:
            self._first = self._last
        self._reports += 1

    def __str__(self) -> str:
        seconds, steps = (b - a for a, b in zip(self._first, self._last, strict=True))
        words = (
            f"{self.done:,}/{self.total:,} draws, {_time(time.monotonic() - self._begun)} elapsed"
        )
        if self.done >= self.total:
            return words
        if self._reports < 2:
            return f"{words}, compiling"
        return (
            f"{words}, {_time((self.total - self.done) * seconds / steps)} left" if steps else words
        )


def _time(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


@contextlib.contextmanager
def reporting(progress: Progress, total: int, done: int = 0) -> Iterator[Report]:
    """A function to call with the draws that are done, and the draws in all."""
    if callable(progress):
        progress(done, total)
        yield progress
    elif not isinstance(progress, bool | str | None):
        raise TypeError(f"progress must be True, or a function of (done, total), got {progress!r}")
    elif not progress:
        yield lambda done, total: None
    else:
        title, clock = "" if progress is True else f"{progress} ", _Clock(total)
        with (_in_notebook if _has_kernel() else _in_terminal)(title, clock) as show:

            def report(done: int, total: int) -> None:
                clock.hear(done, total)
                show()

            report(done, total)
            yield report


def _has_kernel() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextlib.contextmanager
def _in_terminal(title: str, clock: _Clock) -> Iterator[Callable[[], None]]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(20),
        progress.TextColumn("{task.fields[clock]}", markup=False),
    )
    with progress.Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task(title.strip(), clock=clock)
        yield lambda: bar.update(task, completed=clock.done, total=clock.total)


@contextlib.contextmanager
def _in_notebook(title: str, clock: _Clock) -> Iterator[Callable[[], None]]:
    """One line of output that is rewritten. It needs no widgets."""
    from IPython.display import display

    line: Any = display({"text/plain": f"{title}{clock}"}, raw=True, display_id=True)
    shown = 0.0

    def show() -> None:
        nonlocal shown
        if clock.done >= clock.total or time.monotonic() > shown + _SECONDS_BETWEEN_UPDATES:
            line.update({"text/plain": f"{title}{clock}"}, raw=True)
            shown = time.monotonic()

    yield show
