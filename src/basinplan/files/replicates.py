"""Other people's years: replicates of inflow from a CSV file, a Parquet file or a DataFrame."""

import os
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import TypeAlias

import numpy as np

from basinplan import progress
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.calendar import iso
from basinplan.basin.formulas.series import SeriesByPeriod
from basinplan.basin.inflow.dated_rows import row_lengths, row_spans, row_step
from basinplan.basin.inflow.history import (
    SummedRecord,
    odd_days_missing,
    report_missing_codes,
    sum_record,
)
from basinplan.basin.inflow.replicates import Replicate
from basinplan.basin.inflow.table import InflowTable, report_repeats
from basinplan.errors import Diagnostics, Place, Problem, amount, bad_input, counted, listing
from basinplan.files.read import PathLike
from basinplan.files.replicate_rows import HEADER, KEYS, ReplicateRows, ReplicateSeries
from basinplan.files.tables.conversion import period_lengths
from basinplan.files.tables.pieces import Piece, file_pieces, frame_pieces
from basinplan.frames import DataFrame

Replicates: TypeAlias = PathLike | DataFrame
_UNLIKE = 2.0  # times the basin's own mean inflow, or that much less, suggests a slip of units
_ENOUGH_FAULTS = 10


def read_replicates(
    table: Replicates, basin: Basin, passed_over: Collection[str] = ()
) -> tuple[list[Replicate], list[Problem]]:
    """The replicates in the order of the table, and warnings about them.

    The table may also hold the reservoirs that are `passed_over`, which other basins have.
    """
    found = Diagnostics()
    with progress.stage("Reading the replicates") as show:
        rows = None
        for piece in _pieces(table, found):
            rows = rows or ReplicateRows(basin, piece, found, passed_over)
            rows.add(piece)
            show(piece.done)
    if not (rows and rows.names):
        file = rows.file if rows else table
        raise bad_input("there are no rows of inflow", "Add them below the header.", file)
    assembly = _Assembly(basin, rows, found)
    replicates = []
    for name, number in rows.names.items():
        if len(found.errors) < _ENOUGH_FAULTS and (replicate := assembly.replicate(name, number)):
            replicates.append(replicate)
    found.raise_errors()
    assembly.add_warnings(replicates)
    return replicates, list(dict.fromkeys(found.warnings))


def _pieces(table: Replicates, found: Diagnostics) -> Iterator[Piece]:
    if isinstance(table, str | os.PathLike):
        return file_pieces(Path(table), KEYS, HEADER, found)
    return frame_pieces(table, "replicates")


class _Assembly:
    """Turns each replicate's rows into whole years, and checks them."""

    def __init__(self, basin: Basin, rows: ReplicateRows, found: Diagnostics) -> None:
        self.basin, self.rows, self.found = basin, rows, found
        self.names, self.reservoirs = basin.network.names, sorted(rows.reservoirs)
        self._part_years, self._no_odd_days = 0, list[str]()
        has_inflow = np.flatnonzero(basin.distributions.points.any(axis=(1, 2))).tolist()
        if left_out := [self.names[n] for n in has_inflow if n not in self.reservoirs]:
            message = f"there is no inflow for {listing(left_out)}, though the basin has some there"
            raise bad_input(message, "Add it, with 0 if none is meant.", rows.file)

    def replicate(self, name: str, number: int) -> Replicate | None:
        series, errors = {}, len(self.found.errors)
        for n in self.reservoirs:
            if own := self.rows.take(number, n):
                series[n] = own._replace(inflow=self._volumes(own, n))
            else:
                message = f"replicate {name} has no rows for {self.names[n]}"
                self.found.error(Place(self.rows.file), "", message, "Add them.")
        if len(self.found.errors) > errors:
            return None
        when, inflow, rows = map(np.concatenate, zip(*series.values(), strict=True))
        reservoir = np.repeat(list(series), [len(each.when) for each in series.values()])
        unused = np.zeros(0)
        table = InflowTable(
            "history", reservoir, when, inflow, unused, unused, (), self.rows.file, rows
        )
        years = (self._dated if self.rows.is_dated else self._numbered)(name, table, series)
        if years and self.basin.has_inflow_factors:
            years = years.times(self.basin.inflow_factors, self.basin.calendar)
        return self._with_series(years, number) if years and self.basin.series else years

    def _with_series(self, years: Replicate, number: int) -> Replicate:
        """Each is the table's own, or else the basin's by date, or else its mean."""
        basin, calendar, by_period = self.basin, self.basin.calendar, self.basin.series_by_period
        assert calendar and by_period
        values, is_mean = (
            by_period.means[None].repeat(len(years), axis=0),
            np.ones(len(basin.series), bool),
        )
        if self.rows.is_dated:
            values, is_mean = by_period.in_real_years(years)
        for k, each in enumerate(basin.series):
            if own := self._series_rows(number, k):
                is_mean[k], given = False, self._volumes(own, len(self.names) + k)
                if self.rows.is_dated:
                    dated = replace(each, days=own.when, values=given)
                    values[:, k] = SeriesByPeriod((dated,), calendar).in_real_years(years)[0][:, 0]
                else:
                    values[:, k] = given.reshape(len(years), -1)
        if lacking := [each.name for each in compress(basin.series, is_mean)]:
            message = (
                f"{listing(lacking)} had to be taken as its mean, in all or some of these years"
            )
            self.found.note(self.rows.file, message, "Add a column for it.")
        return replace(years, series=values)

    def _series_rows(self, number: int, k: int) -> ReplicateSeries | None:
        """A long table repeats a series in every reservoir's row."""
        if not (own := self.rows.take(number, len(self.names) + k)):
            return None
        is_new = np.r_[True, np.diff(own.when) > 0]
        for at in np.flatnonzero(~is_new[1:] & (np.diff(own.inflow) != 0))[:1]:
            message = f"row {own.rows[at]} gives another value for the same period"
            self.found.error(
                Place(self.rows.file, int(own.rows[at + 1])),
                self.basin.series[k].name,
                message,
                "Give one.",
            )
        return ReplicateSeries(*(each[is_new] for each in own))

    def _volumes(self, series: ReplicateSeries, n: int) -> Array:
        if not (unit := self.rows.units.get(n)):
            return series.inflow
        lasts: Array | float = 1.0
        if unit.per and self.rows.is_dated:
            lasts = row_lengths(series.when, unit.per, self.basin.calendar)
        elif unit.per:
            lasts = period_lengths(self.basin.settings, unit.per)[series.when % self.basin.periods]
        return series.inflow * unit.factor * lasts

    def _numbered(
        self, name: str, table: InflowTable, series: dict[int, ReplicateSeries]
    ) -> Replicate | None:
        """Years that have numbers and no dates are common years."""
        periods, found, errors = self.basin.periods, self.found, len(self.found.errors)
        keys = table.when * len(self.names) + table.reservoir
        report_repeats(table, keys, "replicate, year, period and reservoir", found)
        first, last = int(table.when.min() // periods), int(table.when.max() // periods)
        if (most := int((table.when % periods).max()) + 1) < periods - 1:
            message = (
                f"the years of replicate {name} have {counted(most, 'period')}, but the basin's "
                f"step makes {periods}"
            )
            found.error(table.place(0), "period", message, "Give inflow at the basin's step.")
        for n, own in series.items() if len(found.errors) == errors else ():
            report_missing_codes(table, np.flatnonzero(table.reservoir == n), found)
            is_in_place = own.when == first * periods + np.arange(len(own.when))
            if (count := int(is_in_place.sum())) < (last - first + 1) * periods:
                year, t = divmod(first * periods + count, periods)
                self._gap(name, n, own, count, f"year {year}, period {t + 1}")
        if len(found.errors) > errors:
            return None
        inflow = np.zeros((last - first + 1, len(self.names), periods))
        for n, own in series.items():
            inflow[:, n] = own.inflow.reshape(-1, periods)
        return Replicate(name, tuple(map(str, range(first, last + 1))), inflow)

    def _gap(self, name: str, n: int, series: ReplicateSeries, after: int, when: str) -> None:
        place = Place(self.rows.file, int(series.rows[min(after, len(series.rows) - 1)]))
        message = f"replicate {name} has a gap: {self.names[n]} has no inflow for {when}"
        self.found.error(place, "", message, "Add the missing rows, or split the replicate there.")

    def _dated(
        self, name: str, table: InflowTable, series: dict[int, ReplicateSeries]
    ) -> Replicate | None:
        calendar, errors = self.basin.calendar, len(self.found.errors)
        assert calendar
        for own in series.values():
            count, unit = row_step(np.unique(own.when), calendar)
            if len(own.when) > 1 and (count, unit) != (calendar.count, calendar.unit):
                message = (
                    f"the rows of replicate {name} are {counted(count, unit)} apart, but the "
                    f"basin's step is {counted(calendar.count, calendar.unit)}"
                )
                remedy = "Give one row for each period, or change period_length."
                self.found.error(Place(self.rows.file, int(own.rows[1])), "date", message, remedy)
                return None
        if not (summed := sum_record(table, self.names, calendar, self.found)):
            return None
        self._report_gaps(name, summed, series)
        if len(self.found.errors) > errors:
            return None
        self._part_years += int((~summed.is_whole).sum())
        if (summed.is_whole & summed.lacks_odd_days).any():
            self._no_odd_days.append(name)
        return summed.real.part(summed.is_whole, name)

    def _report_gaps(
        self, name: str, summed: SummedRecord, series: dict[int, ReplicateSeries]
    ) -> None:
        """A replicate may start or end part way through a year, but may lack nothing in between."""
        calendar = self.basin.calendar
        start = min(row_spans(own.when, calendar).first[0] for own in series.values())
        is_inside = (summed.spans.first >= start) & (summed.spans.after <= summed.end)
        gaps = np.argwhere(np.isnan(summed.inflow) & is_inside[:, None])
        if len(gaps):
            year, n, t = gaps[0].tolist()
            day = summed.spans.first[year, t]
            after = int(np.searchsorted(series[n].when, day))
            self._gap(name, n, series[n], after, f"the period from {iso(day)}")
        elif not summed.is_whole.any():
            message = (
                f"replicate {name} runs from {iso(start)} to {iso(summed.end - 1)}, which holds no "
                "whole season"
            )
            place = Place(self.rows.file, int(next(iter(series.values())).rows[0]))
            self.found.error(place, "date", message, "Lengthen it, or check periods and start.")

    def add_warnings(self, replicates: list[Replicate]) -> None:
        basin, file = self.basin, self.rows.file
        if self._part_years:
            message = (
                f"{counted(self._part_years, 'part year')} at the start or the end of a replicate "
                f"had to be left out, as the season starts on {basin.settings.start}"
            )
            self.found.note(file, message, "To use every row, start the basin when they start.")
        if self._no_odd_days and basin.calendar:
            where = f"some years of replicate {listing(self._no_odd_days, 3)}"
            self.found.note(file, odd_days_missing(basin.calendar, where))
        total = sum(each.inflow.sum(axis=(0, 2)) for each in replicates)
        means = np.asarray(total) / sum(map(len, replicates))
        for name, mean, own in zip(
            self.names, means, basin.distributions.mean.sum(axis=1), strict=True
        ):
            if own > 0 and not own / _UNLIKE <= mean <= own * _UNLIKE:
                message = (
                    f"{name} gets {amount(mean, basin.settings.volume_unit)} a season on average, "
                    f"against {amount(own)} in the basin's own inflow"
                )
                self.found.note(file, message, "Check the unit, and give it in the heading.")
