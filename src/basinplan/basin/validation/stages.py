"""The stages and restrictions tables."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.rows import (
    Description,
    Named,
    Percentage,
    Stage,
    all_names,
    periods_in_force,
    summed_reservoirs,
)
from basinplan.basin.stages import as_volume
from basinplan.basin.validation.common import Doubts, ResolvedBasin, unique
from basinplan.errors import Diagnostics, amount, listing, suggest

_LONGEST_STAGE = 100_000  # periods
_GREAT_SHARE = 10  # this or more is likely to be a percentage without its sign
_FAR_ABOVE = 1.5  # times the capacity
_FAR_BELOW = 0.01  # of the capacity, for a volume that looks like a share


def check_repeats(basin: Description, found: Diagnostics) -> None:
    tables: tuple[tuple[Any, str], ...] = (
        (basin.stages, "stage, reservoir and period"),
        (basin.restrictions, "stage, group and period"),
    )
    for rows, what in tables:
        unique(rows, ((row.key, row.period) for row in rows), what, "Delete one.", found)


def check_stages(basin: Description, found: Diagnostics) -> None:
    names = [row.name for row in basin.reservoirs]
    stated: dict[str, Stage] = {}
    durations: dict[str, Stage] = {}
    for row in basin.stages:
        summed = [] if basin.is_figure(row.reservoir) else summed_reservoirs(row.reservoir, names)
        for name in summed:
            if name not in names:
                remedy = suggest(
                    name, [*names, *basin.figure_names], "Add it to the reservoirs table."
                )
                found.error(row.place, "reservoir", f"unknown reservoir {name!r}", remedy)
            elif summed.count(name) > 1:
                found.error(row.place, "reservoir", f"{name} is summed twice", "Name it once.")
        _check_duration(
            row, durations.setdefault(row.stage, row) if row.at_least > 1 else row, found
        )
        if row.once_in is None or math.isnan(row.once_in):
            continue
        first = stated.setdefault(row.stage, row)
        if row.once_in < 1:
            message = f"a stage cannot be in force once in {row.once_in:g} years"
            found.error(row.place, "once_in", message, "For one year in twenty, write 20.")
        elif first.once_in != row.once_in:
            message = f"row {first.place.row} gives {row.stage} a once_in of {first.once_in:g}"
            found.error(row.place, "once_in", message, "Give a stage one level of service.")


def _check_duration(row: Stage, first: Stage, found: Diagnostics) -> None:
    if row.at_least < 1 or row.at_least % 1 > 0 or row.at_least > _LONGEST_STAGE:
        message = f"a stage cannot last at least {row.at_least:g} periods"
        found.error(
            row.place, "at_least", message, f"Use a whole number from 1 to {_LONGEST_STAGE:,}."
        )
    elif row is not first and row.at_least != first.at_least:
        message = f"row {first.place.row} keeps {row.stage} for at least {first.at_least:g}"
        found.error(row.place, "at_least", message, "Give a stage one least duration.")


def capacities(basin: Description) -> Iterator[tuple[Stage, Array]]:
    """Each row of stages, with its reservoirs' whole capacity in the periods in which it holds."""
    periods = basin.settings.periods
    capacity = {row.name: np.full(periods, float(row.capacity)) for row in basin.reservoirs}
    for own in basin.storage:
        is_number = own.capacity is not None and not isinstance(own.capacity, Named)
        if is_number and own.reservoir in capacity and 1 <= own.period <= periods:
            capacity[own.reservoir][own.period - 1] = own.capacity
    whole = {}
    for watched in {row.reservoir for row in basin.stages}:
        summed = summed_reservoirs(watched, capacity)
        if set(summed) <= set(capacity):
            whole[watched] = np.sum([capacity[name] for name in summed], axis=0)
    for row, held in periods_in_force(basin.stages, periods):
        if row.reservoir in whole:
            yield row, whole[row.reservoir][held]


def check_control_curves(basin: Description, found: Diagnostics) -> None:
    for row, capacity in capacities(basin):
        if not capacity.any():
            message = f"{row.reservoir} stores no water, so it cannot set off a stage"
            found.error(row.place, "reservoir", message, "Name a reservoir with a capacity.")
    for row in basin.stages:
        if basin.is_figure(row.reservoir):
            _check_until(row, np.ones(1), found)


def check_stage_levels(basin: Description, found: Diagnostics) -> None:
    for row, capacity in capacities(basin):
        if capacity.any():
            for column in ("below", "until"):
                if (level := getattr(row, column)) is not None:
                    _level(row, column, level, float(capacity.max()), found)
            _check_until(row, capacity, found)


def _check_until(row: Stage, capacity: Array, found: Diagnostics) -> None:
    below = as_volume(row.below, capacity)
    if row.until is not None and np.any(
        as_volume(row.until, capacity) < below - 1e-12 * np.abs(below)
    ):
        found.error(
            row.place,
            "until",
            f"until ({_shown(row.until)}) is under below ({_shown(row.below)})",
            "A stage starts under below and lasts while storage is under until, so swap "
            "them or leave until blank.",
        )


def _level(
    row: Stage, column: str, level: float | Percentage, capacity: float, found: Diagnostics
) -> None:
    volume = as_volume(level, capacity)
    whole = f"the capacity of {row.reservoir} ({amount(capacity)})"
    if volume < 0 or volume > _FAR_ABOVE * capacity:
        remedy = "Give a volume in the basin's unit, or a percentage such as 40%."
        found.error(row.place, column, f"{_shown(level)} is far outside {whole}", remedy)
    elif not isinstance(level, Percentage) and 0 < level <= min(1, _FAR_BELOW * capacity):
        message = f"{level:g} would be read as a volume, which is next to nothing beside {whole}"
        remedy = f"If it is a share, write {Percentage(level)}. Otherwise give it as a percentage."
        found.error(row.place, column, message, remedy)


def _shown(level: float | Percentage) -> str:
    return str(level) if isinstance(level, Percentage) else f"{level:.12g}"


def check_stage_names(basin: Description, found: Diagnostics) -> None:
    known = list(dict.fromkeys(row.stage for row in basin.stages))
    mentions = [(row.place, "stage", row.stage) for row in basin.restrictions if row.stage]
    mentions += [(row.place, "only_in", row.only_in) for row in basin.links if row.only_in]
    otherwise = "Add it to stages.csv" + (f", or use one of: {listing(known)}." if known else ".")
    for place, column, name in mentions:
        if name not in known:
            found.error(place, column, f"unknown stage {name!r}", suggest(name, known, otherwise))


def check_restricted_groups(basin: Description, found: Diagnostics) -> None:
    known = all_names((*basin.demands, *basin.links)) if basin.restrictions else set()
    users = all_names(basin.demands) if basin.restrictions else set()
    for row in basin.restrictions:
        if row.share < 0:
            found.error(row.place, "share", f"{row.share:g} is negative", "Use 0 for nothing.")
        if row.share >= _GREAT_SHARE and row.group in users:
            message = f"this would multiply the demand by {row.share:g}"
            found.error(row.place, "share", message, f"For a percentage, write {row.share:g}%.")
        if row.group not in known:
            otherwise = "Use a user's or a link's name, or a name from their group column."
            message = f"no group, user or link is called {row.group!r}"
            found.error(row.place, "group", message, suggest(row.group, sorted(known), otherwise))


def idle_curves(resolved: ResolvedBasin) -> Doubts:
    basin = resolved.rows
    dead = {row.name: row.dead for row in basin.reservoirs}
    for row, capacity in capacities(basin):
        below = as_volume(row.below, capacity)
        until = below if row.until is None else as_volume(row.until, capacity)
        least = sum(dead[name] for name in summed_reservoirs(row.reservoir, dead))
        if np.any(until > capacity * (1 + 1e-12)):
            message = f"the level is above the capacity, so {row.stage} holds even when all is full"
            yield row.place, "below" if row.until is None else "until", message, "Check it."
        elif np.all((below > 0) & (below <= least)):
            message = f"the level is within the dead storage, so no release sets off {row.stage}"
            yield row.place, "below", message, "Count the dead storage in it."


def idle_restrictions(resolved: ResolvedBasin) -> Doubts:
    basin = resolved.rows
    if not basin.restrictions:
        return
    affected = all_names((*basin.demands, *(row for row in basin.links if row.minimum)))
    for row in basin.restrictions:
        if row.group not in affected:
            message = f"a share changes only a link's minimum, and {row.group} has none"
            yield row.place, "group", message, "Give it a minimum, or restrict its users."


def great_shares(resolved: ResolvedBasin) -> Doubts:
    for row in resolved.rows.restrictions:
        if row.share >= _GREAT_SHARE:
            message = f"this multiplies the minimum by {row.share:g}"
            yield row.place, "share", message, f"If it is a percentage, write {row.share:g}%."
