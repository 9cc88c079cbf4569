"""The `basinplan` command. Heavy libraries load only in the commands that need them."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from basinplan.cli import files, judging, midseason, planning, questions, running
from basinplan.errors import BasinplanError, bad_input
from basinplan.reporting import console
from basinplan.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
_NAMES: dict[object, str] = {running.safe_yield: "yield", files.import_record: "import"}
_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    questions.START: (files.init, files.import_record, files.check, files.export),
    questions.RELIABILITY: (running.run,),
    questions.SUPPLY: (running.safe_yield, running.size, running.tune, judging.sweep),
    questions.PROMISE: (
        judging.backtest,
        planning.carryover,
        planning.plan,
        judging.allocation,
        judging.compare,
        judging.simulate,
    ),
    questions.MONTH: (midseason.outlook, midseason.replan),
    questions.SHARING: (judging.report,),
    questions.CONSTRAINT: (planning.solvers,),
}
for question, commands in _COMMANDS.items():
    for command in commands:
        app.command(_NAMES.get(command), rich_help_panel=question)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"basinplan {__version__}")
        raise typer.Exit


@app.callback()
def about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Plan releases and transfers in a reservoir network under uncertain inflow.

    New here? Run `basinplan init mine`, and then `basinplan check mine`.
    """


def main() -> None:
    console.allow_any_name()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are too small for threads
    # Models are many small, long-lived objects: collect seldom, and not at all on the way out.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    # Being told to stop should tidy up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="basinplan")
    except BasinplanError as error:
        failure = error
    except MemoryError:
        failure = bad_input(
            "this needs more memory than there is", "Use fewer points or sequences."
        )
    except OSError as error:
        failure = bad_input(error.strerror or str(error), "Check the path.", error.filename or "")
    else:
        return
    console.report_failure(failure, "--json" in sys.argv)
    sys.exit(failure.exit_code)
