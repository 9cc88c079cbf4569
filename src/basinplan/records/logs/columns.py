"""Which columns of an operations log hold the storage, the outflow and the rest."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from basinplan.errors import Diagnostics, bad_input, listing, suggest
from basinplan.files.tables.layout import plain_brackets
from basinplan.records.record import Column, Record
from basinplan.records.series import named_column
from basinplan.records.sites import names_site

LogColumns = Mapping[str, str | Sequence[str] | None]

# For each role: what any of its headings says, and what the one to prefer among several says.
_HEADINGS = {
    "storage": (r"\b(storage|contents?|volume|volumen|inhalt)\b", r"\btotal\b"),
    "level": (r"\b(level|ele|elev|elevation|stage|n[ií]vel|niveau|cota)\b", r"\b(pool|lake)\b"),
    "outflow": (r"\b(outflows?|releases?|discharge|abgabe|salida)\b", r"\btotal\b|^outflow\b"),
    "evaporation": (r"\b(evap|evaporation|verdunstung)\b", r"\btotal\b"),
    "inflow": (r"\b(inflow|zufluss|entrada)\b", r"\btotal\b|^inflow\b"),
}
# Such a column is about a role, but is not its reading.
_OTHER = re.compile(
    r"%|\b(change|percent|pct|target|bank|flood|toc|average|normal|unregulated|cumulative|pan|"
    r"tailwater|capacity)\b"
)
_FLOWS = ("outflow", "evaporation", "inflow")
# These have a gate each, and are seldom all that leaves a lake.
_PART_OF_OUTFLOW = re.compile(r"(?i)spill|power|turbine|bypass|diver|pump|abstract|withdraw")


def _lake_of(column: Column, names: Iterable[str]) -> str:
    """The longest of these names that its heading holds as whole words, if any."""
    patterns = {name: re.escape(name.replace("_", " ").casefold()) for name in names}
    held = (name for name, each in patterns.items() if re.search(rf"\b{each}\b", _words(column)))
    return max(held, key=len, default="")


def lakes_in(record: Record, capacities: Mapping[str, float]) -> list[str]:
    """Those that the log names in its rows or its headings, or else the basin's only one."""
    lakes = [name for name, capacity in capacities.items() if capacity]
    headed = {_lake_of(column, lakes) for column in record.columns if column.may_hold_values}
    if named := [name for name in lakes if name in headed or names_site(record, name)]:
        return named
    if len(lakes) != 1:
        message = "this log names none of the basin's reservoirs"
        raise bad_input(message, "Say whose it is with --reservoir.", record.grid.file)
    return lakes


def without_other_lakes(record: Record, name: str, capacities: Mapping[str, float]) -> Record:
    """In a log with columns for several, such as `North storage` and `South storage`."""
    lakes = [name, *(other for other, capacity in capacities.items() if capacity)]
    return replace(record, columns=[c for c in record.columns if _lake_of(c, lakes) in ("", name)])


def columns_by_role(record: Record, named: LogColumns) -> dict[str, list[Column]]:
    """By role, for those that the log has. Several columns of one flow are to be added up."""
    for role in named.keys() - _HEADINGS.keys():
        raise bad_input(f"a log has no column for {role!r}", suggest(role, _HEADINGS))
    found = {role: _named(record, role, wanted) for role, wanted in named.items()}
    taken = [column.number for columns in found.values() for column in columns]
    free = [each for each in record.columns if each.may_hold_values and each.number not in taken]
    for role in _HEADINGS:
        is_needless = role in ("storage", "level") and (found.get("storage") or found.get("level"))
        if role not in found and not is_needless:
            found[role] = _by_heading(record, role, free)
    if found.get("storage") and found.get("level"):
        raise bad_input("both a storage and a level are named", "Name one.", record.grid.file)
    if not (found.get("storage") or found.get("level")):
        raise bad_input(
            f"no column is headed as a storage or a level: {listing(repr(c.name) for c in free)}",
            "Name it, as with --log-column storage=HEADING or level=HEADING.",
            record.grid.file,
        )
    return {role: columns for role, columns in found.items() if columns}


def note_other_outflows(
    record: Record, columns: dict[str, list[Column]], named: LogColumns, found: Diagnostics
) -> None:
    """Unless the outflow is called a total, a spillway's column may be missing from it."""
    chosen = columns.get("outflow", [])
    if not chosen or "outflow" in named or "total" in _words(chosen[0]):
        return
    others = [c for c in record.columns if c.may_hold_values and c is not chosen[0]]
    if parts := [repr(each.name) for each in others if _PART_OF_OUTFLOW.search(each.name)]:
        message = f"{chosen[0].name!r} was taken as all the outflow, and {listing(parts)} as in it"
        found.note(record.grid.file, message, "Repeat --log-column outflow=HEADING to add them up.")


def _named(record: Record, role: str, wanted: str | Sequence[str] | None) -> list[Column]:
    headings = [wanted] if isinstance(wanted, str) else list(wanted or ())
    if headings == ["none"]:
        return []
    if len(headings) > 1 and role not in _FLOWS:
        raise bad_input(f"several columns are named for the {role}", "Name one.")
    file = record.grid.file
    return [named_column(record.columns, each, file, "--log-column") for each in headings]


def _words(column: Column) -> str:
    return plain_brackets(" ".join(column.headings)).replace("_", " ").casefold().strip()


def _by_heading(record: Record, role: str, columns: list[Column]) -> list[Column]:
    usual, preferred = _HEADINGS[role]
    matches = [c for c in columns if re.search(usual, _words(c)) and not _OTHER.search(_words(c))]
    if role not in _FLOWS:  # "Inflow volume" is a flow
        flows = "|".join(_HEADINGS[each][0] for each in _FLOWS)
        matches = [each for each in matches if not re.search(flows, _words(each))]
    if len(matches) > 1:
        matches = [each for each in matches if re.search(preferred, _words(each))] or matches
    if len(matches) > 1:
        adding = ", or repeat that to add several up" if role in _FLOWS else ""
        raise bad_input(
            f"several columns could be the {role}: {listing(repr(each.name) for each in matches)}",
            f"Choose one with --log-column {role}=HEADING{adding}.",
            record.grid.file,
        )
    return matches
