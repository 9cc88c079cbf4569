"""The formulas table, and the cells that name a formula or a series."""

from collections.abc import Iterator
from graphlib import CycleError
from typing import Any, NamedTuple

import numpy as np

from basinplan.basin.calendar import Calendar
from basinplan.basin.dams import level_tables
from basinplan.basin.formulas.numbers import in_basin_units, needs_calendar
from basinplan.basin.formulas.order import Dependencies, StageStep, names_read, reached_from
from basinplan.basin.formulas.parser import (
    CALENDAR,
    CALENDAR_WORDS,
    NAME,
    NUMBER,
    READING,
    FormulaFault,
    Node,
    parse,
)
from basinplan.basin.formulas.series import SeriesByPeriod
from basinplan.basin.rows import (
    Description,
    Formula,
    Named,
    Percentage,
    all_names,
    summed_reservoirs,
)
from basinplan.basin.schema import NETWORK_TABLES
from basinplan.basin.validation.common import Doubts, ResolvedBasin, unique
from basinplan.errors import Diagnostics, Place, listing, suggest


class Use(NamedTuple):
    """A cell that names a formula or a series."""

    name: str
    table: str
    column: str
    row: Any


def uses(basin: Description) -> Iterator[Use]:
    for table in NETWORK_TABLES:
        for column in table.fields:
            for row in getattr(basin, table.name) if column.takes_formula else ():
                if isinstance(cell := getattr(row, column.attribute), Named):
                    yield Use(cell.name, table.name, column.name, row)
    for row in basin.stages:
        if basin.is_figure(row.reservoir):
            yield Use(row.reservoir, "stages", "reservoir", row)


def check_formulas(basin: Description, found: Diagnostics) -> None:
    if basin.timing is not None:  # it was made from a basin that passed these checks
        return
    errors = len(found.errors)
    _check_names(basin, found)
    _check_uses(basin, found)
    for row in {(row.place, row.text): row for row in basin.formulas}.values():
        try:
            for node in parse(row.text).walk():
                _check_node(node, basin)
        except FormulaFault as fault:
            found.error(row.place, "formula", fault.in_text(row.text), fault.remedy)
    if basin.formulas and len(found.errors) == errors:
        reads = Dependencies(basin)
        _check_circles(basin, reads, found)
        _check_initial_values(basin, reads, found)


def _check_names(basin: Description, found: Diagnostics) -> None:
    rows, series = basin.formulas, {each.name: each for each in basin.series}
    unique(rows, ((row.name, row.period) for row in rows), "name and period", "Delete one.", found)
    named = [(row.place, "name", row.name) for row in rows]
    named += [(Place(each.file), name, name) for name, each in series.items()]
    for place, column, name in named:
        if _reads_as_number(name) or name.casefold() in CALENDAR_WORDS or {"[", "]"} & set(name):
            message = f"{name!r} cannot be a name, as a cell or a formula would read it otherwise"
            found.error(place, column, message, "Use words, with no square brackets.")
    stated: dict[str, Formula] = {}
    for row in rows:
        if row.name in series:
            found.error(row.place, "name", f"{row.name} is a series too", "Rename one of them.")
        first = row if row.initial is None else stated.setdefault(row.name, row)
        if row.initial != first.initial and row is not first:
            message = (
                f"row {first.place.row} gives {row.name} an initial value of {first.initial:g}"
            )
            found.error(row.place, "initial", message, "Give a formula one initial value.")


def _reads_as_number(name: str) -> bool:
    try:
        float(name.removesuffix("%").replace(",", "."))
    except ValueError:
        return name.casefold() == "unlimited"
    return True


def _check_uses(basin: Description, found: Diagnostics) -> None:
    reservoirs = {row.name: row for row in basin.reservoirs}
    for name, table, column, row in uses(basin):
        fault = None
        if not basin.is_figure(name):
            fault = f"unknown formula {name!r}", suggest(name, basin.figure_names)
        elif table == "limits" and (row.over == "total" or row.per):
            remedy = "For a licence that varies, see SUM_LAST and taken[...] in the manual."
            fault = "a formula can set only a limit over each period, with no per", remedy
        elif table == "demands" and column == "demand" and row.shape != "linear":
            remedy = "Use shape linear, with a user for each price tier."
            fault = f"a {row.shape} profit is stated against a fixed demand", remedy
        elif (
            table == "storage"
            and column == "capacity"
            and not getattr(reservoirs.get(row.reservoir), "capacity", 1)
        ):
            fault = f"{row.reservoir} is a junction", "Give it a capacity in reservoirs.csv."
        elif table == "stages" and name in reservoirs:
            fault = f"{name} is both a reservoir and a formula or series", "Rename one of them."
        elif table == "stages" and Percentage in (type(row.below), type(row.until)):
            fault = f"{name} has no capacity to take a percentage of", "Give plain numbers."
        if fault:
            found.error(row.place, column, *fault)


def _check_node(node: Node, basin: Description) -> None:
    settings = basin.settings
    if node.kind == NUMBER:
        in_basin_units(node, settings)
    elif node.kind == CALENDAR and node.value != "period":
        if not (Calendar.for_lengths if node.value == "days" else Calendar.of)(settings):
            raise needs_calendar(node.value, node.at)
    elif node.kind == NAME and not basin.is_figure(node.value):
        name, otherwise = node.value, "Add it to formulas.csv or series.csv."
        remedy = suggest(name, (*basin.figure_names, *CALENDAR_WORDS), otherwise)
        if any(row.name == name for row in basin.reservoirs):
            remedy = f"For the reservoir, write volume[{name}] or inflow[{name}]."
        raise FormulaFault(f"unknown name {name!r}", remedy, node.at)
    elif node.kind == READING:
        _check_reading(node, basin)


def _check_reading(node: Node, basin: Description) -> None:
    (kind, written), reservoirs = node.value, [row.name for row in basin.reservoirs]
    what, known = {
        "taken": ("user, named link or group", sorted(all_names((*basin.demands, *basin.links)))),
        "stage": ("stage", list(basin.stage_names)),
        "previous": ("formula", [row.name for row in basin.formulas]),
    }.get(kind, ("reservoir", reservoirs))
    names = summed_reservoirs(written, known) if kind in ("volume", "inflow") else [written]
    for name in names:
        if name not in known:
            remedy = suggest(name, dict.fromkeys(known), "" if known else "The basin has none.")
            raise FormulaFault(f"there is no {what} {name!r}", remedy, node.at)
        if names.count(name) > 1:
            raise FormulaFault(f"{name} is summed twice", "Name it once.", node.at)
    if kind == "level" and written not in level_tables(basin.areas):
        raise FormulaFault(f"{written} has no levels", "Give them in areas.csv.", node.at)


def _check_circles(basin: Description, reads: Dependencies, found: Diagnostics) -> None:
    for period in range(1, basin.settings.periods + 1):
        try:
            reads.order(period, reads.watchers_in(period))
        except CycleError as circle:
            steps = [step for step in circle.args[1][:0:-1] if not isinstance(step, Node)]
            names = [f"stage[{s.name}]" if isinstance(s, StageStep) else s.name for s in steps]
            first = next(step for step in steps if isinstance(step, Formula))
            message = f"circular reference: {' reads '.join([*names, names[0]])}"
            remedy = "Read one of them from the period before, as previous[NAME]."
            found.error(first.place, "formula", message, remedy)
            return


def _check_initial_values(basin: Description, reads: Dependencies, found: Diagnostics) -> None:
    """A formula that is read before its first row would silently be 0 until then."""
    first_read: dict[str, int] = {}

    def note(name: str, period: int) -> None:
        first_read[name] = min(period, first_read.get(name, period))

    for use in uses(basin):
        period = getattr(use.row, "period", None) or 1
        note(use.name, period[0] if isinstance(period, tuple) else period)
    trees = [(parse(row.text), row.period or 1) for row in basin.formulas]
    for tree, period in [*trees, *((window, 1) for window in reads.windows)]:
        for name in names_read(tree):
            note(name, period)
    for name in reads.names:
        rows = [row for row in basin.formulas if row.name == name]
        first = min(rows, key=lambda row: row.period or 1)
        is_early = first_read.get(name, basin.settings.periods) < (first.period or 1)
        if is_early and all(row.initial is None for row in rows):
            message = (
                f"{name} is read in period {first_read[name]}, before its first row in period "
                f"{first.period}"
            )
            found.error(first.place, "initial", message, "Give the value that it has until then.")


def check_series(basin: Description, by_period: SeriesByPeriod | None, found: Diagnostics) -> None:
    if by_period is None:
        remedy = 'Set period_length and start, such as "month" and "October".'
        found.error(Place(basin.series[0].file), "", "a series needs dated periods", remedy)
        return
    for each, means in zip(basin.series, by_period.means, strict=True):
        if len(lacking := np.flatnonzero(np.isnan(means))):
            message = f"{each.name} does not cover period {listing(lacking + 1)} in any year"
            found.error(Place(each.file), "", message, "Give it for a whole season at least.")


def unused_formulas(basin: ResolvedBasin) -> Doubts:
    rows = basin.rows
    if not rows.figure_names or rows.timing is not None:
        return
    used = reached_from({use.name for use in uses(rows)}, rows.formulas)
    places = {each.name: Place(each.file) for each in rows.series}
    places |= {row.name: row.place for row in reversed(rows.formulas)}
    for name, place in places.items():
        if name not in used:
            remedy = "Name it in a cell, unless it is only to be shown."
            yield place, "", f"no cell uses {name}, so it changes nothing", remedy


def shares_of_varying_capacity(basin: ResolvedBasin) -> Doubts:
    rows = basin.rows
    varying = {row.reservoir for row in rows.storage if isinstance(row.capacity, Named)}
    for row in rows.stages if varying else ():
        is_share = Percentage in (type(row.below), type(row.until))
        if is_share and varying & set(summed_reservoirs(row.reservoir, basin.network.index)):
            message = "this is a share of the capacity in reservoirs.csv, not of a formula's"
            yield row.place, "below", message, "For the other, let the stage watch a formula."
