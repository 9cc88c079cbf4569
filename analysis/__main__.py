"""The studies behind the manual's figures: python -m analysis --help"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from basinplan.cli.arguments import Force
from basinplan.errors import BasinplanError
from basinplan.reporting.console import report_failure

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.command()
def paper(out: Path = Path("results/paper"), samples: int = 20_000, force: Force = False) -> None:
    """Rerun the paper's experiments on the examples, and test its claims."""
    from analysis import paper as study

    study.run(out, samples, force)


@app.command()
def colorado(workbook: Path, out: Path = Path("results/colorado"), force: Force = False) -> None:
    """Build the Colorado basin from Reclamation's workbook of natural flows."""
    from analysis import colorado as study

    study.build(workbook, out, force)


@app.command()
def records(
    basins: Annotated[list[Path], typer.Argument(metavar="DIR...")],
    left_out: Annotated[bool, typer.Option("--left-out", help="Also run each year alone.")] = False,
    ties: Annotated[
        bool, typer.Option("--ties", help="Also run each solver's own choice among equal plans.")
    ] = False,
) -> None:
    """Backtest basins that have a record."""
    from analysis import records as study

    for basin in basins:
        study.run(basin, left_out, ties)


@app.command()
def synthetic(
    basins: Annotated[list[Path], typer.Argument(metavar="DIR...")], years: int = 100_000
) -> None:
    """Measure how closely synthetic years keep each record's statistics."""
    from analysis import synthetic as study

    study.run(basins, years)


@app.command()
def known_rivers(trials: Annotated[int, typer.Option(min=1)] = 200) -> None:
    """Measure how often stated reliabilities and intervals come true, on rivers of a known law."""
    from analysis import known_rivers as study

    study.run(trials)


@app.command()
def assurance(
    basins: Annotated[list[Path], typer.Argument(metavar="DIR...")],
    reliability: Annotated[list[float] | None, typer.Option(show_default="0.8 and 0.9")] = None,
) -> None:
    """Measure how often assured promises are delivered, with each year left out."""
    from analysis import assurance as study

    study.run(basins, reliability or [0.8, 0.9])


@app.command()
def calibration(
    basins: Annotated[list[Path], typer.Argument(metavar="DIR...")],
    after: Annotated[
        list[int] | None, typer.Option(help="Periods that are over.", show_default="2, 4 and 6")
    ] = None,
) -> None:
    """Measure how often inflow leaves the outlook's band, with and without the season so far."""
    from analysis import calibration as study

    study.run(basins, after or [2, 4, 6])


@app.command()
def speed(
    only: Annotated[
        list[str] | None,
        typer.Option(
            help="plan, variants, adaptive, continuous, report, scaling, small, simulation, "
            "hydropower, rules, formulas, replicates, search, steps, pyomo or versions."
        ),
    ] = None,
    record: Annotated[Path, typer.Option(help="The basin to backtest.")] = Path(
        "data/three_rivers"
    ),
    repeats: Annotated[int, typer.Option(min=1)] = 3,
    tiny: Annotated[
        bool, typer.Option("--tiny", help="Small sizes, to check that it all runs.")
    ] = False,
    dams: Annotated[Path, typer.Option(help="The basin with turbines.")] = Path("data/cascade"),
    earlier: Annotated[
        str | None, typer.Option(help="A commit, whose report is timed against this one's.")
    ] = None,
    pywr2: Annotated[
        Path | None,
        typer.Option(envvar="PYWR2_PYTHON", help="The Python of an environment that has Pywr 2."),
    ] = None,
) -> None:
    """Time basinplan against the same programs in linopy, CVXPY and Pywr."""
    from analysis import speed as study

    study.run(only, record, repeats, tiny, dams, earlier, pywr2)


if __name__ == "__main__":
    try:
        app(prog_name="python -m analysis")
    except BasinplanError as error:
        report_failure(error, as_json=False)
        sys.exit(error.exit_code)
