"""What the commands print: results on standard output, everything else on standard error."""

import json
import os
import sys
import time
from collections.abc import Iterable
from typing import Any, TextIO

from basinplan.errors import BasinplanError, InputError, Problem
from basinplan.output import without_nan

_BAR = 30
LONG = 30.0  # seconds, beyond which a run's length is worth a line even in a log


def _print(text: object, stream: TextIO, end: str = "\n") -> None:
    """If the reader has gone, as after `| head`, the work goes on and its files are written."""
    try:
        print(text, file=stream, end=end, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(message: object) -> None:
    _print(message, sys.stderr)


def show(text: str) -> None:
    _print(text, sys.stdout)


def warn(warnings: Iterable[object]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")


def step(what: str) -> None:
    """A stage of a long run, for someone who is watching."""
    if sys.stderr.isatty():
        say(what)


def duration(seconds: float) -> str:
    return (
        f"{seconds:.0f} s"
        if seconds < 90
        else f"{seconds / 60:.0f} min"
        if seconds < 5400
        else f"{seconds / 3600:.1f} h"
    )


def expect(seconds: float, shorter: str) -> None:
    if seconds > LONG:
        say(f"This may take about {duration(seconds)}. To shorten it, {shorter}.")


class ProgressBar:
    """A bar on a terminal. Elsewhere it says only, once, that a run will be long."""

    def __init__(self, shorter: str = "") -> None:
        self._shorter = shorter
        self.begin("")

    def begin(self, what: str) -> None:
        self._what, self._started, self._first = what, time.monotonic(), -1

    def __call__(self, done: int, total: int) -> None:
        if self._first < 0:
            self._first = done
            if 1 < done < total:  # a fresh run first reports 0 or 1
                say(f"{done} of {total} were done before, and are kept.")
        spent, made = time.monotonic() - self._started, done - self._first
        left = spent / made * (total - done) if made else 0
        if sys.stderr.isatty():
            filled = _BAR * done // max(total, 1)
            line = (
                f"{self._what} [{'#' * filled:.<{_BAR}}] {done}/{total}"
                + f", {duration(left)} left" * (left > 2)
            )
            _print(f"\r{line if done < total else '':<79}\r", sys.stderr, end="")
        elif self._shorter and made > 2 and spent > 10 and left > LONG:
            expect(left, self._shorter)
            self._shorter = ""


def print_json(result: dict[str, Any]) -> None:
    show(json.dumps(without_nan(result), indent=2))


def report_failure(error: BasinplanError, as_json: bool) -> None:
    if isinstance(error, InputError):
        problems, warnings = error.problems, error.warnings
        warn(warnings)
        say("\n".join(f"Error: {line}" for line in str(error).split("\n")))
    else:
        problems, warnings = (Problem(str(error).removesuffix(".")),), ()
        say(f"Error: {error}")
    if as_json:
        print_json({"status": error.status, "errors": problems, "warnings": warnings})


def allow_any_name() -> None:
    """A name that the terminal's encoding lacks must not end the run."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def finish(text: str, result: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(result)
    else:
        show(text)
