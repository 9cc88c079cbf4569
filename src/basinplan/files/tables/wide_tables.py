"""Tables typed with a column for each month or each reservoir, as a row for each instead."""

import re
from collections.abc import Collection
from dataclasses import replace

from basinplan.basin.month_names import month_number
from basinplan.basin.schema import HISTORY, SERIES, Table
from basinplan.basin.units import parse_unit
from basinplan.errors import Diagnostics, Place, bad_input
from basinplan.files.tables.layout import Layout, clean_name, heading, keyword


def lengthen(wide: Layout, table: Table, reservoirs: Collection[str], found: Diagnostics) -> Layout:
    titles = [heading(header)[0] for header in wide.headers]
    if table is SERIES:
        is_wide = titles.count("date") == 1 and not {"series", "value"} <= set(titles)
        return _by_series(wide, titles.index("date")) if is_wide else wide
    if table is not HISTORY:
        is_wide = bool(table.by_month) and "period" not in titles
        return _by_period(wide, table, found) if is_wide else wide
    if "year" in titles and "date" not in titles:
        return _by_year(wide, titles)
    if titles.count("date") != 1 or {"inflow", "reservoir"} & set(titles):
        return wide
    return _by_reservoir(wide, titles.index("date"), reservoirs)


def _one_unit(units: set[str], name: str, wide: Layout) -> str:
    if len(units) > 1:
        remedy = "Give them all the same unit."
        raise bad_input(f"the columns of {name} differ in unit", remedy, wide.file, wide.header_row)
    return f"{name} ({unit})" if (unit := units.pop()) else name


def _stacked(wide: Layout, kept: list[int], times: int, new: dict[str, list[str]]) -> Layout:
    return replace(
        wide,
        headers=[*(wide.headers[at] for at in kept), *new],
        columns=[*(list(wide.columns[at]) * times for at in kept), *new.values()],
        numbers=list(wide.numbers) * times,
    )


def reservoir_heading(header: str, reservoirs: Collection[str]) -> tuple[str, str]:
    """The reservoir whose column this is, and any unit. A name may have brackets of its own."""
    unit = "" if clean_name(header, guarded=True) in reservoirs else heading(header)[1]
    if parse_unit(unit) or "/" in unit:
        return clean_name(re.split(r"[(\[]", header)[0], guarded=True), unit
    return clean_name(header, guarded=True), ""


def _by_reservoir(wide: Layout, date: int, reservoirs: Collection[str]) -> Layout:
    names: list[str] = []
    cells: list[str] = []
    units = set()
    for at, header in enumerate(wide.headers):
        if at != date:
            name, unit = reservoir_heading(header, reservoirs)
            units.add(unit)
            names += [name] * len(wide.numbers)
            cells += wide.columns[at]
    new = {"reservoir": names, _one_unit(units or {""}, "inflow", wide): cells}
    return _stacked(wide, [date], len(wide.headers) - 1, new)


def _by_series(wide: Layout, date: int) -> Layout:
    others = [at for at in range(len(wide.headers)) if at != date]
    new = {
        "series": [wide.headers[at] for at in others for _ in wide.numbers],
        "value": [cell for at in others for cell in wide.columns[at]],
    }
    return _stacked(wide, [date], len(others), new)


def _by_year(wide: Layout, titles: list[str]) -> Layout:
    months = {at: month for at, title in enumerate(titles) if (month := month_number(title))}
    if not months:
        return wide
    first, dates = next(iter(months.values())), []
    for month in months.values():
        for entry, cell in enumerate(wide.columns[titles.index("year")]):
            year = re.fullmatch(r"(\d{4})(?:[/-](\d\d|\d{4}))?", cell.strip())
            if year and month < first and not year[2]:
                message = f"the row runs over New Year, so {year[1]} may be its start or its end"
                raise bad_input(message, "Write both years, as 2001/02.", *wide.place(entry))
            dates.append(f"{int(year[1]) + (month < first)}-{month:02}-01" if year else cell)
    name = _one_unit({heading(wide.headers[at])[1] for at in months}, "inflow", wide)
    new = {"date": dates, name: [cell for at in months for cell in wide.columns[at]]}
    kept = [at for at, title in enumerate(titles) if at not in months and title != "year"]
    return _stacked(wide, kept, len(months), new)


def _period_heading(title: str, table: Table) -> tuple[str, str] | None:
    """The column and period of a heading such as "jan", "3" or "minimum_jan"."""
    for column in ("", *(each.name for each in table.fields if each.param)):
        period = title.removeprefix(column).strip("_").removeprefix("period_")
        if title.startswith(column) and (period.isdecimal() or month_number(period)):
            return column, period
    return None


def _by_period(wide: Layout, table: Table, found: Diagnostics) -> Layout:
    named = {at: _period_heading(heading(h)[0], table) for at, h in enumerate(wide.headers)}
    spread = {at: each for at, each in named.items() if each}
    if not spread:
        return wide
    periods = list(dict.fromkeys(period for _, period in spread.values()))
    new = {"period": [period for period in periods for _ in wide.numbers]}
    required = []
    for column in dict.fromkeys(column for column, _ in spread.values()):
        own = {period: at for at, (each, period) in spread.items() if each == column}
        if len(own) < sum(each == column for each, _ in spread.values()):
            raise bad_input("a month has two columns", "Delete one.", wide.file, wide.header_row)
        target = table.fields[table.columns.index(column or table.by_month)]
        if not (column or target.required):
            found.warn(
                Place(wide.file, wide.header_row),
                "",
                f"the columns for each period were read as {target.name}",
                f"To say which they are, head them like: {target.name} {periods[0]}",
            )
        name = _one_unit({heading(wide.headers[at])[1] for at in own.values()}, target.name, wide)
        blank = [""] * len(wide.numbers)
        new[name] = [c for p in periods for c in (wide.columns[own[p]] if p in own else blank)]
        if target.required:
            required.append(new[name])
    long = _stacked(wide, [at for at in named if at not in spread], len(periods), new)
    # A blank month of a demand or an inflow is a row left out. Rows keep the order of the file.
    rows = [n for n in range(len(long.numbers)) if all(keyword(cells[n]) for cells in required)]
    rows.sort(key=lambda n: long.numbers[n])
    columns = [[cells[n] for n in rows] for cells in long.columns]
    return replace(long, columns=list(columns), numbers=[long.numbers[n] for n in rows])
