"""An operations log's readings in the basin's units, with a row for each day or month."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.calendar import Spans, iso
from basinplan.basin.dams import FOOT
from basinplan.errors import Diagnostics, bad_input, counted, listing
from basinplan.records.record import Column
from basinplan.records.series import DAY, TimeSeries
from basinplan.records.target import Destination
from basinplan.records.volumes import conversion, intervals, step_of, volumes_of

_HEIGHTS = {r"\b(ft|feet)\b": FOOT, r"\b(m|met(re|er)s|masl|maod|mahd|msnm)\b": 1.0}


class LogReadings(NamedTuple):
    """Each is by row, with NaN for no reading."""

    spans: Spans
    step: str
    volume: Array  # as the row ends
    flows: dict[str, Array]  # volumes, by role
    units: dict[str, str]  # the file's, by role


@dataclass(frozen=True)
class LogReader:
    """`read` gives a column's series. `usual` is the step of the log that this one extends."""

    read: Callable[[Column], TimeSeries]
    target: Destination
    reservoir: str
    usual: str
    path: Path
    found: Diagnostics

    def readings(
        self, columns: dict[str, list[Column]], flow_unit: str | None, storage_unit: str | None
    ) -> LogReadings:
        role = "storage" if "storage" in columns else "level"
        series = self.read(*columns[role])
        # Of readings within a day, the last stands for its end.
        days, is_read = np.unique(series.times // DAY), ~np.isnan(series.values)
        stored = np.full(len(days), np.nan)
        stored[np.searchsorted(days, series.times[is_read] // DAY)] = series.values[is_read]
        step = step_of(days) or self.usual
        spans = Spans(*intervals(days, step, self.path))
        convert = self._storage if role == "storage" else self._level
        volume, unit = convert(series, stored, storage_unit)
        flows, units = dict[str, Array](), {role: unit}
        for name in (each for each in columns if each != role):
            parts = [
                volumes_of(self.read(each), flow_unit, self.target, self.path, self.found, step)
                for each in columns[name]
            ]
            by_row = np.full((len(parts), len(days)), np.nan)
            for own, part in zip(by_row, parts, strict=True):
                own[np.searchsorted(spans.first, part.first)] = part.volume
            flows[name], units[name] = by_row.sum(axis=0), parts[0].unit
        for name, values in (("storage", volume), ("outflow", flows.get("outflow", volume))):
            self._drop(values, values < 0, spans, f"the {name} is negative")
        return LogReadings(spans, step, volume, flows, units)

    def _drop(self, values: Array, is_wrong: Array, spans: Spans, why: str) -> None:
        if is_wrong.any():
            rows = counted(int(is_wrong.sum()), "row")
            message = f"{why} in {rows}, taken as no reading: {listing(iso(spans.first[is_wrong]))}"
            self.found.note(self.path, message)
            values[is_wrong] = np.nan

    def _storage(self, series: TimeSeries, stored: Array, given: str | None) -> tuple[Array, str]:
        factor, per, unit = conversion(
            series, given, self.target, self.path, self.found, "--storage-unit"
        )
        if per:
            message = f"{series.label} is in {unit}, which is a rate and not a storage"
            raise bad_input(message, "Check --log-column and --storage-unit.", self.path)
        return stored * factor, unit

    def _level(self, series: TimeSeries, levels: Array, given: str | None) -> tuple[Array, str]:
        words = (given or series.label).replace("_", " ").casefold()
        sizes = [size for pattern, size in _HEIGHTS.items() if re.search(pattern, words)]
        if len(sizes) != 1:
            message = f"the unit of the level in {series.label} is not clear"
            raise bad_input(message, "Give --storage-unit m or ft.", self.path)
        if (table := self.target.level_tables.get(self.reservoir)) is None:
            message = f"the log has levels, but areas.csv has none for {self.reservoir}"
            raise bad_input(message, "Add its volume and level there.", self.path)
        metres = levels * sizes[0]
        if (is_beyond := table.lies_beyond(metres)).any():
            low, high = table.y[[0, -1]] / sizes[0]
            raise bad_input(
                f"a level of {levels[is_beyond][0]:.7g} is outside those of {self.reservoir} in "
                f"areas.csv, {low:.7g} to {high:.7g}",
                "Check its unit and datum, extend that table, or name a code with --missing.",
                self.path,
            )
        return table.volumes_at(metres), "ft" if sizes[0] == FOOT else "m"


def with_opening_storage(read: LogReadings) -> LogReadings:
    """For a log whose storage is that at each row's start, and so at the end of the row before."""
    first, after = read.spans
    earlier = intervals(first[:1] - (7 if read.step == "weekly" else 1), read.step, Path())[0]
    spans = Spans(np.r_[earlier, first], np.r_[first[0], after])
    follows = spans.after[:-1] == spans.first[1:]
    volume = np.r_[np.where(follows, read.volume, np.nan), np.nan]
    flows = {role: np.r_[np.nan, each] for role, each in read.flows.items()}
    return read._replace(spans=spans, volume=volume, flows=flows)
