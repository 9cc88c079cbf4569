"""What a record says that a column measures, and in which unit."""

import re

from basinplan.basin.units import UNCLEAR, Unit, units_in
from basinplan.errors import Diagnostics, bad_input
from basinplan.files.tables.layout import plain_brackets
from basinplan.records.record import UNIT_LABEL, Column, Record

_KIND_LABEL = re.compile(r"(?i)param|variable|sensor|quantity|type|measure")
_STATISTIC = r"(?i)[(\[]\s*((daily|monthly|mean|average|total|observed|provisional)\s*)+[)\]]"
_LENGTH = r"[(\[ ](c?m|ft|feet|met(re|er)s|m ?a?\.?s\.?l\.?|m ?aod|m ?ahd|msnm)[)\]]?$"
_LEVEL = re.compile(
    rf"(?i)\b(stage|stg|level|elev\w*|height|depth|wasserstand|waterstand|n[ií]vel|niveau|"
    rf"livello|cota|hauteur|altura|storage|contents?|00065)\b|水位|ระดับน้ำ|уровень|{_LENGTH}"
)
_FLOW = re.compile(r"(?i)flow|discharge|runoff|[az][bu]fluss|d[ée]bit|caudal|vaz[aã]o|portata")


def _descriptions(record: Record, chosen: Column, label: re.Pattern[str]) -> list[list[str]]:
    """What may describe the column, nearest first: its heading, other columns, then the titles."""
    in_cells = {text for c in record.columns if label.search(c.name) for text in c.cells}
    # An RDB heading such as 217898_00060_00003 is explained in a comment that holds its parts.
    parts = chosen.name.split("_")
    explained = [
        line for line in record.preamble if len(parts) > 1 and all(p in line.split() for p in parts)
    ]
    labelled = [line for line in record.preamble if label.search(line)]
    return [chosen.headings, sorted(in_cells), explained, labelled]


def stated_units(record: Record, chosen: Column) -> list[Unit]:
    """From the nearest place that names any. One that we cannot read hides those further off."""
    headings, in_cells, explained, labelled = _descriptions(record, chosen, UNIT_LABEL)
    labelled = [re.sub(r"(?i)\w*unit\w*", " unit: ", line) for line in labelled]
    has_own = any(re.search(r"[(\[]", re.sub(_STATISTIC, "", plain_brackets(h))) for h in headings)
    places = (headings, has_own), (in_cells, any(in_cells)), (explained, any(explained))
    for texts, is_own in (*places, (labelled, False), (record.preamble, False)):
        units = list(dict.fromkeys(unit for text in texts for unit in units_in(text)))
        if units or is_own:
            return units if units and UNCLEAR not in units else [UNCLEAR]
    return []


def require_flow(record: Record, chosen: Column, is_named: bool, found: Diagnostics) -> None:
    """Refuse levels or storage. Only warn if the user named the column, or just a title tells."""
    is_rate = any(unit.per for unit in stated_units(record, chosen))
    places = [*_descriptions(record, chosen, _KIND_LABEL), record.preamble]
    places[1] += [text for c in record.columns if UNIT_LABEL.match(c.name) for text in c.cells[:1]]
    for number, texts in enumerate([] if is_rate else places):
        words = [" " + plain_brackets(text).replace("_", " ") for text in texts]
        if any(map(_FLOW.search, words)):
            return
        if said := next(filter(_LEVEL.search, words), ""):
            message = (
                f"{chosen.name} looks like a water level or storage, not a flow ({said.strip()!r})"
            )
            remedy = "Import the inflow itself."
            if number < 3 and not is_named:
                remedy += f" If this is it, add --column {chosen.number}."
                raise bad_input(message, remedy, record.grid.file)
            found.note(record.grid.file, message, remedy)
            return
