"""What a variant takes from its base: settings, tables, series, inflow and warnings."""

from dataclasses import replace

from basinplan.basin.basin import Basin
from basinplan.basin.formulas.series import Series
from basinplan.basin.inflow.operations import OperationsLog
from basinplan.basin.inflow.table import InflowTable
from basinplan.basin.rows import Settings
from basinplan.basin.schema import BASED_ON, HISTORY, INFLOW_TABLES, NETWORK_TABLES, SCENARIOS
from basinplan.basin.sources import Change, Variation
from basinplan.errors import Diagnostics, bad_input
from basinplan.files.source import Source, short_name
from basinplan.files.tables.typed_columns import TypedColumns
from basinplan.files.variants.overlay import Overlay, warn_of_storage_rows
from basinplan.files.variants.typed_rows import columns_of, rows_of_basin

# With another of any of these, the numbers in the base's tables would mean something else.
_FIXED = ("periods", "period_length", "start", "volume_unit", "money_unit")
_IN_THE_BASE = "This row is the base's: a row in the variant can change it, or remove it."


class Inheritance:
    """Making one fills in the `source` with the base's settings, files and data for a model."""

    def __init__(self, base: Basin, source: Source, found: Diagnostics) -> None:
        if base.in_transit is not None or base.timing is not None or base.memory is not None:
            message = "this basin was made from another, as for the rest of a season"
            raise bad_input(message, "Change the basin that it was made from.")
        # Such inflow has been multiplied by its factors once already.
        self.base = base.without_inflow_factors() if base.inflow.is_factored else base
        self._source, self._found, self._changes = source, found, list[Change]()
        self._own_inflow = [table for table in INFLOW_TABLES if table.name in source.sheets]
        is_forecast = self._own_inflow == [SCENARIOS] and bool(
            base.forecast_table or "forecast_from" in source.settings
        )
        self.keeps_record = base.inflow.kind == HISTORY.name and (
            is_forecast or not self._own_inflow
        )
        self._own_files = {source.file, *(each.file for each in source.sheets.values() if each)}
        self._fill_in_source()

    def _fill_in_source(self) -> None:
        base, source = self.base, self._source
        for key, value in zip(Settings.columns(), base.settings.cells(), strict=True):
            is_outdated = key == "forecast_from" and self._own_inflow
            if value not in (None, "") and not is_outdated:
                source.settings.setdefault(key, (value, base.settings.place))
        source.files += base.files
        if not source.model_data.statements:
            source.model_data = base.model_data
        unused = {each.file for each in self._replaced_inflow()} - self._own_files
        self._found.warnings += [
            note
            for note in base.notes
            # The settings are read again, and would give the same warnings twice.
            if note.file not in unused and not note.message.startswith("the season has")
        ]

    def _replaced_inflow(self) -> list[InflowTable]:
        tables = [None if self.keeps_record else self.base.inflow, self.base.forecast_table]
        return list(filter(None, tables)) if self._own_inflow else []

    @property
    def variation(self) -> Variation:
        named = self._source.settings.get(BASED_ON)
        base_name = short_name(self.base.home) if self.base.home else self.base.name
        return Variation(str(named[0]) if named else "", base_name, tuple(self._changes))

    def tables(
        self, own: dict[str, TypedColumns], settings: Settings | None
    ) -> dict[str, TypedColumns]:
        """The base's network with the variant's `own` rows laid over it, and its other tables."""
        self._check_settings(settings)
        self._found.raise_errors()  # rows that could not be read would all seem to be new
        base, tables, overlays = self.base, dict(own), {}
        for table in NETWORK_TABLES:
            before = (base.as_typed or {}).get(table.name)
            if base.as_typed is None and getattr(base, table.name):
                before = columns_of(rows_of_basin(base, table), table)
            overlay = Overlay(table, before, base.periods, self._found)
            overlays[table.name] = overlay
            if table.name in own:
                tables[table.name] = overlay.lay(own[table.name])
                self._changes += overlay.changes()
            elif before:
                tables[table.name] = before
        warn_of_storage_rows(overlays["reservoirs"], overlays["storage"], self._found)
        self._found.raise_errors()
        return tables

    def _check_settings(self, settings: Settings | None) -> None:
        for key in Settings.columns() if settings else ():
            old, new = getattr(self.base.settings, key), getattr(settings, key)
            if old == new or key not in self._source.settings or key == "name":
                continue
            if key in _FIXED and old:
                self._found.error(
                    self._source.settings[key][1],
                    "",
                    f"the base has {key} = {old}, and its numbers depend on that",
                    "Leave it out here. To change it, export the base and edit the copy.",
                )
            self._changes.append(Change("changed", "settings", key, str(new)))

    def series(self, own: tuple[Series, ...]) -> tuple[Series, ...]:
        """Each of the variant's own takes the place of any with its name."""
        every = {each.name: each for each in self.base.series}
        for each in own:
            action = "replaced" if each.name in every else "added"
            self._changes.append(Change(action, "series", each.name))
            every[each.name] = each
        return tuple(every.values())

    def operations(
        self, own: tuple[OperationsLog, ...], names: tuple[str, ...]
    ) -> tuple[OperationsLog, ...]:
        """Each of the variant's own logs takes the place of any for that reservoir."""
        every = {log.reservoir: log for log in self.base.operations if log.reservoir in names}
        for log in own:
            action = "replaced" if log.reservoir in every else "added"
            self._changes.append(Change(action, "operations", log.reservoir))
            every[log.reservoir] = log
        return tuple(every[name] for name in sorted(every))

    def inflow(self, own: dict[str, InflowTable], names: tuple[str, ...]) -> dict[str, InflowTable]:
        """By kind. The base's tables lose the rows of any reservoir that has been removed."""
        base, replaced = self.base, self._replaced_inflow()
        if replaced:
            kinds = " and ".join(each.kind for each in replaced)
            self._changes.append(Change("replaced", kinds, "all rows", f"by {' and '.join(own)}"))
        elif own:
            self._changes.append(Change("added", SCENARIOS.name, "all rows", "as a forecast"))
        kept = {
            table.kind: table.renumbered(base.network.names, names)
            for table in (base.inflow, base.forecast_table)
            if table and not any(table is each for each in replaced)
        }
        return kept | own

    def explain_faults(self) -> None:
        """The base was sound by itself, so its user should not be sent to mend it."""
        self._found.errors[:] = [
            replace(fault, remedy=f"{fault.remedy} {_IN_THE_BASE}".strip())
            if fault.row and fault.file not in self._own_files
            else fault
            for fault in self._found.errors
        ]
