"""Adding an agency's record to a basin's history, or a forecast to its scenarios."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from basinplan.arrays import paused_collection
from basinplan.basin.schema import HISTORY, SCENARIOS, Table
from basinplan.errors import Findings, Place, bad_input, listing
from basinplan.files.columns import Spelling, check_name
from basinplan.files.dates import ORDERS
from basinplan.files.layout import clean_name
from basinplan.files.numerals import Unreadable
from basinplan.files.read import PathLike
from basinplan.files.table_edit import replace_table, table_file
from basinplan.records.blocks import find_record
from basinplan.records.cells import open_grid
from basinplan.records.ensemble import ensemble_rows
from basinplan.records.series import choose_column, narrowed, read_series, read_times, site_column
from basinplan.records.target import Target, open_target
from basinplan.records.volumes import account, by_month, iso, volumes_of, whole_months

Rows = list[list[Any]]


def import_record(
    file: PathLike,
    reservoir: str,
    into: PathLike,
    *,
    column: str | None = None,
    site: str | None = None,
    sheet: str | None = None,
    unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    year_is: str | None = None,
    missing: Iterable[str | float] | str | float = (),
    where: Mapping[str, object] | None = None,
    ensemble: bool = False,
    dry_run: bool = False,
) -> dict[str, Any]:
    """Write the record to the basin's history, in its unit, and say what was read.

    With `ensemble`, each column of values is a forecast trace, and goes to its scenarios instead.
    """
    for flag, given, choices in (
        ("date-order", date_order, ORDERS),
        ("decimal", decimal, (".", ",")),
        ("year-is", year_is, ("start", "end")),
    ):
        if given is not None and given not in choices:
            raise bad_input(
                f"--{flag} cannot be {given!r}", f"Use {' or '.join(map(repr, choices))}."
            )
    path, found, reservoir = Path(file), Findings(), _checked_name(reservoir)
    table = SCENARIOS if ensemble else HISTORY
    target = open_target(Path(into), reservoir, table, found)
    spelling = Spelling(encoding or "", decimal or "", date_order or "")
    codes = [
        str(code).strip()
        for code in ([missing] if isinstance(missing, str | int | float) else missing)
    ]
    with paused_collection():
        record = find_record(open_grid(path, sheet, spelling.encoding, found), year_is)
        if (
            site is None
            and (sites := site_column(record))
            and column in set(map(clean_name, sites.cells))
        ):
            site, column = column, None
        record, site = narrowed(
            record, reservoir, site, {k: str(v) for k, v in (where or {}).items()}
        )
        if ensemble and column is not None:
            raise bad_input("an ensemble takes every column of values", "Drop --column.", path)
        columns = [c for c in record.columns if c.holds_values] if ensemble else []
        columns = columns or [choose_column(record, reservoir, column)]
        times = read_times(record, spelling, found)
        series = [read_series(record, each, times, spelling, codes, found) for each in columns]
        if record.skipped:
            found.warn(
                Place(str(path)),
                "",
                f"rows with numbers outside the record were skipped: {listing(record.skipped)}",
            )
        volumes = [volumes_of(each, unit, target, path, found) for each in series]
        shown, label = volumes[0], series[0].label
        if site:
            label += f" at {site}"
        if ensemble:
            rows, shown = ensemble_rows(
                [c.name for c in columns], volumes, reservoir, target, path, found
            )
            label = f"{len(columns)} traces, {listing((c.name for c in columns), 4)}"
        else:
            days, volume, calendar = shown.first, shown.volume, target.calendar
            if (
                calendar
                and (calendar.unit, calendar.day) == ("month", 1)
                and (shown.after - days == 1).all()
            ):
                days, volume = whole_months(days, volume, path, found)
            rows = [
                [day, reservoir, float(f"{v:.12g}")]
                for day, v in zip(iso(days), volume, strict=True)
            ]
        backup = _merge(target, table, reservoir, rows, path, dry_run, found)
    return {
        "reservoir": reservoir,
        "column": label,
        "date_columns": record.date_columns,
        "unit": shown.unit,
        "basin_unit": target.unit,
        **account(shown),
        "capacity": target.capacities.get(reservoir),
        "by_month": by_month(shown),
        "rows": len(rows),
        "history": str(table_file(target.home, table)),
        "written": not dry_run,
        "backup": backup and str(backup),
        "warnings": list(dict.fromkeys(map(str, found.warnings))),
    }


def _checked_name(name: str) -> str:
    try:
        if clean_name(name):
            return check_name(clean_name(name))
    except Unreadable as fault:
        raise bad_input(*fault.args) from None
    raise bad_input("the reservoir's name is blank", "Give it with --reservoir.")


def _merge(
    target: Target,
    table: Table,
    reservoir: str,
    new: Rows,
    source: Path,
    dry_run: bool,
    found: Findings,
) -> Path | None:
    """Replace the reservoir's rows. If that loses anything, the old file is kept beside the new."""
    columns, old = target.read(table, found), []
    found.raise_errors()
    if columns:
        cells = [columns.array(name, object).tolist() for name in table.columns]
        if table is HISTORY:
            cells[0] = iso(np.array(cells[0], int))
        old = [list(row) for row in zip(*cells, strict=True)]
    width = len(new[0])
    kept, own = ([row for row in old if (row[1] == reservoir) == same] for same in (False, True))
    if (
        table is SCENARIOS
        and kept
        and (names := {row[0] for row in kept}) != {row[0] for row in new}
    ):
        message = f"the other reservoirs have different traces: {listing(sorted(names))}"
        found.warn(
            Place(str(table_file(target.home, table))),
            "",
            message,
            "Import the same forecast for them too.",
        )
    is_lossy = bool(
        {tuple(row) for row in own} - {(*row, *[None] * (len(table.fields) - width)) for row in new}
    )
    is_lossy |= bool(
        columns
        and (
            columns.layout.titles
            or columns.units
            or any("not read" in w.message for w in found.warnings)
        )
    )
    if any(row[width:] not in ([], [None]) for row in kept):
        new, width = [[*row, None] for row in new], width + 1
    if dry_run:
        return None
    return replace_table(
        target.home, table, [row[:width] for row in kept] + new, True, is_lossy, [source]
    )
