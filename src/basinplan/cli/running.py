"""The commands that need no prices."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

from basinplan.cli.arguments import (
    MODELLING,
    AsJson,
    BasinPath,
    BasinPaths,
    Force,
    Scheduler,
    Workers,
    load,
    shown,
    with_plan_options,
)
from basinplan.errors import bad_input, listing
from basinplan.output import check_targets, write_files
from basinplan.reporting import console

if TYPE_CHECKING:
    from basinplan.basin.basin import Basin
    from basinplan.studies.supply.sizes import Size
    from basinplan.studies.supply.yields import Yield

_AS_PAGE = "For several basins it may be a .html page."
FigureFormat = Annotated[str, Option(help="png or svg.")]
Synthetic = Annotated[
    int | None, Option(metavar="YEARS", help="Use so many synthetic years in place of the record.")
]

Replicates = Annotated[
    Path | None,
    Option(
        metavar="FILE", help="Use the years in this CSV or Parquet file in place of the record."
    ),
]


@with_plan_options("seed", *MODELLING)
def run(
    basins: BasinPaths,
    synthetic: Synthetic = None,
    replicates: Replicates = None,
    start: Annotated[
        str | None,
        Option("--from", metavar="DATE", help="Run from this day only, beside the operations log."),
    ] = None,
    end: Annotated[
        str | None, Option("--to", metavar="DATE", help="Likewise, to this day.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(help=f"Save the tables by date, and the figures, in this folder. {_AS_PAGE}"),
    ] = None,
    figure_format: FigureFormat = "png",
    force: Force = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Operate the basin by its own priorities and drought stages, and say who goes short."""
    from basinplan.reporting.reliability.run_text import run_screen
    from basinplan.studies.reliability import running

    if start is not None or end is not None:
        if len(basins) > 1 or any(x is not None for x in (synthetic, replicates, scheduler)):
            raise bad_input(
                "--from and --to run one basin through its own record, in one process",
                "Drop any other basin, --synthetic, --replicates or --scheduler.",
            )
        _replay(basins[0], start, end, options, _Saving(out, figure_format, force), as_json)
        return
    where: dict[str, Any] = {"synthetic": synthetic, "replicates": replicates}
    where |= {"workers": workers, "scheduler": scheduler}
    if len(basins) > 1:
        _compare(running.run, basins, options, where, _Saving(out, figure_format, force), as_json)
        return
    read = load(basins[0], options)
    if out:  # drawing takes a second to load, so it is left until it is wanted
        from basinplan.reporting.reliability.run_files import run_targets, write_run

        targets = run_targets(out, figure_format)
        check_targets(targets.values(), force, read.files)
    with shown(_shorter(synthetic, replicates)):
        found = running.run(read, **where, **options)
    console.warn(found.warnings)
    text = run_screen(found)
    if out:
        write_run(found, targets, force, console.say)
        part = ", for the replicate with the worst year" if found.source.replaces_record else ""
        text += f"\n\nSaved the tables and figures in {out}{part}."
    console.finish(text, found.summary(), as_json)


Reliability = Annotated[
    str, Option(help="The share of years that must have no failure, or a return period: 1:500.")
]
Measure = Annotated[
    str, Option(help="annual; time, to count periods; or volume, for delivered over allowed.")
]
Group = Annotated[str | None, Option(help="Scale only this user's or group's demand.")]
CurveOut = Annotated[
    Path | None, Option("--out", help="Draw the curves, and save them with their table here.")
]


def _shorter(synthetic: object, replicates: object) -> str:
    """A record is one long task, which no option shortens."""
    if replicates:
        return "give fewer replicates"
    return "lower --synthetic" if synthetic else ""


def _targets(folder: Path | None, name: str, kind: str, force: bool, basin: "Basin") -> list[Path]:
    if folder is None:
        return []
    from basinplan.reporting.supply.search_files import search_targets

    targets = search_targets(folder, name, kind)
    check_targets(targets, force, basin.files)
    return targets


class _Saving(NamedTuple):
    out: Path | None
    figure_format: str
    force: bool


def _replay(
    path: Path,
    start: str | None,
    end: str | None,
    options: dict[str, Any],
    saving: _Saving,
    as_json: bool,
) -> None:
    from basinplan.reporting.reliability.replay_text import replay_screen
    from basinplan.studies.reliability.replaying import replay

    if "seed" in options:
        raise bad_input("--seed has no part in a run through real dates", "Drop it.")
    read, (out, figure_format, force) = load(path, options), saving
    if out:
        from basinplan.reporting.reliability.run_files import run_targets, write_run

        targets = run_targets(out, figure_format)
        check_targets(targets.values(), force, read.files)
    with shown("give fewer years"):
        found = replay(read, start, end, **options)
    console.warn(found.warnings)
    text = replay_screen(found) + "\n\n"
    if out:
        write_run(found, targets, force, console.say)
    text += f"Saved the tables and the figure in {out}." if out else "--out DIR draws it."
    console.finish(text, found.summary(), as_json)


def _compare(
    study: Callable[..., Any],
    paths: list[Path],
    options: dict[str, Any],
    arguments: dict[str, Any],
    saving: _Saving,
    as_json: bool,
) -> None:
    """Put `run` or `safe_yield` to several basins, with these further `arguments`."""
    from basinplan.reporting.supply.side_by_side_text import side_by_side_screen

    basins = [load(path, dict(options)) for path in paths[:-1]]
    basins.append(load(paths[-1], options))  # this leaves the options as they were read
    out, figure_format, force = saving
    if out:
        from basinplan.reporting.supply import side_by_side_page as page

        targets = page.side_by_side_targets(out, figure_format)
        check_targets(targets, force, (file for basin in basins for file in basin.files))
    with shown(_shorter(arguments["synthetic"], arguments["replicates"])):
        found = study(basins, **arguments, **options)
    console.warn(found.warnings)
    text = side_by_side_screen(found)
    if out:
        page.write_side_by_side(
            found, out, figure_format=figure_format, force=force, warn=console.say
        )
        text += f"\n\nWrote {listing(targets)}."
    else:
        text += "\n--out FILE.html makes a page of this."
    console.finish(text, found.summary(), as_json)


def _deliver(
    found: "Yield | Size", text: str, targets: list[Path], force: bool, as_json: bool
) -> None:
    if targets:
        from basinplan.reporting.supply.search_figures import search_figure
        from basinplan.reporting.supply.search_files import search_files

        with shown("leave out --out, which draws the curves"):
            figure = search_figure(found)
        files = search_files(targets, found.curve, figure, found.summary(), console.say)
        write_files(files, force, found.basin.files)
        text += f"\n\nWrote {targets[0]} and {targets[1]}."
    else:
        text += "\n--out DIR draws the curves."
    console.warn(found.warnings)
    console.finish(text, found.summary(), as_json)


@with_plan_options("seed", *MODELLING)
def safe_yield(
    basins: BasinPaths,
    reliability: Reliability = "1",
    measure: Measure = "annual",
    group: Group = None,
    synthetic: Synthetic = None,
    replicates: Replicates = None,
    out: Annotated[
        Path | None,
        Option(help=f"Draw the curves, and save them with their table here. {_AS_PAGE}"),
    ] = None,
    figure_format: FigureFormat = "png",
    force: Force = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Find how much the basin can supply under its own rules, and what limits that."""
    from basinplan.reporting.supply.search_text import yield_screen
    from basinplan.studies.supply import yields

    asked: dict[str, Any] = {"reliability": reliability, "measure": measure, "group": group}
    asked |= {"synthetic": synthetic, "replicates": replicates}
    asked |= {"workers": workers, "scheduler": scheduler}
    if len(basins) > 1:
        saving = _Saving(out, figure_format, force)
        _compare(yields.safe_yield, basins, options, asked, saving, as_json)
        return
    read = load(basins[0], options)
    targets = _targets(out, "yield", figure_format, force, read)
    with shown(_shorter(synthetic, replicates)):
        found = yields.safe_yield(read, **asked, **options)
    _deliver(found, yield_screen(found), targets, force, as_json)


@with_plan_options("seed", *MODELLING)
def size(
    basin: BasinPath,
    reservoir: Annotated[str, Option(help="The reservoir to size.")],
    reliability: Reliability = "1",
    measure: Measure = "annual",
    group: Annotated[str | None, Option(help="Whose demand varies along the curves.")] = None,
    synthetic: Synthetic = None,
    replicates: Replicates = None,
    out: CurveOut = None,
    figure_format: FigureFormat = "png",
    force: Force = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Find how large one reservoir must be."""
    from basinplan.reporting.supply.search_text import size_screen
    from basinplan.studies.supply import sizes

    read = load(basin, options)
    targets = _targets(out, "size", figure_format, force, read)
    options |= {"reliability": reliability, "measure": measure, "group": group}
    with shown(_shorter(synthetic, replicates)):
        found = sizes.size(
            read,
            reservoir,
            synthetic=synthetic,
            replicates=replicates,
            workers=workers,
            scheduler=scheduler,
            **options,
        )
    _deliver(found, size_screen(found), targets, force, as_json)


@with_plan_options("seed", *MODELLING)
def tune(
    basin: BasinPath,
    out: Annotated[Path, Option(metavar="BASIN2", help="The new basin: a folder, .xlsx or .dat.")],
    aim: Annotated[str, Option("--for", help="yield or profit.")] = "yield",
    reliability: Reliability = "1",
    measure: Measure = "annual",
    group: Group = None,
    reserve: Annotated[
        str | None,
        Option(
            help="No curve goes under this storage: a volume, or a percentage such as 20%.",
            show_default="half of today's",
        ),
    ] = None,
    synthetic: Annotated[
        int | None,
        Option(metavar="YEARS", help="Synthetic years to search on.", show_default="6000"),
    ] = None,
    replicates: Annotated[
        Path | None,
        Option(metavar="FILE", help="Search on half of these replicates, and judge on the rest."),
    ] = None,
    figures: Annotated[
        Path | None, Option(help="Draw the old and the new curves in this folder.")
    ] = None,
    figure_format: FigureFormat = "png",
    force: Force = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Find better control curves for the basin's own stages, and write them as a new basin."""
    from basinplan.files.write import basin_files
    from basinplan.reporting.supply.search_figures import tuning_figure
    from basinplan.reporting.supply.search_files import search_files
    from basinplan.reporting.supply.search_text import tuning_screen
    from basinplan.studies.supply import tuning

    read = load(basin, options)
    check_targets(basin_files(read, out), force, read.files)
    if figures and figures.absolute() == out.absolute():
        raise bad_input(
            "the figures' table would be taken for the new basin's", "Name another folder."
        )
    targets = _targets(figures, "curves", figure_format, force, read)
    options |= {"reliability": reliability, "measure": measure, "group": group}
    with shown(_shorter(synthetic, replicates) or "search on fewer years, with --synthetic"):
        tuned = tuning.tune(
            read,
            aim,
            reserve=reserve,
            synthetic=synthetic,
            replicates=replicates,
            workers=workers,
            scheduler=scheduler,
            **options,
        )
    files = basin_files(tuned.basin, out)
    if targets:
        files |= search_files(
            targets, tuned.curves, tuning_figure(tuned), tuned.summary(), console.say
        )
    write_files(files, force, read.files)
    console.warn(tuned.warnings)
    curves = "the new curves" if tuned.is_better else "its old curves"
    text = f"{tuning_screen(tuned)}\n\nWrote the basin with {curves} to {out}."
    console.finish(text, tuned.summary() | {"written": str(out)}, as_json)
