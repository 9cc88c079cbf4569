"""What a user's model says that the shipped blocks do not. It is worked out only once."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypedDict

import numpy as np
from pyomo.core import value

from basinplan.arrays import Array
from basinplan.basin.curves import Curves
from basinplan.errors import InputError, bad_input
from basinplan.planning.edits.columns import NONE, SEVERAL, ColumnRoles
from basinplan.planning.edits.model_file import ModelFile
from basinplan.solving.compiling.compiler import Compiled

ADDED, CHANGED, REMOVED = "added", "changed", "removed"
# Ours that hold only orders.
ORDER_ROWS = (
    *("flow_change", "group_total", "group_ratio", "same_share", "least_delivery", "most_delivery"),
)


class Edit(TypedDict):
    """One component that differs from the shipped model's."""

    component: str
    kind: str
    change: str
    count: int
    periods: list[int]
    sequences: int


class EditedRow(NamedTuple):
    """A row that differs from ours, or that ours do not have. Figures are in the basin's units.

    An added row reads lower ≤ Σ values·columns ≤ upper. For a changed row these are differences:
    the terms that it has gained, and how far each limit has moved.
    """

    change: str
    name: str
    key: tuple[Any, ...]  # its index, without the sequence, if it is one of ours
    columns: Array
    values: Array
    lower: float
    upper: float
    touches: Array  # every column that it holds, or held
    source: Any = None  # the constraint in the user's instance


class LostCurves(NamedTuple):
    """Our smooth costs that the user's model lacks, each with its weight in our objective."""

    argument: Array
    weight: Array
    curves: Curves


@dataclass(frozen=True, eq=False)
class Edits:
    """The difference between an instance of a model file, and ours on the same data."""

    file: ModelFile
    compiled: Compiled  # the user's instance
    columns: ColumnRoles
    rows: list[EditedRow]
    bounds: Array  # the columns of ours whose bounds differ, or that were made whole numbers
    is_loosened: bool  # whether any of those may go beyond our bounds
    cost: Array  # what the objective adds to our cost, for a unit of each column
    constant: float
    lost_curves: LostCurves
    removed_variables: list[str]

    @property
    def has_costs(self) -> bool:
        return bool(self.cost.any() or self.constant or len(self.lost_curves.argument))

    @cached_property
    def lifts_limits(self) -> bool:
        """Whether a plan may now do what the basin alone forbids."""
        is_altered = any(row.change != ADDED for row in self.rows)
        return is_altered or self.is_loosened or bool(self.removed_variables)

    @property
    def is_empty(self) -> bool:
        return not (self.rows or len(self.bounds) or self.has_costs or self.removed_variables)

    @property
    def priced(self) -> Array:
        """The columns whose cost differs from ours."""
        return np.union1d(np.flatnonzero(self.cost), self.lost_curves.argument).astype(int)

    def touch(self, is_marked: Array) -> bool:
        """Whether any edit bears on one of the marked columns, or takes a variable away."""
        touched = np.concatenate([self.bounds, self.priced, *(row.touches for row in self.rows)])
        inside = [
            column for term in self.compiled.program.opaque for _, column, _ in term.variables
        ]
        return bool(self.removed_variables or is_marked[touched].any() or is_marked[inside].any())

    def levels(self) -> Array:
        """The value that each column has in the instance."""
        return np.array(
            [value(node, exception=False) or 0.0 for node in self.compiled.nodes], float
        )

    def costs(self, levels: Array) -> Array:
        """What the user's terms cost in each column, at these values [column, run]."""
        costs, lost = self.cost[:, None] * levels, self.lost_curves
        unpaid = lost.weight[:, None] * lost.curves.value(levels[lost.argument])
        np.subtract.at(costs, lost.argument, unpaid)
        return costs

    def refusal(self, component: str, fault: str, work: str, remedy: str = "") -> InputError:
        """The error for an edit that some work cannot honour."""
        return bad_input(
            f"{component} {fault}, so {work}",
            f"{remedy} `pyomo solve` still gives this model's optimum.".strip(),
            self.file.path,
        )

    def summary(self) -> list[Edit]:
        """Each component that differs, with the periods and the sequences that it touches."""
        columns, own = self.columns, np.flatnonzero(self.columns.is_own_variable)
        groups: dict[tuple[str, str, str], list[Array]] = defaultdict(list)
        for row in self.rows:
            groups[row.name, "constraint", row.change].append(row.touches)
        for chosen, what, change in (
            (own, "variable", ADDED),
            (self.bounds, "bounds", CHANGED),
            (self.priced, "objective term", CHANGED),
        ):
            for column in chosen.tolist():
                groups[columns.name[column], what, change].append(np.array([column]))
        for name in self.removed_variables:
            groups[name, "variable", REMOVED] = []
        if self.constant:
            groups["its constant", "objective term", CHANGED] = [np.zeros(0, int)]
        entries: list[Edit] = []
        for (name, what, change), members in groups.items():
            touched = np.concatenate([np.zeros(0, int), *members])
            sequences = set(columns.sequence[touched].tolist()) - {NONE}
            entries.append(
                {
                    "component": name,
                    "kind": what,
                    "change": change,
                    "count": len(members),
                    "periods": sorted(
                        {t + 1 for t in columns.period[touched].tolist() if t != NONE}
                    ),
                    "sequences": len(columns.labels if SEVERAL in sequences else sequences),
                }
            )
        return entries
