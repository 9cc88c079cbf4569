"""Saving a run of the rules: its tables by date, its figures and its summary."""

import json
from collections.abc import Callable
from pathlib import Path

from basinplan.errors import bad_input
from basinplan.files.tables.sheets import csv_bytes
from basinplan.output import without_nan, write_files
from basinplan.reporting.reliability.replay_figure import replay_figure
from basinplan.reporting.reliability.run_figures import RUN_FIGURES, run_figures
from basinplan.reporting.style import check_format, picture_files
from basinplan.studies.reliability.replay import Replay
from basinplan.studies.reliability.running import Run

_TABLES = ("volumes", "deliveries", "flows", "stages", "formulas")


def require_folder(folder: Path) -> None:
    if folder.suffix.casefold() in (".csv", ".xlsx", ".html", ".htm", ".json"):
        remedy = "Name a folder. For one page, use `basinplan report`."
        raise bad_input("this is saved as a folder of files", remedy, folder)
    if (folder / "basin.toml").exists():
        remedy = "Name another folder, or these tables would be taken for the basin's own."
        raise bad_input("this folder holds a basin", remedy, folder)


def run_targets(folder: Path, figure_format: str) -> dict[str, Path]:
    """Every file that a run may write, by name."""
    require_folder(folder)
    endings = dict.fromkeys(_TABLES, "csv") | dict.fromkeys(
        RUN_FIGURES, check_format(figure_format)
    )
    return {
        name: folder / f"{name}.{ending}"
        for name, ending in (endings | {"summary": "json"}).items()
    }


def write_run(
    run: Run | Replay, targets: dict[str, Path], force: bool, warn: Callable[[str], None]
) -> None:
    drawn = run_figures(run) if isinstance(run, Run) else {"replay": replay_figure(run)}
    contents = picture_files({name: targets[name] for name in RUN_FIGURES}, drawn, warn)
    contents |= dict.fromkeys(targets[name] for name in _TABLES)  # another run's must not stay
    for name, columns in run.tables().items():
        rows = zip(*map(without_nan, columns.values()), strict=True)
        contents[targets[name]] = csv_bytes([list(columns), *rows])
    contents[targets["summary"]] = json.dumps(without_nan(run.summary()), indent=2).encode()
    write_files(contents, force, run.basin.files)
