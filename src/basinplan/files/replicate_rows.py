"""The rows of a table of replicates, sorted by replicate and reservoir as its pieces come."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from basinplan import limits
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.calendar import day_number
from basinplan.basin.schema import HISTORY
from basinplan.errors import MOST_SHOWN, Diagnostics, Place, suggest
from basinplan.files.series import name_and_unit
from basinplan.files.tables.columns import check_name, check_titles
from basinplan.files.tables.conversion import Conversion, conversion, dated
from basinplan.files.tables.dates import read_dates
from basinplan.files.tables.layout import clean_name, heading
from basinplan.files.tables.numerals import LARGEST, Numerals, Unreadable
from basinplan.files.tables.pieces import Piece
from basinplan.files.tables.wide_tables import reservoir_heading

KEYS = ("replicate", "date", "year", "period", "reservoir", "inflow")
HEADER = "replicate,date,reservoir,inflow"
_ISO_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?:[ T]00:00(?::00)?)?")
_WHOLE_NUMBER = re.compile(r"(\d{1,9})(?:[.,]0+)?")


class ReplicateSeries(NamedTuple):
    """The rows of one reservoir in one replicate. The basin's series are numbered on from those."""

    when: Array  # the day, or the period counted on from the start of year 0
    inflow: Array
    rows: Array


class ReplicateRows:
    """Takes the pieces of one table, and keeps only their numbers. Faults are raised as they come.

    Attributes:
        names: Each replicate's number, by its name, in the order of the table.
        units: The unit in the heading of each reservoir's inflow, if there is one.
    """

    def __init__(
        self, basin: Basin, first: Piece, found: Diagnostics, passed_over: Collection[str]
    ) -> None:
        self._passed_over = passed_over
        self._basin, self._found, self.file = basin, found, first.layout.file
        self.names: dict[str, int] = {}
        self.units: dict[int, Conversion] = {}
        self._parts: dict[tuple[int, int], list[tuple[Any, Array, Any]]] = defaultdict(list)
        self._days: dict[str, int] = {}  # for the dates that are not written year first
        self._count, self._decimal = 0, ""
        self._read_header(first)
        self.is_dated = "date" in self._at
        found.raise_errors()

    @property
    def reservoirs(self) -> set[int]:
        return {n for _, n in self._parts if n < len(self._basin.reservoirs)}

    def _read_header(self, piece: Piece) -> None:
        """A column that is not one of the KEYS is a reservoir's or a series'."""
        layout, network, found = piece.layout, self._basin.network, self._found
        place = Place(layout.file, layout.header_row)
        titles = [heading(header)[0] for header in layout.headers]
        is_long = "inflow" in titles and "reservoir" in titles
        self._at: dict[str | int, int] = {}  # by key, or by the number of a reservoir or series
        series = {each.name: n for n, each in enumerate(self._basin.series, len(network.names))}
        for at, (header, title) in enumerate(zip(layout.headers, titles, strict=True)):
            name, unit = reservoir_heading(header, network.index)
            key: str | int = title
            if title in KEYS and (is_long or title not in ("reservoir", "inflow")):
                unit = heading(header)[1] if title == "inflow" else ""
            elif not is_long and name in network.index:
                key = network.index[name]
            elif (own := name_and_unit(clean_name(header, guarded=True)))[0] in series:
                key = series[own[0]]
                unit = own[1] if self._basin.series[key - len(network.names)].is_volume else ""
            elif not is_long and name in self._passed_over:
                continue
            else:
                message = "unknown column" if is_long else f"unknown reservoir {name!r}"
                remedy = suggest(
                    name, [*(KEYS if is_long else [*network.names, *KEYS[:4]]), *series]
                )
                found.error(place, header.strip()[:60], message, remedy)
                continue
            if self._at.setdefault(key, at) != at:
                found.error(place, header.strip()[:60], "the column appears twice", "Delete one.")
            if unit:
                self._note_unit(unit, key, place, header)
        self._inflows = [key for key in self._at if key == "inflow" or isinstance(key, int)]
        if not self.units:
            check_titles(layout, "inflow", self._basin.settings, found)
        self._check_keys(place)

    def _note_unit(self, unit: str, key: str | int, place: Place, header: str) -> None:
        settings = self._basin.settings
        try:
            stated = conversion(unit, HISTORY.fields[-1], settings)
            if stated.per:
                dated(settings, stated.per)
        except Unreadable as fault:
            self._found.error(place, header.strip()[:60], *fault.args)
            return
        reservoirs = [key] if isinstance(key, int) else range(len(self._basin.reservoirs))
        self.units |= dict.fromkeys(reservoirs, stated)

    def _check_keys(self, place: Place) -> None:
        at, found = self._at, self._found
        if "replicate" not in at:
            remedy = "Add it, with the same name in every row if there is only one."
            found.error(place, "replicate", "this column is missing", remedy)
        if "date" not in at and not ("year" in at and "period" in at):
            remedy = "Add a column date, or the columns year and period."
            found.error(place, "", "nothing says when each inflow comes", remedy)
        elif "date" in at and not self._basin.calendar:
            remedy = "Set period_length and start in basin.toml, or give year and period."
            found.error(place, "date", "the basin's periods have no dates", remedy)
        if not self._inflows and not found.errors:
            remedy = "Add the columns reservoir and inflow, or a column for each reservoir."
            found.error(place, "", "there is no column of inflow", remedy)

    def add(self, piece: Piece) -> None:
        rows = np.asarray(piece.layout.numbers, np.int32)
        self._count += len(rows) * len(self._inflows)
        remedy = "Split the replicates into smaller sets."
        limits.require_at_most(self._count, limits.SUPPLIED_VALUES, "inflows", remedy, self.file)
        if not len(rows):
            return
        replicate, when = self._labels(piece, "replicate", self._replicate), self._when(piece)
        named = self._labels(piece, "reservoir", self._reservoir) if "inflow" in self._at else 0
        inflows = self._numbers(piece)
        self._found.raise_errors()
        count = len(self._basin.reservoirs)
        group = replicate * count + named
        order = np.argsort(group, kind="stable")
        order = order[np.broadcast_to(named, order.shape)[order] >= 0]
        groups = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
        for members in filter(len, groups):
            number, n = divmod(int(group[members[0]]), count)
            times, places = _compact(when[members]), _compact(rows[members])
            for key, inflow in zip(self._inflows, inflows, strict=True):
                own = key if isinstance(key, int) else n
                self._parts[number, own].append((times, inflow[members], places))

    def take(self, replicate: int, reservoir: int) -> ReplicateSeries | None:
        """Its rows in the order of time. They are then forgotten, to make room."""
        if not (parts := self._parts.pop((replicate, reservoir), None)):
            return None
        when, inflow, rows = (
            np.concatenate(list(map(_whole, each))) for each in zip(*parts, strict=True)
        )
        order = np.argsort(when, kind="stable")
        return ReplicateSeries(when[order].astype(np.int64), inflow[order], rows[order])

    def _labels(self, piece: Piece, key: str, read: Callable[[str], int]) -> Array:
        return self._each_distinct(piece, self._at[key], read).astype(np.int64)

    def _each_distinct(self, piece: Piece, at: int, read: Callable[[str], float]) -> Array:
        """A fault is reported once, at the first row that has it."""
        cells, position = piece.labels(at)
        values = np.zeros(len(cells))
        for number, cell in enumerate(cells):
            try:
                if not clean_name(cell):
                    raise Unreadable(
                        "the cell is blank", "Fill it in: a replicate can have no gap."
                    )
                values[number] = read(cell)
            except Unreadable as fault:
                if fault.args:
                    place = piece.layout.place(int(np.argmax(position == number)))
                    self._found.error(place, piece.layout.headers[at].strip(), *fault.args)
                if len(self._found.errors) >= MOST_SHOWN:
                    break
        return values[position]

    def _replicate(self, cell: str) -> int:
        return self.names.setdefault(check_name(clean_name(cell, guarded=True)), len(self.names))

    def _reservoir(self, cell: str) -> int:
        name, network = clean_name(cell, guarded=True), self._basin.network
        if name in self._passed_over:
            return -1
        if name not in network.index:
            raise Unreadable(f"unknown reservoir {name[:60]!r}", suggest(name, network.names))
        return network.index[name]

    def _when(self, piece: Piece) -> Array:
        if self.is_dated:
            faults = self._learn_dates(piece.labels(self._at["date"])[0])
            return self._labels(piece, "date", lambda cell: self._day(cell, faults))
        year = self._labels(piece, "year", _whole_number)
        return year * self._basin.periods + self._labels(piece, "period", self._period) - 1

    def _learn_dates(self, cells: list[str]) -> dict[str, tuple[str, str]]:
        """The order of day and month is judged from all the dates so far. Returns the faults."""
        new = [c for c in cells if c not in self._days and not _ISO_DATE.fullmatch(c)]
        if not new:
            return {}
        dates = read_dates([*self._days, *new], "", "the name of the month")
        self._days = dates.days
        for note in dates.notes:
            self._found.warn(Place(self.file), "date", note)
        return dates.faults

    def _day(self, cell: str, faults: dict[str, tuple[str, str]]) -> int:
        if cell in self._days:
            return self._days[cell]
        if not _ISO_DATE.fullmatch(cell):  # a doubt about the order is told of one date only
            raise Unreadable(*faults.get(cell, ()))
        try:
            return day_number(cell[:10])
        except ValueError:
            raise Unreadable(f"{cell!r} is not a date", "Write it as 2020-10-31.") from None

    def _period(self, cell: str) -> int:
        period, periods = _whole_number(cell), self._basin.periods
        if not 1 <= period <= periods:
            raise Unreadable(
                f"there is no period {period}, as the basin's step makes {periods} in a season",
                f"Give inflow at that step, in periods 1 to {periods}. For odd days, give dates.",
            )
        return period

    def _numbers(self, piece: Piece) -> list[Array]:
        """The columns of inflow. The first piece that shows the decimal mark settles it."""
        places = [self._at[key] for key in self._inflows]
        stored = {at: piece.numbers(at) for at in places}
        texts = {at: piece.layout.columns[at] for at in places if stored[at] is None}
        typed = (c if isinstance(c, list) else piece.labels(at)[0] for at, c in texts.items())
        numerals = Numerals(typed, piece.delimiter, self._decimal, "a number that has one decimal")
        self._decimal = numerals.decimal_mark
        columns = []
        for at in places:
            values = stored[at]
            if isinstance(cells := texts.get(at), list):
                values = numerals.column(cells, "number")
            if values is None or not (np.abs(values) <= LARGEST).all():
                values = self._each_distinct(piece, at, lambda cell: numerals.read(cell, "number"))
            columns.append(values)
        return columns


def _whole_number(cell: str) -> int:
    if not (match := _WHOLE_NUMBER.fullmatch(clean_name(cell).removeprefix("'"))):
        remedy = "Count years in whole numbers, and periods from 1 at the season's start."
        raise Unreadable(f"{cell.strip()[:40]!r} is not a whole number", remedy)
    return int(match[1])


def _compact(numbers: Array) -> Array | range:
    """Most tables are in order, and then their dates and row numbers need no room."""
    steps = np.diff(numbers)
    if len(steps) and steps[0] > 0 and (steps == steps[0]).all():
        return range(int(numbers[0]), int(numbers[-1]) + 1, int(steps[0]))
    return numbers


def _whole(numbers: Array | range) -> Array:
    if isinstance(numbers, range):
        return np.arange(numbers.start, numbers.stop, numbers.step)
    return numbers
