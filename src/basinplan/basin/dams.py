"""The head on a dam's turbines at each volume, and the energy that they make."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array, positions_by
from basinplan.basin.calendar import Calendar
from basinplan.basin.rows import Area, Description
from basinplan.basin.units import parse_unit

MWH_PER_HM3_METRE = 2.725  # 1000 kg/m3 × 9.81 m/s2 × 1e6 m3, over 3.6e9 J in a MWh
FOOT = 0.3048  # metres
_ROUNDING = 1e-9
_LEVEL_ROUNDING = 1e-6  # metres


class Polyline(NamedTuple):
    """Straight between its points, and level beyond the first and the last."""

    x: Array
    y: Array

    @staticmethod
    def through(points: Iterable[tuple[float, float]]) -> "Polyline":
        return Polyline(*np.array(sorted(points), float).T)

    def at(self, x: Any) -> Array:
        return np.interp(x, self.x, self.y)

    def lies_beyond(self, levels: Array) -> Array:
        """Whether each level is outside those of this table, by more than rounding."""
        return (levels < self.y[0] - _LEVEL_ROUNDING) | (levels > self.y[-1] + _LEVEL_ROUNDING)

    def volumes_at(self, levels: Array) -> Array:
        """From a table of levels by volume. They are rounded, so that the level of a full lake
        gives just its capacity."""
        return np.array([float(f"{volume:.12g}") for volume in np.interp(levels, self.y, self.x)])

    def above(self, floor: float) -> "Polyline":
        """The height of a rising line over a floor, which is 0 where it lies below."""
        x = np.union1d(self.x, np.interp(floor, self.y, self.x))
        return Polyline(x, np.maximum(self.at(x) - floor, 0))

    def as_lines(
        self, low: float, high: float
    ) -> tuple[list[tuple[float, float]], list[tuple[float, float]]]:
        """From low to high, it is the least of some lines plus Σ rise·max(0, x − bend).

        Returns each line's (intercept, slope), and each (bend, rise). A concave one has no bends.
        """
        if not high > low:
            return [(float(self.at(low)), 0.0)], []
        margin = self.x[-1] - self.x[0] + 1
        ends = np.clip(
            [low, high], min(self.x[0] - margin, high - 1), max(self.x[-1] + margin, low + 1)
        )
        x = np.union1d(self.x[(low < self.x) & (self.x < high)], ends)
        slope = np.diff(self.at(x)) / np.diff(x)
        change = np.diff(slope)
        change[np.abs(change) <= _ROUNDING * np.abs(slope).max()] = 0
        lines = [(float(self.at(x[0]) - slope[0] * x[0]), float(slope[0]))]
        bends = []
        for corner, step in zip(x[1:-1].tolist(), change.tolist(), strict=True):
            if step > 0:
                bends.append((corner, step))
            elif step < 0:
                lines.append((lines[-1][0] - step * corner, lines[-1][1] + step))
        return lines, bends


def level_tables(rows: Sequence[Area]) -> dict[str, Polyline]:
    points: dict[str, list[tuple[float, float]]] = {}
    for row in rows:
        if row.level is not None:
            points.setdefault(row.reservoir, []).append((row.volume, row.level))
    return {name: Polyline.through(each) for name, each in points.items()}


class LakeLevels:
    """The levels to show beside volumes, for the lakes that areas.csv gives them for."""

    def __init__(self, rows: Sequence[Area], in_feet: bool) -> None:
        self.tables = level_tables(rows)
        self.unit, self._metres = ("ft", FOOT) if in_feet else ("m", 1.0)

    def at(self, lake: str, volume: Any) -> Array:
        """In `unit`. It is NaN for a volume that the lake's table does not reach."""
        if (table := self.tables.get(lake)) is None:
            return np.full(np.shape(volume), np.nan)
        is_inside = np.abs(np.clip(volume, table.x[0], table.x[-1]) - volume) <= 1e-6 * table.x[-1]
        return np.where(is_inside, table.at(volume) / self._metres, np.nan)


class Turbines:
    """The link entries that are turbines. `tables` give each one's head in metres, by the volume
    of its source."""

    def __init__(self, basin: Description, links: Any, stretch: Array) -> None:
        """`stretch` has each period's days over the usual number."""
        entry = [n for n, row in enumerate(links.rows) if row.efficiency is not None]
        self.entry = np.array(entry, int)
        self.source, self.period = links.source[self.entry], links.period[self.entry]
        self.keys = [links.keys[n] for n in entry]
        self.tables: list[Polyline] = []
        # Where each stands among all the link entries of its own period.
        self.place = np.array([np.searchsorted(links.in_period(links.period[n]), n) for n in entry])
        rows, settings = [links.rows[n] for n in self.entry], basin.settings
        self.price = np.array([row.energy_price for row in rows], float)  # of a MWh
        self.factor = self.most = np.zeros(0)
        if not rows:
            return
        self._by_period = positions_by(self.period, links.periods)
        levels = level_tables(basin.areas)
        heads = {at: levels[at[0]].above(at[1]) for at in {(r.source, r.tailwater) for r in rows}}
        self.tables = [heads[row.source, row.tailwater] for row in rows]
        calendar = Calendar.for_lengths(settings)
        assert calendar
        hours = 24 * calendar.days()[self.period] * stretch[self.period]
        self.most = hours * [row.power for row in rows]  # MWh
        # MWh from a unit of volume that falls a metre.
        per_unit = MWH_PER_HM3_METRE * cubic_hectometres(settings.volume_unit)
        self.factor = per_unit * np.array([row.efficiency for row in rows], float)

    def __len__(self) -> int:
        return len(self.entry)

    def in_period(self, t: int) -> Array:
        """The positions here of those in the period with index t."""
        return self._by_period[t]

    @property
    def highest_head(self) -> Array:
        return np.array([table.y[-1] for table in self.tables], float)

    @property
    def worth(self) -> Array:
        """What a unit of water earns in each at the highest head."""
        return self.price * self.factor * self.highest_head

    def energy(self, chosen: Array, flow: Array, opening: Array, closing: Array) -> Array:
        """The MWh of the chosen entries, from their flows and their sources' volumes [entry, run].

        `closing` leaves out any water that was bought in the period.
        """
        mean = (opening + closing) / 2
        heads = [self.tables[k].at(volume) for k, volume in zip(chosen, mean, strict=True)]
        head = np.reshape(heads, mean.shape)
        return np.minimum(self.factor[chosen, None] * head * flow, self.most[chosen, None])

    def in_season(self, flow: Array, opening: Array, volume: Array, bought: Any = 0.0) -> Array:
        """The MWh [entry, run] of whole seasons.

        Args:
            flow: [link entry, run].
            opening: [reservoir, run], as the season opens.
            volume: [period, reservoir, run], as each period closes.
            bought: Likewise.
        """
        before = np.concatenate([np.zeros_like(volume[:1]) + opening, volume[:-1]])
        cells = self.period, self.source
        return self.energy(
            np.arange(len(self)), flow[self.entry], before[cells], (volume - bought)[cells]
        )


def cubic_hectometres(volume_unit: str) -> float:
    """The size of the basin's unit, or 0 if it is not a known volume."""
    unit = parse_unit(volume_unit)
    return unit.cubic_metres / 1e6 if unit and not unit.per else 0.0
