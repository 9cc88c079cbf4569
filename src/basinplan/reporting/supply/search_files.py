"""Saving what a search found: its curve as a table and as a figure, and its summary."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from basinplan.files.tables.sheets import csv_bytes
from basinplan.output import without_nan
from basinplan.reporting.reliability.run_files import require_folder
from basinplan.reporting.style import check_format, picture_files


def search_targets(folder: Path, name: str, figure_format: str) -> list[Path]:
    require_folder(folder)
    return [folder / f"{name}.{ending}" for ending in ("csv", check_format(figure_format), "json")]


def search_files(
    targets: list[Path],
    curve: Any,
    figure: Figure,
    summary: dict[str, Any],
    warn: Callable[[str], None],
) -> dict[Path, bytes | None]:
    table, picture, figures = targets
    return picture_files({"curve": picture}, {"curve": figure}, warn) | {
        table: csv_bytes([list(curve), *curve.to_numpy().tolist()]),
        figures: json.dumps(without_nan(summary), indent=2).encode(),
    }
