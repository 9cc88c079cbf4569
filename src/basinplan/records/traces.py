"""Which parts of a forecast file are one site's traces, and what each is called."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

from basinplan.errors import Diagnostics, bad_input, listing
from basinplan.files.tables.layout import clean_name, keyword, plain_brackets
from basinplan.records.record import Column, Record
from basinplan.records.series import choose_column
from basinplan.records.sites import is_label, narrowed, site_column, tells_rows_apart

_TRACE_HEAD = re.compile(
    r"(ens(emble)?_?)?(ens(emble)?|trace|member|reali[sz]ation|scenario|run|number|perturbation)"
    r"(_?(no|num|number|id|name|year|index))?\.?"
)
_SUMMARY = re.compile(
    r"(?:^|_)(mean|average|avg|median|min(imum)?|max(imum)?|std(ev)?|sd|spread|sum|total|lower|"
    r"upper|obs(erved)?|climatology|normal|lead(_?time)?|horizon|pctl?|(percent|quant|quart)ile|"
    r"(non_?)?exceedance|probable)(?:_|\d|$)|\d_?(%|th$)"
)
_PERCENTILE = re.compile(r"(?:^|_)[pq]_?(\d+(\.\d+)?)$")
# What may be left of a heading once the trace's number is taken off: nothing, one at its end,
# one at its start, or one with no mark before it.
_NUMBERINGS = (r"$^", r"[\s_.:#-]+\d+$", r"^\d+[\s_.:#-]+", r"\d+$")


class EnsembleMember(NamedTuple):
    name: str
    record: Record
    column: Column


def find_traces(
    record: Record,
    reservoir: str,
    site: str | None,
    column: str | None,
    where: Mapping[str, str],
    reservoirs: Collection[str],
    found: Diagnostics,
) -> tuple[list[EnsembleMember], str]:
    """The traces for this reservoir, and its site if the file has several."""
    file = record.grid.file
    if members := _trace_column(record, site or reservoir):
        # Its heading may hold a word such as "name", but it does not tell sites apart.
        plain = [
            replace(members, headings=["trace"], is_key=True)
            if c.number == members.number
            else replace(c, is_key=bool(_TRACE_HEAD.fullmatch(keyword(c.name))))
            for c in record.columns
        ]
        record, site = narrowed(replace(record, columns=plain), reservoir, site, where)
        traces = _by_rows(record, members.number, reservoir, column)
        return _without_summaries(traces, file, found), site
    if column is not None:
        message = "an ensemble takes every column of values"
        raise bad_input(message, "Drop --column. --site chooses among sites.", file)
    has_site_rows = bool(site_column(record)) or len(set(record.stamps)) < len(record.stamps)
    record, row_site = narrowed(record, reservoir, site if has_site_rows else None, where)
    columns, column_site = record.value_columns or [choose_column(record, reservoir, None)], ""
    if not has_site_rows:
        columns, column_site = _of_site(columns, reservoir, site, reservoirs, file)
    labels = {
        c.number: (_less_site(c, column_site) if column_site else c).headings or [c.name]
        for c in columns
    }
    traces = [EnsembleMember(" ".join(filter(None, labels[c.number])), record, c) for c in columns]
    return _named(_without_summaries(traces, file, found), labels, file), row_site or column_site


def has_traces_of(record: Record, name: str) -> bool:
    return bool(_going_by(record.value_columns, name))


def _trace_column(record: Record, site: str) -> Column | None:
    """In a file with a row for each trace and date, the column that says which trace.

    It repeats, and with the date and any site it makes each row unique.
    """
    if len(set(record.stamps)) == len(record.stamps):
        return None
    headed = [c for c in record.columns if _TRACE_HEAD.fullmatch(keyword(c.name))]
    others = [c for c in record.columns if c not in headed]
    sites = [c for c in others if is_label(record, c) and (c.is_site or site in c.cells)]
    varying = [c for c in headed if len(set(c.cells)) > 1]
    if tells_rows_apart(record, sites) and not varying:
        return headed[0] if headed else None
    unheaded = [c for c in others if c not in sites and (c.holds_codes or not c.is_numeric)]
    for columns in (varying, unheaded):
        fitting = [
            c for c in columns if is_label(record, c) and tells_rows_apart(record, [c, *sites])
        ]
        if fitting and (columns is varying or not varying):
            return min(fitting, key=lambda column: len(set(column.cells)))
    if len(varying) > 1:  # as when each run has several traces
        names = ["-".join(cells) for cells in zip(*(c.cells for c in varying), strict=True)]
        return replace(varying[0], cells=names)
    return next(iter(varying or headed), None)


def _by_rows(
    record: Record, number: int, reservoir: str, column: str | None
) -> list[EnsembleMember]:
    members = next(c for c in record.columns if c.number == number)
    others = [c for c in record.columns if c is not members]
    if column is None:
        others = [c for c in others if not _SUMMARY.search(keyword(c.name))] or others
    values = choose_column(replace(record, columns=others), reservoir, column).number
    rows: dict[str, list[int]] = {}
    for n, cell in enumerate(members.cells):
        if not clean_name(cell):
            raise bad_input(
                "this row names no trace", "Fill it in.", record.grid.file, record.numbers[n]
            )
        rows.setdefault(clean_name(cell), []).append(n)
    parts = ((name, record.entries(kept)) for name, kept in rows.items())
    return [
        EnsembleMember(name, part, next(c for c in part.columns if c.number == values))
        for name, part in parts
    ]


def _bare(heading: str) -> str:
    """Without any unit in brackets."""
    return re.sub(r"\s*[(\[].*", "", plain_brackets(heading))


def _stems(columns: list[Column]) -> Iterator[list[str]]:
    """Each way in which the headings might name sites: a row of them, less a trace's number."""
    for numbering in _NUMBERINGS:
        for row in range(max(len(c.headings) for c in columns)):
            yield [
                re.sub(numbering, "", _bare("".join(c.headings[row : row + 1]))) for c in columns
            ]


def _going_by(columns: list[Column], name: str) -> list[Column]:
    """The columns that are headed by this name, alone or with a trace's number or label."""
    word = re.escape(keyword(name))
    pattern = re.compile(rf"{word}([_.:#-].*)?|\d+[_.:#-]{word}|{word}(?<!\d)\d+")
    return [c for c in columns if any(pattern.fullmatch(keyword(_bare(h))) for h in c.headings)]


def _of_site(
    columns: list[Column], reservoir: str, site: str | None, reservoirs: Collection[str], file: str
) -> tuple[list[Column], str]:
    name = site or reservoir
    # Upper is not Upper Lake, if the basin has both.
    longer = [other for other in reservoirs if keyword(other).startswith(f"{keyword(name)}_")]
    taken = {c.number for other in longer for c in _going_by(columns, other)}
    if own := [c for c in _going_by(columns, name) if c.number not in taken]:
        if len(_sites(own)) < 2:
            return own, name
        columns = own
    sites = _sites(columns) or [other for other in reservoirs if _going_by(columns, other)]
    if sites or site:
        message = f"no single site is called {name!r}"
        message += f"; the columns are for {listing(sites, 40)}" if sites else ""
        raise bad_input(message, "Choose one with --site." if sites else "Drop --site.", file)
    return columns, ""


def _sites(columns: list[Column]) -> list[str]:
    """Their names, if the columns fall into two or more groups of traces."""
    words = (keyword(_bare(column.name)) for column in columns)
    columns = [
        column
        for column, word in zip(columns, words, strict=True)
        if not (_SUMMARY.search(word) or _PERCENTILE.search(word))
    ]
    groupings = (
        [stem for stem, count in Counter(stems).items() if count > 1 and stem]
        for stems in (_stems(columns) if columns else ())
    )
    return min((each for each in groupings if len(each) > 1), key=len, default=[])


def _less_site(column: Column, site: str) -> Column:
    """Without the site's name at either end of a heading, so that sites' traces go alike."""
    name = r"[\s_-]+".join(map(re.escape, keyword(site).split("_")))
    pattern = rf"(?i)^{name}([\s_.:#-]+|(?=\d)|$)|[\s_.:#-]+{name}$"
    return replace(column, headings=[re.sub(pattern, "", each) for each in column.headings])


def _without_summaries(
    traces: list[EnsembleMember], file: str, found: Diagnostics
) -> list[EnsembleMember]:
    """p10 and p90 are percentiles, but p1, p2, p3 and so on are perturbed members."""
    words = [keyword(_bare(trace.name)) for trace in traces]
    numbers = [float(match[1]) for word in words if (match := _PERCENTILE.search(word))]
    are_members = len(numbers) > 3 and numbers == [numbers[0] + n for n in range(len(numbers))]
    is_summary = [
        bool(_SUMMARY.search(word) or (_PERCENTILE.search(word) and not are_members))
        for word in words
    ]
    # A word that heads every column, as in "mean flow 1", is about the readings.
    shared = {match[0] if (match := _SUMMARY.search(word)) else None for word in words}
    if len(shared) == 1 and re.match(r"_?(mean|average|avg|total|sum)", shared.pop() or ""):
        return traces
    left_out = listing(t.name for t, is_out in zip(traces, is_summary, strict=True) if is_out)
    if all(is_summary):
        remedy = "Get the ensemble's members. Percentiles by date do not add up to a season's."
        raise bad_input(f"there are no traces, only summaries of them: {left_out}", remedy, file)
    if left_out:
        found.note(file, f"these are not traces, and were left out: {left_out}")
    return [trace for trace, is_out in zip(traces, is_summary, strict=True) if not is_out]


def _named(
    traces: list[EnsembleMember], labels: dict[int, list[str]], file: str
) -> list[EnsembleMember]:
    """By the row of `labels` that tells their columns apart, or by number if all are the same."""
    rows = list(zip_longest(*(labels[trace.column.number] for trace in traces), fillvalue=""))
    names = next((row for row in rows if len(set(row)) == len(row)), None)
    if names is None and any(len(set(row)) > 1 for row in rows):
        remedy = "Give each its own, or all the same. With several sites, name each column's."
        raise bad_input("two traces have the same heading", remedy, file)
    if not (names and all(names)):
        names = tuple(str(number) for number in range(1, len(traces) + 1))
    return [trace._replace(name=name) for trace, name in zip(traces, names, strict=True)]
