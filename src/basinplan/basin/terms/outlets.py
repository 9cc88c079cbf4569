"""Outlets, which pass less as the lake falls."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.dams import Polyline
from basinplan.basin.rows import Description
from basinplan.basin.terms.term import Line, Target, Term
from basinplan.errors import InputError, Problem, amount


def outlet_tables(basin: Description, links: Any) -> dict[int, Polyline]:
    """Capacity against its source's opening volume, for each link entry that has an outlet."""
    if not basin.outlets:
        return {}
    points: dict[tuple[str, int | None], list[tuple[float, float]]] = {}
    for row in basin.outlets:
        points.setdefault((row.link, row.period), []).append((row.volume, row.capacity))
    tables = {when: Polyline.through(each) for when, each in points.items()}
    # The rows for one period replace those for all.
    found = (tables.get(key[2:]) or tables.get((key[2], None)) for key in links.keys)
    return {entry: table for entry, table in enumerate(found) if table}


class Outlets(Term):
    name, target = "Outlet", Target.CAPACITY

    def __init__(self, basin: Description, network: Any) -> None:
        self._rows, self._links = basin.outlets, network.transfers
        self._volume_range = network.volume_range
        self._tables = outlet_tables(basin, network.transfers)
        self.entries = np.array(list(self._tables), int)

    def value(self, reading: Array, entries: Array) -> Array:
        most = np.full((len(entries), reading.shape[1]), np.inf)
        for k, entry in enumerate(entries.tolist()):
            if table := self._tables.get(entry):
                most[k] = table.at(reading[self._links.source[entry]])
        return most

    def bends(self, reservoir: int) -> Array:
        own = self.entries[self._links.source[self.entries] == reservoir]
        return np.concatenate([np.zeros(0), *(self._tables[entry].x for entry in own.tolist())])

    def lines(self) -> Iterator[Line]:
        for entry, table in self._tables.items():
            lines, bends = table.as_lines(*self._volume_range[self._links.source[entry]])
            if bends:
                raise self._not_concave(self._links.keys[entry][2], bends[0][0])
            yield from (Line(entry, *line) for line in lines)

    def _not_concave(self, link: str, volume: float) -> InputError:
        place = next(row.place for row in self._rows if (row.link, row.volume) == (link, volume))
        message = (
            f"the capacity of {link} bends upward at a volume of {amount(volume)}, and an "
            "optimised plan needs a concave table"
        )
        remedy = (
            "Start the table at the dead storage, and let each stretch rise no faster than the one "
            "before. The rules take any table."
        )
        return InputError([Problem(message, remedy, place.file, place.row, "capacity")])
