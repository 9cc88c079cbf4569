"""Reading a saved plan, which may have been edited by hand."""

import json
from dataclasses import dataclass, replace
from itertools import compress, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.network import Entries
from basinplan.basin.schema import Table
from basinplan.basin.terms.term import Target
from basinplan.errors import Diagnostics, InputError, Place, bad_input
from basinplan.files.read import PathLike
from basinplan.files.source import collecting
from basinplan.files.tables.columns import read_table_file
from basinplan.files.tables.sheets import Sheet, read_workbook
from basinplan.files.tables.text import read_text
from basinplan.files.volumes import arrange, read_entries, read_volumes
from basinplan.formulation.figures import SEQUENCES, figured
from basinplan.planning.plan import Plan, WholeSeason
from basinplan.policies.method import Method
from basinplan.policies.methods import method_named
from basinplan.saved_plans.layout import PLAN_FORMAT, RELEASES, STORAGE, SUMMARY, TABLES, TRANSFERS
from basinplan.saved_plans.writing import saved_contents
from basinplan.simulation.remaining import remaining, remaining_entries
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.state import State

_WITHOUT_SUMMARY = "scenario"  # bare tables are fixed orders that count on no one inflow
CHANGED = "The basin has changed since this plan was made."


@dataclass(frozen=True)
class SavedPlan:
    method: Method
    whole_basin: Basin
    start: State  # where the plan starts
    season: WholeSeason  # 0 in the earlier periods, unless `start` knows the past
    schedule: Schedule  # for the periods from `start` on
    options: dict[str, Any]
    is_issued: bool  # its first period holds what operation decided, not a mean
    notes: tuple[str, ...]
    places: dict[tuple[Any, ...], Place]  # the row of each release and link entry
    first_inflow: Array | None  # [reservoir] in that period, if its orders knew it
    has_new_inflow: bool  # the basin has changed since, but only in its inflow

    def state_at(self, period: int, volumes: Array) -> State:
        """The start of the period with this index, if the plan has been followed until then."""
        network = self.whole_basin.network
        state = State.observed(network, period, volumes).with_past(network, *self.season)
        return replace(state, knows_past=self.start.knows_past, own_values=self.start.own_values)


class OpenedPlan(NamedTuple):
    """A saved plan as text, before it is matched to a basin."""

    path: Path
    sheets: dict[str, Sheet]
    summary: dict[str, Any]
    found: Diagnostics


def open_plan(plan: Plan | PathLike) -> OpenedPlan:
    found = Diagnostics()
    if isinstance(plan, Plan):
        tables, summary = saved_contents(plan)
        sheets = {name: Sheet.of_values(name, rows) for name, rows in tables.items()}
        return OpenedPlan(Path("the plan"), sheets, summary, found)
    path = Path(plan)
    is_workbook = path.suffix.casefold() == ".xlsx"
    return OpenedPlan(
        path, *(_open_workbook(path) if is_workbook else _open_folder(path, found)), found
    )


def _section(summary: dict[str, Any], name: str) -> Any:
    """A workbook has a row for each figure, such as `name.key`, where JSON has one object."""
    flat = {
        key.removeprefix(f"{name}."): each
        for key, each in summary.items()
        if key.startswith(f"{name}.")
    }
    return flat or summary.get(name) or {}


def summary_entries(opened: OpenedPlan, name: str, keys: tuple[str, ...]) -> list[dict[str, str]]:
    """A list in the summary whose entries each have at least these keys."""
    section = _section(opened.summary, name)
    try:
        if isinstance(section, dict):
            numbers = dict.fromkeys(key.partition(".")[0] for key in section)
            section = [_section(section, number) for number in numbers]
        return [
            dict.fromkeys(keys, "") | {key: str(each) for key, each in entry.items()}
            for entry in section
        ]
    except (TypeError, AttributeError):
        raise _damaged(opened.path) from None


def _figures(summary: dict[str, Any], name: str, path: Path) -> dict[str, float]:
    try:
        figures = {key: float(each) for key, each in _section(summary, name).items()}
    except (ValueError, TypeError, AttributeError, OverflowError):
        raise _damaged(path) from None
    if not np.isfinite(list(figures.values())).all():
        raise _damaged(path)
    return figures


def read_plan(opened: OpenedPlan, basin: Basin, is_bounded: bool = True) -> SavedPlan:
    """The plan's orders, matched by name to a basin that need not be the one it was made for.

    Unless `is_bounded`, they may lie outside the basin's bounds.
    """
    path, sheets, summary, found = opened
    network, first, method = basin.network, first_period(opened, basin), _method(summary, path)
    knows_past = first == 1 or bool(summary.get("holds_past"))
    notes, places = [], {}
    has_changed = summary.get("input_sha256", basin.digest) != basin.digest
    has_new_inflow = has_changed and summary.get("network_sha256") == basin.network_digest
    if has_changed and not has_new_inflow:
        notes.append(CHANGED)

    def column(table: Table, name: str, keys: Any, low: Array, high: Array) -> Array:
        if table.name not in sheets:
            if keys:
                message = f"the {table.name} table is missing"
                found.error(Place(str(path)), "", message, "Save the plan again.")
            return np.zeros(len(keys))
        sheet, entries = sheets[table.name], []
        with collecting(found):
            entries = read_entries(sheet, table, basin, found, name)
        places.update({key: place for place, key, _ in entries})
        return arrange(entries, keys, (low, high), name, sheet.file, found, basin)

    def orders(table: Table, name: str, kind: Entries) -> Array:
        listed = kind.period >= (0 if knows_past else first - 1)
        keys, values = list(compress(kind.keys, listed)), np.zeros(len(kind))
        low, high = kind.minimum[listed], kind.maximum[listed]
        if not (is_bounded and method.buys):  # the rules may miss a minimum, or open a source
            low, high = low - np.inf, high + np.inf
        else:  # what a formula allows is known only as each period opens
            columns = (
                (Target.DEMAND, Target.USER_MINIMUM)
                if table is RELEASES
                else (Target.LINK_CAPACITY, Target.LINK_MINIMUM)
            )
            is_named = network.is_named(*columns)[listed]
            low, high = np.where(is_named, 0, low), np.where(is_named, np.inf, high)
        values[listed] = column(table, name, keys, low, high)
        return values

    release = orders(RELEASES, "release", network.releases)
    flow = orders(TRANSFERS, "flow", network.transfers)
    found.raise_errors()
    season = WholeSeason(release, orders(RELEASES, "delivered", network.releases), flow)
    found.raise_errors()
    volumes = _opening_volumes(summary, basin, first, path)
    start = State.observed(network, first - 1, volumes).with_past(network, *season)
    start.memory = _formula_memory(summary, basin, path)
    rest, inflow, options = remaining(basin, start), None, saved_options(opened)
    if method.buys:
        rest = figured(rest, options.get("sequences", SEQUENCES), options.get("seed", 0))
    start.stages = _stages_in_force(summary, basin, path)
    if STORAGE.name in sheets and not method.kind.volumes_by_sequence:
        cells = list(product(network.names, range(first, basin.periods + 1)))
        anything = np.full(len(cells), np.inf)
        inflow = column(STORAGE, "inflow", cells, -anything, anything).reshape(rest.network.shape)
    found.raise_errors()
    users, links = remaining_entries(basin, start.period)
    schedule = Schedule(rest, release[users], flow[links], inflow)
    return SavedPlan(
        method=method,
        whole_basin=basin,
        start=replace(
            start, knows_past=knows_past, own_values=_figures(summary, "own_variables", path)
        ),
        season=season,
        schedule=schedule,
        options=options,
        is_issued=_is_issued(summary),
        notes=(*dict.fromkeys(map(str, found.warnings)), *notes),
        places=places,
        first_inflow=_known_inflow(summary, basin, path),
        has_new_inflow=has_new_inflow,
    )


def _formula_memory(summary: dict[str, Any], basin: Basin, path: Path) -> Array | None:
    """[item, 1] as the plan starts, if it holds all that the basin's formulas now remember."""
    said, labels = _figures(summary, "formula_memory", path), basin.network.formulas.memory_labels
    return (
        np.array([[said[label]] for label in labels])
        if labels and said.keys() >= set(labels)
        else None
    )


def _stages_in_force(summary: dict[str, Any], basin: Basin, path: Path) -> Array | None:
    """Their ages [stage, 1] in the plan's first period, if it speaks of every stage."""
    said, names = _section(summary, "stages_in_force"), basin.drought_stages.names
    if not (isinstance(said, dict) and names and all(name in said for name in names)):
        return None
    ages = _figures(summary, "stage_ages", path)
    return np.array(
        [
            [(str(said[name]).casefold() in ("true", "1")) * int(ages.get(name) or 1)]
            for name in names
        ]
    )


def _known_inflow(summary: dict[str, Any], basin: Basin, path: Path) -> Array | None:
    said, names = _figures(summary, "known_inflow", path), basin.network.names
    return np.array([said[name] for name in names]) if said.keys() >= set(names) else None


def _is_issued(summary: dict[str, Any]) -> bool:
    return any(key.startswith("this_period") for key in summary)


def _opening_volumes(summary: dict[str, Any], basin: Basin, first: int, path: Path) -> Array:
    """A re-plan starts from the volumes that were observed, even in period 1.

    Any other plan starts from the basin's, which may have been changed since.
    """
    volumes = _figures(summary, "initial_volumes", path)
    is_same_basin = summary.get("input_sha256") == basin.digest
    is_same_basin |= summary.get("network_sha256") == basin.network_digest
    is_replan = first > 1 or summary.get("holds_past") or _is_issued(summary)
    if not (is_replan or (is_same_basin and volumes)):
        return basin.network.initial
    if not volumes:
        raise _damaged(path)
    return read_volumes(volumes, basin)


def _damaged(path: Path) -> InputError:
    return bad_input("the plan's summary is damaged", "Restore or delete it.", path)


def _method(summary: dict[str, Any], path: Path) -> Method:
    try:
        return method_named(str(summary.get("method", _WITHOUT_SUMMARY)))
    except InputError:
        message = f"the plan's method, {summary['method']!r}, is not known"
        raise bad_input(message, "Restore its summary, or upgrade basinplan.", path) from None


def saved_options(opened: OpenedPlan) -> dict[str, Any]:
    """Those that say on what inflow the plan was made, and how a promise is to be operated."""
    kinds = {
        "cvar_weight": float,
        "cvar_level": float,
        "sequences": int,
        "seed": int,
        "lookahead": int,
        "points": int,
        "exceedance": float,
        "model": str,
    }
    try:
        stated = _section(opened.summary, "options")
        return {name: kind(stated[name]) for name, kind in kinds.items() if name in stated}
    except (ValueError, TypeError, AttributeError):
        raise _damaged(opened.path) from None


def _open_folder(path: Path, found: Diagnostics) -> tuple[dict[str, Sheet], dict[str, Any]]:
    if not path.is_dir():
        raise bad_input(
            "this is not a saved plan", "Name the folder or .xlsx from `plan --out`.", path
        )
    sheets = {
        t.name: read_table_file(path / t.file, t, found) for t in TABLES if (path / t.file).exists()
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
    return sheets, {row[0]: row[1] for row in rows if len(row) > 1}


def first_period(opened: OpenedPlan, basin: Basin) -> int:
    summary, path = opened.summary, opened.path
    try:
        version, first = (int(summary.get(key, 1)) for key in ("format", "first_period"))
    except (ValueError, TypeError, OverflowError):
        raise _damaged(path) from None
    if not 1 <= version <= PLAN_FORMAT:
        raise bad_input(f"plan format {version} is not known", "Upgrade basinplan.", path)
    if not 1 <= first <= basin.periods:
        raise bad_input(
            f"the plan starts in period {first}", "Name the basin it was made for.", path
        )
    return first
