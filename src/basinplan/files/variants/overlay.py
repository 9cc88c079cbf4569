"""One table of a variant laid over its base's: rows are changed, added and removed."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from basinplan.basin.rows import Named, link_label, span_label, user_label
from basinplan.basin.schema import DEMANDS, LIMITS, LINKS, REMOVE, STORAGE, Table
from basinplan.basin.sources import Change
from basinplan.errors import Diagnostics, Place, listing, suggest
from basinplan.files.tables.conversion import Conversion
from basinplan.files.tables.typed_columns import TypedColumns
from basinplan.files.variants.typed_rows import TypedRow, columns_of, typed_rows

Names = tuple[str, ...]
_ALSO_THERE = "Give the variant a row for those periods too, unless that is meant."


class Overlay:
    """A row's key is its names and its period. In a table of tiers or points, it is its owner.

    Args:
        table: Which table it is.
        base: The base's rows, if it has any.
        periods: How many the season has.
        found: Takes the faults and the warnings.
    """

    def __init__(
        self, table: Table, base: TypedColumns | None, periods: int, found: Diagnostics
    ) -> None:
        self.table, self._base, self._periods, self._found = table, base, periods, found
        index = table.index[:1] if table.counter else table.index
        self._name_fields = [each for each in index if each.name != "period"]
        self._key_columns = {*(each.name for each in index), REMOVE.name}
        self.done: list[tuple[str, TypedRow, str]] = []  # what each row did, and to which cells
        self._order: list[TypedRow] = []

    @cached_property
    def by_names(self) -> dict[Names, list[TypedRow]]:
        """The rows as they now stand."""
        grouped: dict[Names, list[TypedRow]] = {}
        self._order = typed_rows(self._base, self.table, self._periods) if self._base else []
        if self.table is STORAGE:
            self._order = _one_for_each_period(self._order)
        for row in self._order:
            grouped.setdefault(self.names(row), []).append(row)
        return grouped

    def names(self, row: TypedRow) -> Names:
        return tuple(row.cells[each.name] or "" for each in self._name_fields)

    def changed_columns(self, row: TypedRow) -> list[str]:
        return [name for name in row.filled if name not in self._key_columns]

    def lay(self, own: TypedColumns) -> TypedColumns:
        """The base's table with these rows. Removals come first, so a row can be given afresh."""
        rows, of_base = typed_rows(own, self.table, self._periods), set(self.by_names)
        self._warn_of_bare_headings(own, rows)
        for row in sorted(rows, key=lambda row: not _is_removal(row)):
            if _is_removal(row):
                self._remove(row)
            elif self.table.counter:
                if self.names(row) in of_base:
                    of_base.remove(self.names(row))
                    self._drop(self.by_names.get(self.names(row), []))
                    self.done.append(("replaced", row, ""))
                self._add(row)
            else:
                self._change_or_add(row)
        if not self.table.counter:
            self._warn_of_rows_that_override()
        kept = {id(row) for group in self.by_names.values() for row in group}
        laid = columns_of([row for row in self._order if id(row) in kept], self.table, own.layout)
        laid.units = (self._base.units if self._base else {}) | own.units
        return laid

    def _meant(self, row: TypedRow) -> Names | None:
        """The names of the rows that it is for. None if it could be for several.

        A row such as `name,capacity` need not repeat the names that are beyond doubt.
        """
        names = self.names(row)
        left_out = [each for each in self._name_fields if each.name not in row.filled]
        is_loose = any(each.required or each.choices for each in left_out) or not self._is_whole(
            row
        )
        if self.by_names.get(names) or not is_loose or self.table.counter:
            return names
        given = [n for n, each in enumerate(self._name_fields) if each not in left_out]
        alike = [
            other
            for other, rows in self.by_names.items()
            if rows and given and all(other[n] == names[n] for n in given)
        ]
        if len(alike) > 1:
            message = f"this row could be for any of: {listing(map(self._label, alike))}"
            self._found.error(row.place, left_out[0].name, message, "Say which.")
            return None
        return alike[0] if alike else names

    def _lacking(self, row: TypedRow) -> list[str]:
        needed = (each.name for each in self.table.fields if not each.may_be_blank)
        return [name for name in needed if name not in row.filled]

    def _is_whole(self, row: TypedRow) -> bool:
        return not (self._lacking(row) or _is_removal(row))

    def _matching(self, row: TypedRow, names: Names) -> list[TypedRow]:
        """Where there is no row for all periods, one that cannot be added is for each period's."""
        rows = self.by_names.get(names, [])
        if self.table.counter:
            return rows
        same = [each for each in rows if each.period == row.period]
        is_for_each = "period" not in row.filled and not self._is_whole(row)
        return same or (rows if is_for_each and self.table is not STORAGE else [])

    def _remove(self, row: TypedRow) -> None:
        if (names := self._meant(row)) is None:
            return
        if matching := self._matching(row, names):
            self._drop(matching)
            self._note("removed", row, names)
        else:
            message = f"the base has no row for {self._label(names, [row])} to remove"
            self._found.error(row.place, REMOVE.name, message, self._remedy(names))

    def _drop(self, rows: list[TypedRow]) -> None:
        gone = set(map(id, rows))
        for names in {self.names(row) for row in rows}:
            self.by_names[names] = [row for row in self.by_names[names] if id(row) not in gone]

    def _change_or_add(self, row: TypedRow) -> None:
        if (names := self._meant(row)) is None:
            return
        columns, matching = self.changed_columns(row), self._matching(row, names)
        if not columns and self.by_names.get(names):
            return  # it fills nothing, as a blank month in a wide table does
        if not matching:
            self._add(row, names)
            return
        said = ", ".join(_cell_text(name, row, matching[0]) for name in columns)
        for name in columns:
            for old in matching:
                if name in old.filled:
                    message = f"duplicate row: row {old.place.row} gives the same {name}"
                    self._found.error(row.place, name, message, "Delete one.")
                old.cells[name], old.filled = row.cells[name], (*old.filled, name)
                old.units.pop(name, None)
                old.units |= {name: row.units[name]} if name in row.units else {}
                old.place = row.place
        self._note("changed", row, names, said)

    def _add(self, row: TypedRow, names: Names | None = None) -> None:
        names = names or self.names(row)
        if lacking := [name for name in self._lacking(row) if not self._is_known(name, names)]:
            message = (
                f"the base has no row for {self._label(names, [row])}, and a new one needs its "
                f"{' and '.join(lacking)}"
            )
            remedy = self._remedy(names)
            if not any(names) and lacking[0] in self._key_columns:
                message, remedy = f"the row has no {lacking[0]}", "Fill it in."
            self._found.error(row.place, lacking[0], message, remedy)
            return
        self._note("added", row, names, self._cells_text(row))
        self._warn_if_beside_its_like(row, names)
        self.by_names.setdefault(names, []).append(row)
        self._order.append(row)

    def _is_known(self, column: str, names: Names) -> bool:
        return any(each.name == column and name for each, name in self._with_fields(names))

    def _with_fields(self, names: Names) -> Iterable[tuple[Any, str]]:
        return zip(self._name_fields, names, strict=True)

    def _note(self, action: str, row: TypedRow, names: Names, cells: str = "") -> None:
        row.cells |= {each.name: name for each, name in self._with_fields(names)}
        self.done.append((action, row, cells))

    def _remedy(self, names: Names) -> str:
        if rows := self.by_names.get(names):
            return f"Its rows are for {_when(rows)}. Name those periods, or fill in a whole row."
        known = [self._label(each) for each, rows in self.by_names.items() if rows]
        return suggest(self._label(names), known[:2000], "Check the names, or fill in a whole row.")

    def _label(self, names: Names, rows: Iterable[TypedRow] = ()) -> str:
        labels: dict[str, Any] = {LINKS.name: link_label, DEMANDS.name: user_label}
        label = labels.get(self.table.name, lambda *each: " / ".join(filter(None, each)))(*names)
        dated = [row for row in rows if row.period and not self.table.counter]
        return (label or "every reservoir") + (f" in {_when(dated)}" if dated else "")

    def _cells_text(self, row: TypedRow) -> str:
        columns = [name for name in self.changed_columns(row) if name != "period"]
        return ", ".join(_cell_text(name, row) for name in columns)

    def changes(self) -> list[Change]:
        """One for each row as it was typed, though a range of periods has become several."""
        together: dict[tuple[str, Names, Any, str], list[TypedRow]] = {}
        for action, row, cells in self.done:
            together.setdefault((action, self.names(row), row.place, cells), []).append(row)
        return [
            Change(action, self.table.name, self._label(names, rows), cells)
            for (action, names, _, cells), rows in together.items()
        ]

    def _warn_if_beside_its_like(self, row: TypedRow, names: Names) -> None:
        """A name that was left out would otherwise double a user or a link unnoticed."""
        last = self._name_fields[-1].name
        if self.table not in (DEMANDS, LINKS) or names[-1] or self.by_names.get(names):
            return
        if alike := [
            each for each, rows in self.by_names.items() if each[:-1] == names[:-1] and rows
        ]:
            message = f"this row has no {last}, so it was added beside {self._label(alike[0])}"
            self._found.warn(row.place, last, message, f"To change that, give its {last}.")

    def _warn_of_rows_that_override(self) -> None:
        for action, row, _ in self.done:
            columns, own = self.changed_columns(row), self.by_names.get(self.names(row), [])
            others = [each for each in own if each.period != row.period]
            if self.table is LIMITS:
                others = [each for each in others if action == "added" and not each.filled]
                effect = "the base's limit for {} still holds too"
            elif action == "removed":
                others = [each for each in others if not (row.period or each.filled)]
                effect = "the base's row for {} is still there"
            else:
                others = [each for each in others if self.overrides(each, row, columns)]
                effect = "the base's row for {} still overrides this"
            if others:
                message = effect.format(self._label(self.names(row), others))
                self._found.warn(row.place, "period", message, _ALSO_THERE)

    def overrides(self, other: TypedRow, row: TypedRow, columns: list[str]) -> bool:
        """Whether the base's `other` row keeps any of these cells of a row from holding."""
        return not row.period and any(
            name not in other.filled
            and other.cells[name] != row.cells[name]
            and not (self.table is STORAGE and other.cells[name] is None)
            for name in columns
        )

    def _warn_of_bare_headings(self, own: TypedColumns, rows: list[TypedRow]) -> None:
        """Its user may well take the base's unit to apply."""
        for name, unit in self._base.units.items() if self._base else ():
            numbers = [row.cells[name] for row in rows if name in row.filled]
            has_numbers = any(
                isinstance(n, float) and not isinstance(n, Named) and n for n in numbers
            )
            if has_numbers and name not in own.units and (unit.per or unit.factor != 1):
                self._found.warn(
                    Place(own.layout.file, own.layout.header_row),
                    name,
                    f"the base gives this in {unit.as_typed}, but with no unit in its heading it "
                    "is read in the basin's own units",
                    f"If that is not meant, head it {name} ({unit.as_typed}).",
                )


def warn_of_storage_rows(reservoirs: Overlay, storage: Overlay, found: Diagnostics) -> None:
    """A higher dam adds nothing in the periods of a flood curve that stays as it was."""
    for action, row, _ in reservoirs.done:
        for name in reservoirs.changed_columns(row) if action == "changed" else ():
            rows = (
                storage.by_names.get(reservoirs.names(row), []) if name in STORAGE.columns else []
            )
            if others := [each for each in rows if storage.overrides(each, row, [name])]:
                message = f"the base's storage table still overrides this in {_when(others)}"
                found.warn(row.place, name, message, "Change that too, unless this is meant.")


def _one_for_each_period(storage: list[TypedRow]) -> list[TypedRow]:
    """Its ranges may overlap, as long as they fill different columns."""
    merged: dict[tuple[Any, ...], TypedRow] = {}
    for row in storage:
        first = merged.setdefault((row.cells["reservoir"], row.period), row)
        given = {name: cell for name, cell in row.cells.items() if cell is not None}
        first.cells |= given
        first.units |= {name: unit for name, unit in row.units.items() if name in given}
    return list(merged.values())


def _is_removal(row: TypedRow) -> bool:
    return bool(row.cells[REMOVE.name] == "yes")


def _when(rows: Iterable[TypedRow]) -> str:
    """Such as "periods 1-3, 7"."""
    spans: list[tuple[int, int]] = []
    for first, last in sorted({span for row in rows for span in row.period or ()}):
        if spans and spans[-1][1] + 1 == first:
            first = spans.pop()[0]
        spans.append((first, last))
    if not spans:
        return "all periods"
    is_one = len(spans) == 1 and spans[0][0] == spans[0][1]
    return f"{'period' if is_one else 'periods'} {listing(map(span_label, spans))}"


def _cell_text(column: str, row: TypedRow, old: TypedRow | None = None) -> str:
    new = _value_text(row.cells[column], row.units.get(column))
    if old is None or old.cells[column] in (None, ""):
        return f"{column} {new}"
    return f"{column} from {_value_text(old.cells[column], old.units.get(column))} to {new}"


def _value_text(value: Any, unit: Conversion | None) -> str:
    if type(value) is not float:
        return str(value)
    return (
        "unlimited"
        if value == float("inf")
        else f"{value:,.12g} {unit.as_typed if unit else ''}".strip()
    )
