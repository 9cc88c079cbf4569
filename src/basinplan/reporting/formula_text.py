"""A basin's formulas and series in words: what each is, and which cells use it."""

from typing import TypedDict

from basinplan.basin.basin import Basin
from basinplan.basin.formulas.order import names_read
from basinplan.basin.formulas.parser import parse
from basinplan.basin.rows import Demand, Link, link_label, user_label
from basinplan.basin.validation.formulas import Use, uses
from basinplan.errors import listing
from basinplan.reporting.text import Table


class FormulaUse(TypedDict):
    name: str
    formulas: list[str]  # none for a series
    used_by: list[str]  # cells, and then other formulas


def formula_uses(basin: Basin) -> list[FormulaUse]:
    users: dict[str, dict[str, None]] = {name: {} for name in basin.figure_names}
    for use in uses(basin):
        users[use.name][_cell(use)] = None
    for row in basin.formulas:
        for name in set(names_read(parse(row.text))) - {row.name}:
            users[name][f"formula {row.name}"] = None
    return [
        FormulaUse(
            name=name,
            formulas=list(dict.fromkeys(row.text for row in basin.formulas if row.name == name)),
            used_by=list(used_by),
        )
        for name, used_by in users.items()
    ]


def _cell(use: Use) -> str:
    row = use.row
    if isinstance(row, Demand | Link):
        owner = (user_label if isinstance(row, Demand) else link_label)(*row.key)
    else:
        owner = next(
            getattr(row, key)
            for key in ("group", "stage", "reservoir", "name")
            if hasattr(row, key)
        )
    if use.table == "stages":
        return f"stage {owner}"
    return f"{use.column} of {owner} ({use.table}.csv)"


def uses_table(basin: Basin) -> Table:
    rows = [
        [
            each["name"],
            "formula" if each["formulas"] else "series",
            listing(each["used_by"]) or "nothing",
        ]
        for each in formula_uses(basin)
    ]
    return ["name", "kind", "used by"], rows
