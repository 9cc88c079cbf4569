"""Showing a long run's progress on standard error, with the time left as measured so far."""

import sys
import threading
import time
from typing import Any

from basinplan.reporting.console import say

_QUIET_SECONDS = 20.0  # in a log, a line is written this often
_BEAT_SECONDS = 0.25


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 5400:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


class ProgressBar:
    """A bar on a terminal. Elsewhere, a line now and then once the run has proved long.

    `shorter` says which options would shorten the run.
    """

    def __init__(self, shorter: str = "") -> None:
        self._shorter, self._last_said = shorter, time.monotonic()
        self._bar: Any = None

    def begin(self, what: str, done: float, total: float) -> None:
        self._what, self._total, self._kept = what, total, done
        self._started = time.monotonic()
        self._latest = done, self._started
        if done:
            say(f"{done:,.0f} of {total:,.0f} were done before, and are kept.")
        if sys.stderr.isatty():
            self._bar = _rich_bar()
            self._task = self._bar.add_task(what, total=total, completed=done, left="")
            self._bar.start()
        # A thread keeps reporting through a single long solve.
        self._has_ended = threading.Event()
        self._reporter = threading.Thread(target=self._report, daemon=True)
        self._reporter.start()

    def update(self, done: float) -> None:
        if done > self._latest[0]:
            self._latest = done, time.monotonic()
        if self._bar:
            self._bar.update(self._task, completed=done, left=self._time_left())

    def end(self) -> None:
        self._has_ended.set()
        self._reporter.join()
        if self._bar:
            self._bar.stop()
            self._bar = None

    def tell(self, message: str) -> None:
        say(message)

    def _time_left(self) -> str:
        """At the pace of the work done so far. Until some is done, there is nothing to go by."""
        done, when = self._latest
        if done <= self._kept:
            return ""
        left = (when - self._started) * (self._total - done) / (done - self._kept)
        return f"about {duration(left)} left"

    def _report(self) -> None:
        while not self._has_ended.wait(_BEAT_SECONDS):
            now = time.monotonic()
            if now - self._last_said < _QUIET_SECONDS:
                continue
            self._last_said = now
            if not self._bar:
                share = self._latest[0] / self._total
                spent = f"{share:.0%} done after {duration(now - self._started)}"
                say(f"{self._what}: {', '.join(filter(None, [spent, self._time_left()]))}.")
            if self._shorter:
                say(f"To shorten it, {self._shorter}.")
                self._shorter = ""


def _rich_bar() -> Any:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(30),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[left]}"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
