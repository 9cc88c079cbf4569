"""The Colorado basin, with its history built from Reclamation's workbook of natural flows."""

from pathlib import Path

from basinplan.basin.units import parse_unit
from basinplan.errors import Diagnostics, bad_input
from basinplan.files.tables.columns import Spelling
from basinplan.files.tables.sheets import csv_bytes
from basinplan.output import write_files
from basinplan.records.layout.blocks import find_record
from basinplan.records.layout.cells import open_grid
from basinplan.records.series import DAY, choose_column, read_series, read_times

TABLES = Path(__file__).with_name("colorado_basin")
# Each reservoir's USGS gauge, which counts all the water above it, and those next upstream.
GAUGES = {
    "Fontenelle": ("09211200", []),
    "Flaming Gorge": ("09234500", ["Fontenelle"]),
    "Blue Mesa": ("09124700", []),
    "Navajo": ("09355500", []),
    "Powell": ("09380000", ["Flaming Gorge", "Blue Mesa", "Navajo"]),
    "Mead": ("09421500", ["Powell"]),
}
ACRE_FEET_IN_TAF = 1000


def build(workbook: Path, out: Path, force: bool) -> None:
    found, spelling = Diagnostics(), Spelling()
    record = find_record(open_grid(workbook, "TotalNaturalFlow", "", found), None)
    times = read_times(record, spelling, found)
    series = {
        name: read_series(
            record, choose_column(record, name, gauge), times, spelling, ["none"], found
        )
        for name, (gauge, _) in GAUGES.items()
    }
    if any(each.units != [parse_unit("acre-feet/month")] for each in series.values()):
        raise bad_input("the flows are not stated in acre-feet", "Check the workbook.", workbook)
    months = (series["Mead"].times // DAY).astype("M8[D]").astype("M8[M]")
    rows: list[list[object]] = [["date", "reservoir", "inflow"]]
    for name, (_, upstream) in GAUGES.items():
        local = series[name].values - sum(series[other].values for other in upstream)
        volumes = (local / ACRE_FEET_IN_TAF).round(3).tolist()
        rows += (
            [f"{month}-01", name, volume] for month, volume in zip(months, volumes, strict=True)
        )
    files = {
        out / path.name: path.read_bytes() for path in TABLES.iterdir() if path.suffix != ".md"
    }
    write_files(files | {out / "history.csv": csv_bytes(rows)}, force, [workbook])
    print(f"Wrote {out}, with inflow from {months[0]} to {months[-1]}")
