"""Which rows of a record are whose. A column is judged by what it holds, not its heading alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from basinplan.errors import bad_input, listing
from basinplan.files.tables.layout import keyword
from basinplan.records.record import Column, Record
from basinplan.records.series import matching_column, named_column


def _word(text: str) -> str:
    return keyword(text).removesuffix(".0")


def is_label(record: Record, column: Column) -> bool:
    """Whether it sorts the rows into groups, as a site or a trace does, and a row's id does not."""
    distinct = len(set(column.cells))
    return 1 < distinct < len(column.cells) + (len(set(record.stamps)) == 1)


def tells_rows_apart(record: Record, columns: Sequence[Column]) -> bool:
    """Whether these columns, with the date, make each row unique."""
    rows = set(zip(record.stamps, *(each.cells for each in columns), strict=True))
    return len(rows) == len(record.stamps)


def site_column(record: Record) -> Column | None:
    """One that is headed as sites, and holds several."""
    return next((c for c in record.columns if c.is_site and is_label(record, c)), None)


def _holding(record: Record, name: str, is_named: bool) -> Column | None:
    """The column that holds this site. Unless it `is_named` by the user, a mere flag may spell
    it by chance, so the column must be headed as sites or be needed to tell the rows apart."""
    has_repeats = not tells_rows_apart(record, ())
    columns = [
        column
        for column in record.columns
        if not column.holds_values or (is_named and column.holds_codes)
        if is_named or column.is_site or (has_repeats and is_label(record, column))
        if _word(name) in map(_word, set(column.cells))
    ]
    return min(columns, key=lambda each: (not each.is_site, len(set(each.cells))), default=None)


def names_site(record: Record, name: str) -> bool:
    """Whether some of its rows, or one of its columns, go by this name."""
    headed = [c for c in record.columns if c.may_hold_values and str(c.number) != name]
    return bool(_holding(record, name, is_named=False) or matching_column(headed, name))


def narrowed(
    record: Record, reservoir: str, site: str | None, where: Mapping[str, str]
) -> tuple[Record, str]:
    """The entries of one site that meet the conditions, and that site if there were several."""
    file = record.grid.file
    for name, wanted in where.items():
        column = named_column(record.columns, name, file, "--where")
        message = f"no row has {column.name} = {wanted}; it holds"
        record = _keeping(record, column, wanted, message, "Correct --where.")
    if sites := _holding(record, site or reservoir, bool(site)) or site_column(record):
        site, message = site or reservoir, f"column {sites.name} names several sites:"
        kept = _keeping(record, sites, site, message, "Choose one with --site.")
        return kept, site if len(set(sites.cells)) > 1 else ""
    if site:
        remedy = "Use --column for a column of values, or drop --site."
        raise bad_input(f"no column names a site {site!r}", remedy, file)
    return record, ""


def _keeping(record: Record, column: Column, wanted: str, message: str, remedy: str) -> Record:
    """The entries that hold this. The column is then known to be no reading."""
    same = {text for text in set(column.cells) if _word(text) == _word(wanted)}
    kept = [n for n, text in enumerate(column.cells) if text in same]
    if not kept:
        message += f" {listing(dict.fromkeys(column.cells), 40)}"
        raise bad_input(message, remedy, record.grid.file)
    columns = [replace(each, is_key=True) if each is column else each for each in record.columns]
    return replace(record, columns=columns).entries(kept)
