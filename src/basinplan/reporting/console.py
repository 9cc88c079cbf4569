"""What the commands print: results on standard output, everything else on standard error."""

import json
import os
import sys
from collections.abc import Iterable
from typing import Any, TextIO

from basinplan.errors import BasinplanError, InputError, Problem
from basinplan.output import without_nan

_warned: dict[str, None] = {}


def _print(text: object, stream: TextIO) -> None:
    """If the reader has gone, as after `| head`, the work goes on and its files are written."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(message: object) -> None:
    _print(message, sys.stderr)


def show(text: str) -> None:
    _print(text, sys.stdout)


def warn(warnings: Iterable[object]) -> None:
    """Each is said once, though a basin's own come again with the answer."""
    for warning in map(str, warnings):
        if warning not in _warned:
            _warned[warning] = None
            say(f"Warning: {warning}")


def print_json(result: dict[str, Any]) -> None:
    """An answer with no warnings of its own gets those that have gone to standard error."""
    result = result if "warnings" in result else result | {"warnings": list(_warned)}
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
