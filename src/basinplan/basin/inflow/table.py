"""The inflow file as the user wrote it, and the distributions and sequences that it stands for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from basinplan import limits
from basinplan.arrays import Array, freeze, ranks_within
from basinplan.basin.inflow.distributions import Distributions, Sequences
from basinplan.errors import Diagnostics, Place, listing


@dataclass(frozen=True, eq=False)
class InflowTable:
    """One entry per row of inflows.csv, history.csv or scenarios.csv."""

    kind: str  # "inflows", "history" or "scenarios"
    reservoir: Array  # position among the basin's reservoirs
    when: Array  # period from 1, or for a history the day from 1970-01-01
    inflow: Array  # NaN marks a gap in a history
    probability: Array  # NaN where blank
    scenario: Array  # position in `scenario_names`
    scenario_names: tuple[str, ...] = ()
    file: str = field(default="", compare=False)
    rows: Array | None = field(default=None, compare=False)
    series: Array | None = field(default=None, compare=False)  # of sequences that no file holds
    # Sequences that were taken from a basin already hold its inflow factors.
    is_factored: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        freeze(self)

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, InflowTable) and self.content() == other.content()

    def __hash__(self) -> int:
        return hash(self.content())

    def content(self) -> tuple[Any, ...]:
        values = (getattr(self, each.name) for each in fields(self) if each.compare)
        return tuple(
            np.nan_to_num(value + 0.0, nan=np.inf).astype("<f8").tobytes()
            if isinstance(value, np.ndarray)
            else value
            for value in values
        )

    def place(self, entry: Any = None) -> Place:
        if self.rows is None or entry is None:
            return Place(self.file)
        return Place(self.file, int(self.rows[entry]))

    def renumbered(self, before: Sequence[str], after: Sequence[str]) -> "InflowTable":
        """For another list of reservoirs, without the rows of those that are not in it."""
        position = np.array([after.index(name) if name in after else -1 for name in before], int)
        reservoir = position[self.reservoir]
        kept = reservoir >= 0
        return replace(
            self,
            reservoir=reservoir[kept],
            when=self.when[kept],
            inflow=self.inflow[kept],
            probability=self.probability[kept],
            scenario=self.scenario[kept],
            rows=None if self.rows is None else self.rows[kept],
            is_factored=False,
        )

    @staticmethod
    def of_sequences(sequences: Sequences) -> "InflowTable":
        scenario, reservoir, period = np.indices(sequences.inflow.shape).reshape(3, -1)
        return InflowTable(
            "scenarios",
            reservoir,
            period + 1,
            sequences.inflow.ravel(),
            sequences.probability[scenario],
            scenario,
            sequences.labels,
            series=sequences.series,
            is_factored=True,
        )


def repeated(keys: Array) -> list[tuple[int, int]]:
    """Pairs of (entry, earlier entry with the same key)."""
    order = np.argsort(keys, kind="stable")
    again = np.flatnonzero(np.diff(keys[order]) == 0)
    return list(zip(order[again + 1].tolist(), order[again].tolist(), strict=True))


def report_repeats(table: InflowTable, keys: Array, what: str, found: Diagnostics) -> None:
    for entry, earlier in repeated(keys):
        found.error(
            table.place(entry),
            "",
            f"duplicate row: row {table.place(earlier).row} has the same {what}",
            "Delete one of them, or add them together.",
        )


def require_room(table: InflowTable, size: int) -> None:
    remedy = "Use fewer reservoirs, periods, points or years."
    limits.require_at_most(size, limits.INFLOW_VALUES, "inflow values", remedy, table.file)


def read_distributions(
    table: InflowTable, names: tuple[str, ...], periods: int, found: Diagnostics
) -> Distributions:
    cell = table.reservoir * periods + table.when - 1
    counts = np.bincount(cell, minlength=len(names) * periods)
    width = max(int(counts.max()), 1)
    require_room(table, len(counts) * width)
    rank, ends = ranks_within(counts), np.cumsum(counts)
    by_cell = np.argsort(cell, kind="stable")
    cell = cell[by_cell]
    # Each cell's points are sorted apart, which is far quicker than one long sort.
    unsorted = np.full((len(counts), width), np.nan)  # sorts last, even after unreadable cells
    unsorted[cell, rank] = table.inflow[by_cell]
    within_cell = np.argsort(unsorted, axis=1, kind="stable")[cell, rank]
    order = by_cell[(ends - counts)[cell] + within_cell]

    greatest = np.where(counts > 0, np.r_[0.0, table.inflow[order]][ends], 0.0)
    points = np.repeat(greatest[:, None], width, axis=1)
    points[cell, rank] = table.inflow[order]
    given = table.probability[order]
    blanks = np.bincount(cell, np.isnan(given), len(counts))
    weight = np.zeros_like(points)
    weight[cell, rank] = np.where(np.isnan(given), 1 / counts[cell], given)
    weight[counts == 0, 0] = 1

    doubtful = (np.abs(weight.sum(axis=1) - 1) > 1e-9) | ((blanks > 0) & (blanks < counts))
    rounded = []
    for number in np.flatnonzero(doubtful):
        entries = order[ends[number] - counts[number] : ends[number]]
        whose = f"{names[number // periods]} in period {number % periods + 1}"
        place = table.place(entries.min())
        if _is_rounding(table.probability[entries], whose, place, found):
            rounded.append((whose, place))
        weight[number, 0] += not weight[number].any()
    _note_rounding(rounded, found)
    _note_equal_points(table, order, cell, found)
    _note_missing_periods(table, names, counts.reshape(-1, periods), found)
    weight /= weight.sum(axis=1, keepdims=True)
    return Distributions(*(each.reshape(len(names), periods, width) for each in (points, weight)))


def _is_rounding(probability: Array, whose: str, place: Place, found: Diagnostics) -> bool:
    """Whether probabilities miss 1 only as their written digits explain. Reports any other miss."""
    if np.isnan(probability).any():
        message = f"only some probabilities of {whose} are given"
        found.error(place, "probability", message, "Give them all, or none for equal ones.")
        return False
    total = probability.sum()
    digits = next(
        (d for d in range(2, 7) if np.allclose(probability.round(d), probability, 0, 1e-12)), 6
    )
    if abs(total - 1) <= min(len(probability) * 0.5 * 10.0**-digits, 0.025) + 1e-12:
        return True
    message = f"the probabilities of {whose} sum to {total:.6g}, not 1"
    found.error(place, "probability", message, "Correct them, or leave all blank for equal ones.")
    return False


def _note_rounding(rounded: list[tuple[str, Place]], found: Diagnostics) -> None:
    if rounded:
        whose = listing((whose for whose, _ in rounded), 3)
        message = f"the probabilities of {whose} miss 1 by rounding, and were scaled to sum to 1"
        found.warn(rounded[0][1], "probability", message)


def _note_equal_points(table: InflowTable, order: Array, cell: Array, found: Diagnostics) -> None:
    same = (np.diff(cell) == 0) & (np.diff(table.inflow[order]) == 0)
    again = np.sort(order[1:][same & np.isnan(table.probability[order][1:])])
    if len(again):
        message = f"{len(again):,} duplicate row(s), this the first, each count as a further point"
        found.warn(table.place(again[0]), "inflow", message, "Delete any that are not meant.")


def _note_missing_periods(
    table: InflowTable, names: tuple[str, ...], counts: Array, found: Diagnostics
) -> None:
    for n in np.flatnonzero(counts.any(axis=1) & ~counts.all(axis=1)):
        missing = listing(np.flatnonzero(counts[n] == 0) + 1)
        message = f"{names[n]} has no row for period {missing}, so no inflow then"
        found.warn(table.place(), "", message, "Add a row with inflow 0 if that is meant.")


def read_scenarios(
    table: InflowTable, names: tuple[str, ...], is_needed: Array, found: Diagnostics
) -> Sequences:
    """`is_needed` [reservoir, period] marks what every scenario must give, if any gives a row."""
    labels = table.scenario_names
    shape = (len(labels), *is_needed.shape)
    require_room(table, len(labels) * is_needed.size)
    cell = np.ravel_multi_index((table.scenario, table.reservoir, table.when - 1), shape)
    report_repeats(table, cell, "scenario, reservoir and period", found)
    inflow, given = np.zeros(shape), np.zeros(shape, bool)
    inflow.flat[cell], given.flat[cell] = table.inflow, True
    is_missing, remedy = is_needed & ~given, "Add the rows, with 0 if there is none."
    if (is_missing.any(axis=1) & ~given.any(axis=(0, 1))).any():
        remedy += " A forecast of part of the season needs a history beside it."
    for s, n in np.argwhere(given.any(axis=(0, 2)) & is_missing.any(axis=2)):
        missing = listing(np.flatnonzero(is_missing[s, n]) + 1)
        message = f"scenario {labels[s]} has no inflow for {names[n]} in period {missing}"
        found.error(table.place(), "inflow", message, remedy)

    stated = np.flatnonzero(~np.isnan(table.probability))
    if not len(stated):
        return Sequences(inflow, np.full(len(labels), 1 / len(labels)), labels)
    weight = np.full(len(labels), np.nan)
    weight[table.scenario[stated[::-1]]] = table.probability[stated[::-1]]
    for entry in stated[table.probability[stated] != weight[table.scenario[stated]]]:
        message = f"scenario {labels[table.scenario[entry]]} has another probability further up"
        found.error(table.place(entry), "probability", message, "Give each scenario one.")
    whose, place = "the scenarios", table.place(stated[0])
    if not abs(weight.sum() - 1) <= 1e-9 and _is_rounding(weight, whose, place, found):
        _note_rounding([(whose, place)], found)
    return Sequences(inflow, weight / (weight.sum() or 1), labels)
