"""Water levels that are typed in place of volumes in store."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.dams import Polyline
from basinplan.errors import Diagnostics
from basinplan.files.tables.conversion import Conversion
from basinplan.files.tables.typed_columns import TypedColumns

_MOST_FAULTS = 5


@dataclass(frozen=True)
class LevelReader:
    """`tables` give each reservoir's level in metres by its volume, and `sources` each link's."""

    found: Diagnostics
    tables: Mapping[str, Polyline] = field(default_factory=dict)
    sources: Mapping[str, str] = field(default_factory=dict)

    def __call__(
        self, columns: TypedColumns, column: str, unit: Conversion, metres: Array, is_given: Array
    ) -> Array:
        """The volume for each row that `is_given`. It is NaN where that has been reported."""
        if "reservoir" in columns.values:
            lakes = columns.array("reservoir", object)
        else:
            lakes = np.array(
                [self.sources.get(n, n) for n in columns.array("link", object)], object
            )
        volumes = np.full(len(lakes), np.nan)
        for lake in dict.fromkeys(lakes[is_given]):
            rows = np.flatnonzero(is_given & (lakes == lake) & ~np.isnan(metres))
            is_name_refused = not lake and bool(self.found.errors)
            if is_name_refused or not len(rows):
                continue
            if (table := self.tables.get(lake)) is None:
                message = f"this is a level, but areas.csv has no levels for {lake}"
                remedy = "Add them there, or give volumes. A sum of reservoirs needs volumes."
                self.found.error(columns.place(rows[0]), column, message, remedy)
                continue
            low, high = table.y[0], table.y[-1]
            is_beyond = table.lies_beyond(metres[rows])
            for row in rows[is_beyond][:_MOST_FAULTS]:
                typed, first, last = (each / unit.factor for each in (metres[row], low, high))
                message = (
                    f"a level of {typed:.7g} {unit.as_typed} is outside those of {lake} in "
                    f"areas.csv, {first:.7g} to {last:.7g}"
                )
                remedy = "Check its unit and datum, or extend that table."
                self.found.error(columns.place(row), column, message, remedy)
            rows = rows[~is_beyond]
            volumes[rows] = table.volumes_at(metres[rows])
        return volumes
