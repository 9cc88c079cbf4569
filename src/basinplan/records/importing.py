"""Adding an agency's record of one reservoir to a basin's history.csv."""

from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from basinplan.arrays import Array, paused_collection
from basinplan.basin.history import month_numbers, usual_step
from basinplan.basin.periods import Calendar
from basinplan.basin.schema import HISTORY, INFLOWS, RESERVOIRS, SCENARIOS
from basinplan.errors import Findings, Place, bad_input, listing, suggest
from basinplan.files.basin_settings import read_spelling, read_toml
from basinplan.files.columns import Spelling, TableReader, check_name, read_table_file
from basinplan.files.dates import ORDERS
from basinplan.files.folder import SETTINGS_FILE, files_in
from basinplan.files.layout import clean_name, keyword
from basinplan.files.numerals import Unreadable
from basinplan.files.read import PathLike
from basinplan.files.sheets import csv_bytes
from basinplan.files.source import Source, collecting
from basinplan.files.text import read_bytes
from basinplan.files.units import USUAL, parse_unit
from basinplan.output import write_files
from basinplan.records.series import Series, read_series
from basinplan.records.tables import find_record, open_sheet

_DAYS_A_YEAR = 365.2425


@dataclass(frozen=True)
class _Target:
    """What a basin that may be unfinished has settled so far."""

    folder: Path
    files: dict[str, Path]
    unit: str
    calendar: Calendar | None
    spelling: Spelling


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
) -> dict[str, Any]:
    """Write the record to the basin's history.csv, in its unit, and say what was read."""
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
    target = _open_target(Path(into), reservoir, found)
    spelling = Spelling(encoding or "", decimal or "", date_order or "")
    with paused_collection():
        record = find_record(open_sheet(path, sheet, spelling.encoding, found), year_is)
        series = read_series(record, reservoir, column, site, spelling, found)
        first, after = _intervals(series, path)
        factor, is_rate, unit_name = _conversion(series, unit, target, path, found)
        volume = series.values * factor * (after - first if is_rate else 1)
        by_month = target.calendar and target.calendar.unit == "month" and target.calendar.day == 1
        read = ~np.isnan(volume)
        if not read.any():
            raise bad_input(
                f"{series.label} has no readings", "Choose another with --column.", path
            )
        first, after, volume = first[read], after[read], volume[read]
        account = _account(first, after, volume)
        if by_month and (after - first == 1).all():
            first, volume = _whole_months(first, volume, path, found)
        history, backup = _merge(target, reservoir, first, volume, path, found)
    return {
        "reservoir": reservoir,
        "column": series.label,
        "unit": unit_name,
        "basin_unit": target.unit,
        **account,
        "rows": len(first),
        "history": str(history),
        "backup": backup and str(backup),
        "warnings": [str(warning) for warning in found.warnings],
    }


def _checked_name(name: str) -> str:
    try:
        if clean_name(name):
            return check_name(clean_name(name))
    except Unreadable as fault:
        raise bad_input(*fault.args) from None
    raise bad_input("the reservoir's name is blank", "Give it with --reservoir.")


def _open_target(into: Path, reservoir: str, found: Findings) -> _Target:
    if into.suffix.casefold() in (".dat", ".xlsx"):
        remedy = "Run `basinplan export` to a folder, and import into that."
        raise bad_input("a record can be imported only into a folder", remedy, into)
    folder = into.parent if into.suffix.casefold() == ".toml" else into
    files = files_in(folder) if folder.exists() else {}
    toml = into if into != folder and into.exists() else files.get(SETTINGS_FILE)
    source = Source(str(toml), read_toml(toml, found) if toml else {})
    spelling = read_spelling(source, found)
    found.raise_errors()
    unit, length, start = (
        str(source.settings.get(key, ("",))[0]) for key in ("volume_unit", "period_length", "start")
    )
    for table in (INFLOWS, SCENARIOS):
        if table.file in files:
            found.warn(
                Place(str(files[table.file])),
                "",
                "a basin has one source of inflow",
                "Remove this file to plan from the history.",
            )
    unfinished = Findings()
    with collecting(unfinished):
        if RESERVOIRS.file in files:
            rows = read_table_file(
                files[RESERVOIRS.file], RESERVOIRS, unfinished, spelling.encoding
            )
            columns = TableReader(None, spelling, unfinished).read(rows, RESERVOIRS)
            if columns and reservoir not in (names := columns.values["reservoir"][0]):
                found.warn(
                    Place(rows.file),
                    "",
                    f"{reservoir!r} is not listed yet",
                    suggest(reservoir, names, "Add it before planning."),
                )
    return _Target(folder, files, unit.strip(), Calendar.of(length, start), spelling)


def _intervals(series: Series, path: Path) -> tuple[Array, Array]:
    """The first day that each value covers, and the day after its last."""
    days = series.days
    step, months = usual_step(days), month_numbers(days)
    if len(days) < 2:
        raise bad_input("one row does not show how long its value lasts", "Give two or more.", path)
    if step in (1, 7) and np.diff(days).min() == step:
        return days, days + step
    if step >= 28 and (np.diff(months) > 0).all() and usual_step(months) == 1:
        first, after = (
            (months + shift).astype("M8[M]").astype("M8[D]").astype(int) for shift in (0, 1)
        )
        return first, after
    message = f"the rows are mostly {step} days apart, so it is unclear what span each value covers"
    raise bad_input(message, "Give a daily, weekly or monthly record.", path)


def _conversion(
    series: Series, given: str | None, target: _Target, path: Path, found: Findings
) -> tuple[float, bool, str]:
    """The factor to the basin's unit, whether the values are per day, and their unit's name."""
    wanted = parse_unit(target.unit)
    if wanted and wanted.is_rate:
        raise bad_input(
            f"volume_unit {target.unit!r} is a rate", "Use a volume, such as hm3.", target.folder
        )
    source = parse_unit(given) if given else series.units[0] if len(series.units) == 1 else None
    if given and series.units and source not in series.units:
        found.warn(
            Place(str(path)),
            "",
            f"the file says {series.units[0].name}, but --unit {given} was used",
        )
    if source and wanted:
        return source.cubic_metres / wanted.cubic_metres, source.is_rate, source.name
    if given and keyword(given) in ("none", keyword(target.unit)):
        return 1.0, False, given
    if source and (target.unit or source.is_rate):
        remedy = (
            f'Set volume_unit in {SETTINGS_FILE}, such as "TAF" or "hm3"; or --unit none '
            "keeps the numbers."
        )
        raise bad_input(
            f"cannot convert {source.name} to the basin's unit ({target.unit or 'not set'})",
            remedy,
            path,
        )
    if given and target.unit:
        raise bad_input(f"unknown unit {given!r}", f"Use --unit with one of: {USUAL}, none.", path)
    if wanted or len(series.units) > 1:
        doubt = " or ".join(unit.name for unit in series.units) or "not stated"
        raise bad_input(
            f"the unit of {series.label} is {doubt}",
            f"Give --unit with one of: {USUAL}, none.",
            path,
        )
    found.warn(Place(str(path)), "", "the numbers were kept as they are, with no conversion")
    return 1.0, False, source.name if source else given or "none"


def _iso(days: Any) -> Any:
    return np.datetime_as_string(np.asarray(days).astype("M8[D]")).tolist()


def _account(first: Array, after: Array, volume: Array) -> dict[str, Any]:
    breaks = np.flatnonzero(first[1:] > after[:-1])
    return {
        "step": {1: "daily", 7: "weekly"}.get(int(after[0] - first[0]), "monthly"),
        "first": _iso(first[0]),
        "last": _iso(after[-1] - 1),
        "gaps": [
            {"first": a, "last": b}
            for a, b in zip(_iso(after[breaks]), _iso(first[breaks + 1] - 1), strict=True)
        ],
        "missing_days": int((first[breaks + 1] - after[breaks]).sum()),
        "mean_per_year": float(volume.sum() / (after - first).sum() * _DAYS_A_YEAR),
    }


def _whole_months(days: Array, volume: Array, path: Path, found: Findings) -> tuple[Array, Array]:
    months, slot, counts = np.unique(
        month_numbers(days).astype("M8[M]"), return_inverse=True, return_counts=True
    )
    first = months.astype("M8[D]").astype(int)
    whole = counts == (months + 1).astype("M8[D]").astype(int) - first
    if not whole.any():
        raise bad_input("no month has a reading for every day", "Use a fuller record.", path)
    if not whole.all():
        found.warn(
            Place(str(path)),
            "",
            f"months with missing days were left out: {listing(months[~whole], 12)}",
        )
    return first[whole], np.bincount(slot, volume)[whole]


def _merge(
    target: _Target, reservoir: str, days: Array, volume: Array, source: Path, found: Findings
) -> tuple[Path, Path | None]:
    """Replace the reservoir's rows. If that loses any, the old file is kept beside the new."""
    path = target.files.get(HISTORY.file, target.folder / HISTORY.file)
    new = [
        (day, reservoir, float(f"{value:.12g}"))
        for day, value in zip(_iso(days), volume, strict=True)
    ]
    old: list[tuple[Any, ...]] = []
    if path.exists() and (before := read_bytes(path)).strip():
        sheet = read_table_file(path, HISTORY, found, target.spelling.encoding)
        columns = TableReader(None, target.spelling, found).read(sheet, HISTORY)
        found.raise_errors()
        assert columns
        cells = (
            _iso(columns.array("date", int)),
            columns.array("reservoir", object),
            columns.array("inflow").tolist(),
        )
        old = list(zip(*cells, strict=True))
    contents: dict[Path, bytes | None] = {}
    backup = None
    if {row for row in old if row[1] == reservoir} - set(new):
        backup = next(
            p for n in count(1) if not (p := path.with_name(f"{path.name}.{n}.bak")).exists()
        )
        contents[backup] = before
    rows = [HISTORY.columns, *(row for row in old if row[1] != reservoir), *new]
    contents[path] = csv_bytes(rows, target.spelling.decimal or ".")
    write_files(contents, force=True, inputs=[source])
    return path, backup
