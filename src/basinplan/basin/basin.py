"""The Basin type."""

import copy
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from operator import attrgetter
from pathlib import Path
from typing import Any, Self

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.calendar import DEKAD, Calendar
from basinplan.basin.dams import LakeLevels
from basinplan.basin.formulas.cells import PlannedFigures
from basinplan.basin.formulas.series import SeriesByPeriod
from basinplan.basin.formulas.timing import Timing
from basinplan.basin.inflow.distributions import Distributions, Sequences
from basinplan.basin.inflow.forecast import RECORD, Forecast, InflowUsed
from basinplan.basin.inflow.history import RecordEnd
from basinplan.basin.inflow.interpreting import Inflow, inflow_factors, interpret_inflow
from basinplan.basin.inflow.operations import OperationsLog
from basinplan.basin.inflow.replicates import Replicate
from basinplan.basin.inflow.table import InflowTable
from basinplan.basin.network import Network
from basinplan.basin.rows import Description, Settings
from basinplan.basin.schema import (
    FORECASTS_SINCE,
    NETWORK_TABLES,
    PRICES_OPTIONAL_SINCE,
)
from basinplan.basin.sources import ModelData, Variation
from basinplan.basin.stages import DroughtStages
from basinplan.basin.validation import check_rows, doubts
from basinplan.basin.validation.common import ResolvedBasin
from basinplan.basin.validation.formulas import check_series
from basinplan.basin.validation.reservoirs import reminders
from basinplan.basin.validation.settings import check_cells, check_settings, check_size
from basinplan.display import Displayed
from basinplan.errors import Diagnostics, Problem, bad_input, counted
from basinplan.frames import DataFrame, Table


@dataclass(frozen=True, repr=False)
class Basin(Description, Displayed):
    """Reservoirs, users, links, prices and inflow. It is checked when made and never changes.

    `Basin.from_tables` builds one, and `with_rows` makes a changed copy. A notebook draws it.

    Attributes:
        name: Its name.
        periods: The number of periods in a season.
        period_names: A name for each period, such as "Oct".
        settings: What basin.toml holds.
        tables: A DataFrame of each table that it has, by name, in its own units.
        reservoirs: The rows of reservoirs.csv. Likewise `storage`, `demands`, `links`, `shortfall`,
            `carryover`, `areas`, `limits`, `stages`, `restrictions`, `outlets` and `formulas`.
        warnings: What was assumed in reading it, and what is probably not meant.
        digest: A SHA-256 of its contents.
    """

    inflow: InflowTable
    files: tuple[Path, ...] = field(default=(), compare=False)
    notes: tuple[Problem, ...] = field(default=(), compare=False)
    model_data: ModelData = field(default=ModelData(), compare=False)
    forecast_table: InflowTable | None = field(default=None, kw_only=True)  # beside a history
    operations: tuple[OperationsLog, ...] = field(default=(), kw_only=True)
    levels_in_feet: bool = field(default=False, kw_only=True, compare=False)  # as they were typed
    # Set where `inflow` is no longer the file's, but has been made for looking ahead.
    origin: InflowUsed | None = field(default=None, kw_only=True, compare=False)
    # A study has resized it, so a figure that is far from the capacity is no typing slip.
    is_resized: bool = field(default=False, kw_only=True, compare=False)
    variation: Variation | None = field(default=None, kw_only=True, compare=False)
    # Its tables before units and ranges were worked out, for a variant's rows to be laid over.
    # A changed copy does not keep them.
    as_typed: Any = field(init=False, default=None, compare=False)
    distributions: Distributions = field(init=False, compare=False)
    sequences: Sequences | None = field(init=False, compare=False)
    real_years: Replicate | None = field(init=False, compare=False)  # a history's, with every day
    record_end: RecordEnd | None = field(init=False, compare=False)
    forecast: Forecast | None = field(init=False, compare=False)
    inflow_notes: tuple[Problem, ...] = field(init=False, compare=False)
    # Set by `with_figures` in the basin of a program. A changed copy does not keep them.
    figures: PlannedFigures | None = field(init=False, default=None, compare=False)

    def __post_init__(self) -> None:
        found = Diagnostics()
        check_settings(self.settings, found)
        check_cells(self, found)
        found.raise_errors()
        check_size(self)
        check_rows(self, found, looks_for_slips=not self.is_resized)
        names = tuple(row.name for row in self.reservoirs)
        read = interpret_inflow(self.inflow, self.forecast_table, names, self.settings, found)
        found.raise_errors()
        if self.has_inflow_factors and not self.inflow.is_factored:
            read = read.times(self.inflow_factors, self.calendar)
        read = self._with_series(read, found)
        for name, part in read._asdict().items():
            object.__setattr__(self, name, part)
        object.__setattr__(self, "inflow_notes", tuple(found.warnings))

    @staticmethod
    def from_tables(**tables: Table | str | float | None) -> "Basin":
        """Build a basin with no file. It is checked just as files are.

        Args:
            **tables: The keys of basin.toml, such as `periods=12`, and each table by its file's
                name, such as `reservoirs=`. A table is a DataFrame, a list of dicts, or a dict of
                columns or of one row. A heading may have a unit, and a formula may be a function.
        """
        from basinplan.files.python.tables import basin_of

        return basin_of(tables)

    def with_rows(self, **tables: Table | str | float | None) -> "Basin":
        """A variant of this basin, which itself stays as it is.

        Args:
            **tables: As for `from_tables`, but only what differs. A row changes the cells that it
                fills in the row with the same names and period, or else is added. One with
                `"remove": True` drops that row.
        """
        from basinplan.files.python.tables import basin_of

        return basin_of(tables, base=self)

    @property
    def tables(self) -> dict[str, DataFrame]:
        from basinplan.files.python.tables import frames_of

        return frames_of(self)

    @property
    def home(self) -> Path | None:
        """The file that holds its settings. A variant from `with_rows` has none."""
        is_made_in_python = self.variation and not self.variation.based_on
        return self.files[0] if self.files and not is_made_in_python else None

    @cached_property
    def inflow_factors(self) -> Array:
        return inflow_factors(self)

    @property
    def has_inflow_factors(self) -> bool:
        return bool((self.inflow_factors != 1).any())

    def without_inflow_factors(self) -> "Basin":
        """With the inflow just as its table has it."""
        if not self.has_inflow_factors:
            return self
        reservoirs = tuple(replace(row, inflow_factor=1.0) for row in self.reservoirs)
        storage = tuple(replace(row, inflow_factor=None) for row in self.storage)
        return replace(self, reservoirs=reservoirs, storage=storage)

    def _with_series(self, read: Inflow, found: Diagnostics) -> Inflow:
        """A history's years take the series of their own dates."""
        if not self.series or self.timing:
            return read
        check_series(self, self.series_by_period, found)
        found.raise_errors()
        if not (read.sequences and read.real_years and self.series_by_period):
            if self.inflow.series is None:
                message = "the inflow has no dates, so each series is its mean for the period"
                found.note(self.series[0].file, message, "With a history, each year has its own.")
            return read
        values, falls_short = self.series_by_period.in_real_years(read.real_years)
        for each in compress(self.series, falls_short):
            message = f"{each.name} does not cover the whole history, and is its mean elsewhere"
            found.note(each.file, message, "Add the missing rows to use them.")
        common = self.series_by_period.added_to(read.sequences)
        return read._replace(sequences=common, real_years=replace(read.real_years, series=values))

    def with_figures(self, figures: PlannedFigures | None) -> "Basin":
        """A copy whose network holds the mean of these, wherever a cell names a formula."""
        if figures is self.figures:
            return self
        figured = copy.copy(self)
        for name in ("network", "drought_stages"):
            vars(figured).pop(name, None)
        object.__setattr__(figured, "figures", figures)
        return figured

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
        return Network(self, self.period_timing, self.figures or self.distributions.mean)

    @cached_property
    def series_by_period(self) -> SeriesByPeriod | None:
        return SeriesByPeriod(self.series, self.calendar) if self.series and self.calendar else None

    @cached_property
    def period_timing(self) -> Timing:
        if self.timing:
            return self.timing
        series = self.series_by_period
        return Timing.of(self.settings, series.means if series else np.zeros((0, self.periods)))

    @cached_property
    def reserve(self) -> Array:
        """What an assured promise keeps for next year: each `final`, or 0 for a blank."""
        return np.array([row.final or 0.0 for row in self.reservoirs])

    @cached_property
    def levels(self) -> LakeLevels:
        return LakeLevels(self.areas, self.levels_in_feet)

    @cached_property
    def drought_stages(self) -> DroughtStages:
        return DroughtStages(self, self.network)

    @cached_property
    def calendar(self) -> Calendar | None:
        return Calendar.of(self.settings)

    @property
    def is_a_year(self) -> bool:
        """Whether its season is a whole, dated year, so that the next starts where it ends."""
        return self.calendar is not None and self.calendar.is_a_year

    def season_year(self, t: int) -> int | None:
        """The year in which this season started, if that is known as the period with index t opens.

        A forecast's date tells it, and so does a record that runs up to that period of the season.
        """
        if self.origin:
            return self.origin.year
        if (t or self.operations) and self.calendar and self.record_end:
            return self.calendar.season_holding(self.record_end.day, t)
        return None

    @cached_property
    def period_names(self) -> tuple[str, ...]:
        if self.calendar:
            return tuple(self.calendar.labels())
        return tuple(str(period) for period in range(1, self.periods + 1))

    @cached_property
    def warnings(self) -> tuple[Problem, ...]:
        """What was assumed in reading, and what is legal but probably not meant."""
        return (
            *self.notes,
            *self.inflow_notes,
            *self._unfinished_year(),
            *doubts(self.with_figures(None).resolved),
        )

    @property
    def input_warnings(self) -> tuple[str, ...]:
        """What every answer about it must carry: those, and any doubt about the inflow used."""
        return (*map(str, self.warnings), *self.inflow_used.warnings)

    def table_messages(self, notes: Iterable[str], warnings: Iterable[str]) -> dict[Any, Any]:
        """The `attrs` of a table: its notes and warnings, with those about the input first."""
        return {
            "warnings": list(dict.fromkeys([*self.input_warnings, *warnings])),
            "notes": list(dict.fromkeys([*self.inflow_used.notes, *notes])),
            **self.inflow_used.fields(),
        }

    def _unfinished_year(self) -> list[Problem]:
        """In looking ahead it is the season under way, and so needs no word."""
        if self.origin or not (self.record_end and self.record_end.so_far):
            return []
        label = self.record_end.so_far.label
        message = f"the record ends part way through {label}, so that year was dropped"
        remedy = "It still serves `replan` and `outlook` as the season so far."
        return [Problem(message, remedy, self.inflow.file)]

    @property
    def has_record(self) -> bool:
        """Whether its files hold a history, even if it now looks ahead on something else."""
        return self.origin.has_record if self.origin else self.inflow.kind == "history"

    @property
    def inflow_used(self) -> InflowUsed:
        """What an answer about this basin must say of its inflow. Mostly that is nothing."""
        if self.origin or not (self.forecast and self.sequences):
            return self.origin or InflowUsed("")
        years = counted(len(self.sequences), "year")
        note = f"This is about the long run, so it uses the record of {years}, not the forecast."
        return InflowUsed(RECORD, (note,))

    @property
    def reminders(self) -> tuple[Problem, ...]:
        return tuple(reminders(self.resolved))

    @property
    def resolved(self) -> ResolvedBasin:
        return ResolvedBasin(self, self.network, self.inflow, self.distributions)

    @cached_property
    def format(self) -> int:
        """The lowest format that holds this basin."""
        has_forecast = self.forecast_table or self.settings.forecast_from
        calendar = Calendar.of(self.settings, "January")
        # These need no new column, and so do not show in the network's format.
        needs_format_4 = (
            (calendar and calendar.unit == DEKAD)
            or self.series
            or self.operations
            or any(row.is_cut for row in self.limits)
            or any(not row.source for row in self.links)
            or any(not row.stage or row.share > 1 for row in self.restrictions)
        )
        return max(
            self._network_format, FORECASTS_SINCE if has_forecast else 1, 4 if needs_format_4 else 1
        )

    @cached_property
    def _network_format(self) -> int:
        lowest = 1 if self.is_priced else PRICES_OPTIONAL_SINCE
        for table in NETWORK_TABLES:
            rows = getattr(self, table.name)
            for column in table.fields:
                since = max(table.since, column.since)
                cell_of = attrgetter(column.attribute)
                if since > lowest and set(map(cell_of, rows)) - {column.default}:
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
        digest, parts = hashlib.sha256(self._network_content), list(self.inflow.content())
        if self.forecast_table:
            parts += self.forecast_table.content()
        if self.settings.forecast_from:
            parts.append(self.settings.forecast_from)
        parts += [part for each in self.series for part in each.content()]
        parts += [part for log in self.operations for part in log.content()]
        for part in parts:
            digest.update(part if isinstance(part, bytes) else ascii(part).encode())
        return digest.hexdigest()

    @property
    def network_digest(self) -> str:
        """The same without the inflow, which is expected to change from month to month."""
        return hashlib.sha256(self._network_content).hexdigest()

    @cached_property
    def _network_content(self) -> bytes:
        tables, version = [], self._network_format
        for table in NETWORK_TABLES:
            if table.since <= version:
                width = sum(column.since <= version for column in table.fields)
                tables.append([row.cells()[:width] for row in getattr(self, table.name)])
        named = zip(Settings.columns(), self.settings.cells(), strict=True)
        settings = [cell for name, cell in named if name != "forecast_from"]
        on_the_way = "".join(ascii(each) for each in (self.in_transit, self.memory) if each)
        return (ascii([settings, tables]) + on_the_way).encode()
