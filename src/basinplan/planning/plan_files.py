"""Saving a plan, and reading one back that may have been edited by hand."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress, product
from pathlib import Path
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import rest_of_season, rest_positions
from basinplan.basin.network import Decisions
from basinplan.basin.scales import negligible_volume
from basinplan.basin.schema import LINK_INDEX, PERIOD, RESERVOIR, USER, Field, Table
from basinplan.errors import Findings, Place, bad_input
from basinplan.files.columns import read_table_file
from basinplan.files.folder import SETTINGS_FILE
from basinplan.files.read import PathLike
from basinplan.files.sheets import Sheet, csv_bytes, read_workbook, workbook_bytes
from basinplan.files.source import collecting
from basinplan.files.text import read_text
from basinplan.files.volumes import arrange, read_entries, read_volumes
from basinplan.formulation.blocks import BY_SEQUENCE
from basinplan.output import without_nan, write_files
from basinplan.planning.plan import Plan, SoFar
from basinplan.simulation.decision import Decision

PLAN_FORMAT = 2
SUMMARY = "summary.json"


def _values(read: str, *unread: str) -> Iterator[Field]:
    yield Field(read, "number", required=True, param=read)
    yield from (Field(name, "name", "", param=name) for name in unread)


_DELIVERED = Field("delivered", "number", param="delivered")
_TABLES = (
    Table("releases", (RESERVOIR, USER, PERIOD, *_values("release", "demand"), _DELIVERED)),
    Table("transfers", (*LINK_INDEX, PERIOD, *_values("flow"))),
    Table(
        "storage",
        (
            RESERVOIR,
            PERIOD,
            *_values("inflow", "volume", "spill", "water_value", "chance_below", "bought"),
        ),
    ),
)


def plan_targets(out: Path) -> list[Path]:
    if out.suffix.casefold() == ".xlsx":
        return [out]
    if (out / SETTINGS_FILE).exists():
        raise bad_input(
            "this folder holds a basin, which has its own storage.csv", "Name another.", out
        )
    return [*(out / table.file for table in _TABLES), out / SUMMARY]


def _contents(plan: Plan) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    tables = {
        name: [list(columns), *zip(*columns.values(), strict=True)]
        for name, columns in plan.tables().items()
    }
    # Format 2 adds what was delivered, and the periods before a re-plan.
    version = PLAN_FORMAT if plan.past or plan.delivered is not None else 1
    return tables, {"format": version} | (
        {"holds_past": True} if plan.past else {}
    ) | plan.summary()


def write_plan(plan: Plan, out: PathLike, *, force: bool = False) -> None:
    """Write a folder of CSV files with summary.json, or one .xlsx workbook."""
    targets = plan_targets(Path(out))
    tables, summary = _contents(plan)
    if len(targets) == 1:
        contents = [workbook_bytes(tables | {"summary": [["key", "value"], *_flattened(summary)]})]
    else:
        contents = [
            *map(csv_bytes, tables.values()),
            json.dumps(without_nan(summary), indent=2, default=str).encode() + b"\n",
        ]
    write_files(dict(zip(targets, contents, strict=True)), force, plan.basin.files)


def _flattened(summary: dict[str, Any]) -> Iterator[list[Any]]:
    for key, value in summary.items():
        if isinstance(value, dict):
            yield from _flattened({f"{key}.{inner}": each for inner, each in value.items()})
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield from _flattened({f"{key}.{n}": each for n, each in enumerate(value, 1)})
        else:
            yield [key, " ".join(value) if isinstance(value, list) else value]


@dataclass(frozen=True)
class SavedPlan:
    decision: Decision  # for the periods from `first` on
    notes: tuple[str, ...]
    method: str
    first: int
    season: SoFar | None  # the whole season, if the plan holds it
    options: dict[str, Any]
    is_issued: bool  # its first period holds what operation decided, not a mean


def read_plan(plan: Plan | PathLike, basin: Basin) -> SavedPlan:
    """The plan's decisions, matched by name to a basin that need not be the one it was made for."""
    found = Findings()
    if isinstance(plan, Plan):
        path, (tables, summary) = Path("the plan"), _contents(plan)
        sheets = {name: Sheet.of_values(name, rows) for name, rows in tables.items()}
    else:
        path = Path(plan)
        is_workbook = path.suffix.casefold() == ".xlsx"
        sheets, summary = _open_workbook(path) if is_workbook else _open_folder(path, found)
    whole, first = basin, _first_period(summary, basin, path)
    notes = []
    if summary.get("input_sha256", basin.digest) != basin.digest:
        notes.append("The basin has changed since this plan was made.")

    def column(table: Table, name: str, keys: Any, low: Array, high: Array) -> Array:
        if table.name not in sheets:
            if keys:
                message = f"the {table.name} table is missing"
                found.error(Place(str(path)), "", message, "Save the plan again.")
            return np.zeros(len(keys))
        sheet, entries = sheets[table.name], []
        with collecting(found):
            entries = read_entries(sheet, table, whole, found, name)
        return arrange(entries, keys, (low, high), name, sheet.file, found)

    def decisions(table: Table, name: str, kind: Decisions) -> Array:
        listed = kind.period >= (0 if summary.get("holds_past") else first - 1)
        keys, values = list(compress(kind.keys, listed)), np.zeros(len(kind))
        values[listed] = column(table, name, keys, kind.minimum[listed], kind.maximum[listed])
        return values

    release = decisions(_TABLES[0], "release", whole.network.releases)
    flow = decisions(_TABLES[1], "flow", whole.network.transfers)
    found.raise_errors()
    season = SoFar(whole, release, decisions(_TABLES[0], "delivered", whole.network.releases), flow)
    if first > 1:
        volumes = read_volumes(summary["initial_volumes"], whole)
        basin = rest_of_season(whole, first, volumes, (season.delivered, flow))
    inflow, method = None, str(summary.get("method", "scenario"))
    if "storage" in sheets and method not in BY_SEQUENCE:
        cells = list(product(basin.network.names, range(first, whole.periods + 1)))
        anything = np.full(len(cells), np.inf)
        inflow = column(_TABLES[2], "inflow", cells, -anything, anything).reshape(
            basin.network.shape
        )
    found.raise_errors()
    users, links = rest_positions(whole, basin)
    decision = Decision(basin, release[users], flow[links], inflow)
    if inflow is not None and not _is_covered(decision, inflow):
        notes.append(
            "The plan needs more water than the inflow in its storage table, so the paper's "
            "accounting would overstate it and is left out."
        )
        decision = replace(decision, inflow=None)
    return SavedPlan(
        decision,
        (*dict.fromkeys(map(str, found.warnings)), *notes),
        method,
        first,
        season if first == 1 or summary.get("holds_past") else None,
        _saved_options(summary, path),
        any(key.startswith("this_period") for key in summary),
    )


def _saved_options(summary: dict[str, Any], path: Path) -> dict[str, Any]:
    """Those that say how a promise is to be operated."""
    kinds = {
        "cvar_weight": float,
        "cvar_level": float,
        "sequences": int,
        "seed": int,
        "lookahead": int,
        "model": str,
    }
    try:
        stated = {
            f"options.{key}": each for key, each in summary.get("options", {}).items()
        } | summary
        return {
            name: kind(stated[key])
            for name, kind in kinds.items()
            if (key := f"options.{name}") in stated
        }
    except (ValueError, TypeError, AttributeError):
        raise bad_input("the plan's summary is damaged", "Restore or delete it.", path) from None


def _open_folder(path: Path, found: Findings) -> tuple[dict[str, Sheet], dict[str, Any]]:
    if not path.is_dir():
        raise bad_input(
            "this is not a saved plan", "Name the folder or .xlsx from `plan --out`.", path
        )
    sheets = {
        t.name: read_table_file(path / t.file, t, found)
        for t in _TABLES
        if (path / t.file).exists()
    }
    if not (path / SUMMARY).exists():
        return sheets, {}
    try:
        return sheets, dict(json.loads(read_text(path / SUMMARY, found)))
    except (ValueError, TypeError, RecursionError) as error:
        row = getattr(error, "lineno", None)
        raise bad_input(
            "not a valid summary", "Restore or delete it.", path / SUMMARY, row
        ) from None


def _open_workbook(path: Path) -> tuple[dict[str, Sheet], dict[str, Any]]:
    sheets = {title.strip().casefold(): sheet for title, sheet in read_workbook(path).items()}
    rows = sheets["summary"].rows if "summary" in sheets else []
    summary: dict[str, Any] = {row[0]: row[1] for row in rows if len(row) > 1}
    prefix = "initial_volumes."
    volumes = {key.removeprefix(prefix): summary[key] for key in summary if key.startswith(prefix)}
    return sheets, summary | {"initial_volumes": volumes}


def _first_period(summary: dict[str, Any], basin: Basin, path: Path) -> int:
    try:
        version, first = (int(summary.get(key, 1)) for key in ("format", "first_period"))
        if first > 1:
            summary["initial_volumes"] = {
                k: float(v) for k, v in summary["initial_volumes"].items()
            }
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        raise bad_input("the plan's summary is damaged", "Restore or delete it.", path) from None
    if not 1 <= version <= PLAN_FORMAT:
        raise bad_input(f"plan format {version} is not known", "Upgrade basinplan.", path)
    if not 1 <= first <= basin.periods:
        raise bad_input(
            f"the plan starts in period {first}", "Name the basin it was made for.", path
        )
    return first


def _is_covered(decision: Decision, inflow: Array) -> bool:
    trace = decision.as_planned().run(inflow[None])
    return max(trace.bought.max(), trace.top_up.max()) <= 10 * negligible_volume(decision.basin)
