"""What the commands print: results on standard output, everything else on standard error."""

import json
import math
import sys
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from basinplan.errors import BasinplanError, InputError, Problem


def say(message: object) -> None:
    print(message, file=sys.stderr, flush=True)


def warn(warnings: Iterable[object]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")


def progress(done: int, total: int) -> None:
    if sys.stderr.isatty():
        print(f"\r{done} of {total} done", end="\n" * (done == total), file=sys.stderr, flush=True)
    elif done * 10 // total > (done - 1) * 10 // total:
        say(f"{done} of {total} done")


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(_plain(result), indent=2))


def _plain(value: Any) -> Any:
    if isinstance(value, Problem):
        return asdict(value) | {"text": str(value)}
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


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
        print(text)
