"""Saving a plan as a folder or a workbook."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from basinplan.argument_types import checks_types
from basinplan.errors import bad_input
from basinplan.files.folder import SETTINGS_FILE
from basinplan.files.read import PathLike
from basinplan.files.tables.sheets import csv_bytes, workbook_bytes
from basinplan.output import without_nan, write_files
from basinplan.planning.plan import Plan
from basinplan.saved_plans.layout import PLAN_FORMAT, SUMMARY, TABLES


def plan_targets(out: Path) -> list[Path]:
    if out.suffix.casefold() == ".xlsx":
        return [out]
    if (out / SETTINGS_FILE).exists():
        raise bad_input(
            "this folder holds a basin, which has its own storage.csv", "Name another.", out
        )
    return [*(out / table.file for table in TABLES), out / SUMMARY]


def saved_contents(plan: Plan) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """The rows of each table, and the summary."""
    tables = {
        name: [list(columns), *zip(*columns.values(), strict=True)]
        for name, columns in plan.tables().items()
    }
    # Format 2 adds what was delivered, and the periods before a re-plan.
    marks: dict[str, Any] = {"format": 1}
    if plan.holds_past or plan.delivered is not None:
        marks["format"] = PLAN_FORMAT
    if plan.holds_past:
        marks["holds_past"] = True
    return tables, marks | plan.summary() | {"network_sha256": plan.whole_basin.network_digest}


@checks_types
def write_plan(plan: Plan, out: PathLike, *, force: bool = False) -> None:
    """Save a plan, to be read by people and by `simulate`, `replan` and `outlook`.

    Args:
        plan: The plan to save.
        out: A folder, for CSV files and summary.json, or one .xlsx workbook.
        force: Whether to replace files that exist.
    """
    targets = plan_targets(Path(out))
    tables, summary = saved_contents(plan)
    if plan.made_with:
        summary["made_with"] = [
            file | _from_plan(file["path"], Path(out)) for file in plan.made_with
        ]
    if len(targets) == 1:
        contents = [workbook_bytes(tables | {"summary": [["key", "value"], *_flattened(summary)]})]
    else:
        contents = [
            *map(csv_bytes, tables.values()),
            json.dumps(without_nan(summary), indent=2, default=str).encode() + b"\n",
        ]
    write_files(
        dict(zip(targets, contents, strict=True)),
        force,
        (*plan.basin.files, *(Path(file["path"]) for file in plan.made_with if file["path"])),
    )


def _from_plan(path: str, out: Path) -> dict[str, str]:
    """The way to a file from the folder that holds the plan, so that they can be moved together."""
    try:
        return {"from_plan": Path(os.path.relpath(path, out.absolute().parent)).as_posix()}
    except ValueError:  # it is on another drive, or has no path of its own
        return {}


def _flattened(summary: dict[str, Any]) -> Iterator[list[Any]]:
    for key, value in summary.items():
        if isinstance(value, dict):
            yield from _flattened({f"{key}.{inner}": each for inner, each in value.items()})
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield from _flattened({f"{key}.{n}": each for n, each in enumerate(value, 1)})
        else:
            yield [key, " ".join(map(str, value)) if isinstance(value, list) else value]
