"""The columns that may name a formula, as arrays with a number standing for each such cell."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from basinplan.arrays import Array, freeze
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.rows import Description
from basinplan.basin.terms.formulas import NamedCells
from basinplan.basin.terms.term import Target

_STORAGE_COLUMNS = {
    Target.STORAGE_CAPACITY: "capacity",
    Target.STORAGE_MINIMUM: "minimum",
    Target.RULE_CURVE: "target",
    Target.EVAPORATION: "evaporation",
    Target.DEPTH: "evaporation_depth",
}


@dataclass(frozen=True, eq=False)
class PlannedFigures:
    """The formulas' values along a run of the rules on each sequence, which programs count on."""

    values: Array  # [period, figure, sequence]
    opening: Array  # the volumes that they were worked out from, as [period, reservoir, sequence]
    sequences: Sequences

    def __post_init__(self) -> None:
        freeze(self)

    def from_period(self, t: int) -> "PlannedFigures":
        """From the period with this index on."""
        if not t:
            return self
        return PlannedFigures(self.values[t:], self.opening[t:], self.sequences.from_period(t))

    def along(self, sequences: Sequences | None) -> "PlannedFigures | None":
        """Those of some of its sequences. None for any others, such as their mean."""
        place = {label: number for number, label in enumerate(self.sequences.labels)}
        if sequences is None or not place.keys() >= set(sequences.labels):
            return None
        own = [place[label] for label in sequences.labels]
        if not np.array_equal(self.sequences.inflow[own], sequences.inflow):
            return None
        return PlannedFigures(self.values[..., own], self.opening[..., own], sequences)


# For a program, its figures. Otherwise the mean inflow [reservoir, period], from which demands are
# judged roughly, and every other cell stands at what limits least.
UsualFigures = PlannedFigures | Array


def storage_cells(
    basin: Description, index: Mapping[str, int]
) -> tuple[dict[Target, Array], Array]:
    """Each column as [reservoir, period] of numbers and names, and then the target's cost."""
    kind = object if basin.figure_names else float
    columns = {}
    for column in (*_STORAGE_COLUMNS.values(), "target_cost"):
        usual = np.array([getattr(row, column, 0.0) or 0.0 for row in basin.reservoirs], kind)
        columns[column] = cells = usual[:, None].repeat(basin.settings.periods, axis=1)
        for row in basin.storage:
            if (cell := getattr(row, column)) is not None:
                cells[index[row.reservoir], row.period - 1] = cell
    by_target = {target: columns[column] for target, column in _STORAGE_COLUMNS.items()}
    return by_target, columns["target_cost"].astype(float)


def cells_as_numbers(
    basin: Description, network: Any, storage: dict[Target, Array], links: Any, usual: UsualFigures
) -> tuple[dict[Target, NamedCells], dict[Target, Array]]:
    """The cells that name a formula, for each column that has any; and every column's numbers."""
    users, caps = network.releases, network.caps
    numbers = {target: cells.astype(float) for target, cells in storage.items()} | {
        Target.DEMAND: users.maximum.copy(),
        Target.USER_MINIMUM: users.minimum.copy(),
        Target.LINK_CAPACITY: links.maximum.copy(),
        Target.LINK_MINIMUM: links.minimum.copy(),
        Target.GROUP_MINIMUM: np.array([cap.minimum for cap in caps], float),
        Target.GROUP_MAXIMUM: np.array([cap.maximum for cap in caps], float),
    }
    named = {}
    for cells in _named_cells(network, storage, links) if basin.figure_names else ():
        if len(cells.entries):
            named[cells.target] = cells
            numbers[cells.target].flat[cells.entries] = _stand_ins(basin, network, cells, usual)
    return named, numbers


def _named_cells(network: Any, storage: dict[Target, Array], links: Any) -> Iterator[NamedCells]:
    index, users = network.formulas.index, network.releases
    limits = [cap.limit for cap in network.caps]
    first = np.array([cap.first - 1 for cap in network.caps], int)
    for target, cells in storage.items():
        yield NamedCells(target, cells.flat, np.arange(cells.size) % network.periods, index)
    for target, column, rows, periods in (
        (Target.DEMAND, "demand", users.rows, users.period),
        (Target.USER_MINIMUM, "minimum", users.rows, users.period),
        (Target.LINK_CAPACITY, "capacity", links.rows, links.period),
        (Target.LINK_MINIMUM, "minimum", links.rows, links.period),
        (Target.GROUP_MINIMUM, "minimum", limits, first),
        (Target.GROUP_MAXIMUM, "maximum", limits, first),
    ):
        yield NamedCells(target, (getattr(row, column) for row in rows), periods, index)


def _stand_ins(basin: Description, network: Any, cells: NamedCells, usual: UsualFigures) -> Any:
    if isinstance(usual, PlannedFigures):
        values = cells.value(usual.values, cells.entries)
        # A figure that is the same in every sequence must not pick up the rounding of a mean.
        return np.clip(values @ usual.sequences.probability, values.min(axis=1), values.max(axis=1))
    if cells.target is Target.DEMAND:
        values = cells.value(_rough_figures(network, usual), cells.entries)
        return np.nan_to_num(values[:, 0], posinf=0)
    if cells.target is Target.STORAGE_CAPACITY:
        return np.array([row.capacity for row in basin.reservoirs])[
            cells.entries // network.periods
        ]
    return np.inf if cells.target in (Target.LINK_CAPACITY, Target.GROUP_MAXIMUM) else 0.0


def _rough_figures(network: Any, inflow: Array) -> Array:
    """[period, figure, 1] on this inflow, if the volumes stood still and nothing was taken."""
    memory, values = None, []
    for t in range(network.periods):
        readings = network.initial[:, None], inflow[:, t, None]
        figures, memory = network.formulas.work_out(t, *readings, None, memory)
        values.append(figures)
    return np.array(values)
