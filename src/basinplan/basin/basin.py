"""The Basin type."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from basinplan.arrays import Array
from basinplan.basin import checks
from basinplan.basin.advice import Reading, advise, reminders
from basinplan.basin.history import read_history
from basinplan.basin.inflow_table import InflowTable, read_distributions, read_scenarios
from basinplan.basin.inflows import Distributions, Sequences
from basinplan.basin.network import Network
from basinplan.basin.periods import Calendar
from basinplan.basin.rows import ROW_TYPES, Description, ModelData, Settings
from basinplan.basin.rule_advice import advise_on_rules
from basinplan.basin.schema import NETWORK_TABLES, PRICES_OPTIONAL_SINCE
from basinplan.basin.stages import DroughtStages
from basinplan.errors import Findings, Problem, bad_input


@dataclass(frozen=True, repr=False)
class Basin(Description):
    """Reservoirs, users, links, prices and inflow. It is checked when made and never changes."""

    inflow: InflowTable
    files: tuple[Path, ...] = field(default=(), compare=False)
    notes: tuple[Problem, ...] = field(default=(), compare=False)
    model_data: ModelData = field(default=ModelData(), compare=False)
    distributions: Distributions = field(init=False, compare=False)
    sequences: Sequences | None = field(init=False, compare=False)
    _inflow_notes: tuple[Problem, ...] = field(init=False, compare=False)

    def __post_init__(self) -> None:
        found = Findings()
        checks.check_settings(self.settings, found)
        checks.check_cells(self, found)
        found.raise_errors()
        checks.check_size(self)
        checks.check_rows(self, found)
        names = tuple(row.name for row in self.reservoirs)
        distributions, sequences = interpret_inflow(self.inflow, names, self.settings, found)
        found.raise_errors()
        object.__setattr__(self, "distributions", distributions)
        object.__setattr__(self, "sequences", sequences)
        object.__setattr__(self, "_inflow_notes", tuple(found.warnings))

    def __repr__(self) -> str:
        return f"<Basin {self.name!r}: {len(self.reservoirs)} reservoirs, {self.periods} periods>"

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def periods(self) -> int:
        return self.settings.periods

    @cached_property
    def network(self) -> Network:
        return Network(self)

    @cached_property
    def reserve(self) -> Array:
        """What an assured promise keeps for next year: each `final`, or 0 for a blank."""
        return np.array([row.final or 0.0 for row in self.reservoirs])

    @cached_property
    def drought_stages(self) -> DroughtStages:
        return DroughtStages(self, self.network)

    @property
    def calendar(self) -> Calendar | None:
        return Calendar.of(self.settings.period_length, self.settings.start)

    @cached_property
    def period_names(self) -> tuple[str, ...]:
        if self.calendar:
            return tuple(self.calendar.labels(self.periods))
        return tuple(str(period) for period in range(1, self.periods + 1))

    @cached_property
    def warnings(self) -> tuple[Problem, ...]:
        """What was assumed in reading, and what is legal but probably not meant."""
        doubts = (*advise(self._reading), *advise_on_rules(self))
        return (*self.notes, *self._inflow_notes, *doubts)

    @property
    def reminders(self) -> tuple[Problem, ...]:
        return tuple(reminders(self._reading))

    @property
    def _reading(self) -> Reading:
        return Reading(self, self.network, self.inflow, self.distributions)

    @cached_property
    def format(self) -> int:
        """The lowest format that holds this basin."""
        lowest = 1 if self.is_priced else PRICES_OPTIONAL_SINCE
        for table in NETWORK_TABLES:
            rows = getattr(self, table.name)
            for column, name in zip(table.fields, ROW_TYPES[table.name].columns(), strict=True):
                since = max(table.since, column.since)
                if since > lowest and any(getattr(row, name) != column.default for row in rows):
                    lowest = since
        return lowest

    def require_prices(self) -> None:
        """Refuse a basin that lacks what the optimising methods weigh."""
        lacking = []
        if not self.has_values:
            lacking.append("a value for each user in demands.csv")
        if not self.shortfall:
            lacking.append("the cost of missing water in shortfall.csv")
        if lacking:
            raise bad_input(
                f"this needs prices, and the basin lacks {' and '.join(lacking)}",
                "Add them, or use `run`, `yield` or the assured method, which need none.",
                self.settings.place.file,
            )

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the content, the same whichever kind of file it was read from."""
        tables = []
        for table in NETWORK_TABLES:
            if table.since <= self.format:
                width = sum(column.since <= self.format for column in table.fields)
                tables.append([row.cells()[:width] for row in getattr(self, table.name)])
        digest = hashlib.sha256(ascii([self.settings.cells(), tables]).encode())
        if self.in_transit:
            digest.update(ascii(self.in_transit).encode())
        for part in self.inflow.content():
            digest.update(part if isinstance(part, bytes) else ascii(part).encode())
        return digest.hexdigest()


def interpret_inflow(
    table: InflowTable, names: tuple[str, ...], settings: Settings, found: Findings
) -> tuple[Distributions | None, Sequences | None]:
    if table.kind == "inflows":
        return read_distributions(table, names, settings.periods, found), None
    sequences = None
    if not len(table.inflow):
        found.error(table.place(), "", "there are no rows of inflow", "Add them below the header.")
    elif table.kind == "scenarios":
        sequences = read_scenarios(table, names, settings.periods, found)
    elif calendar := Calendar.of(settings.period_length, settings.start):
        sequences = read_history(table, names, settings.periods, calendar, found)
    elif not (settings.period_length and settings.start):
        message = "a history needs period_length and start"
        remedy = 'Add, for example, period_length = "month" and start = "October".'
        found.error(settings.place, "", message, remedy)
    return (sequences.distributions() if sequences else None), sequences
