"""Bringing what is said of each reservoir and period together in one row."""

from dataclasses import replace

from basinplan.basin.rows import Storage
from basinplan.files.tables.typed_columns import TypedColumns


def storage_rows(
    rows: tuple[Storage, ...], storage: TypedColumns | None, reservoirs: TypedColumns | None
) -> tuple[Storage, ...]:
    """Each cell overrides only its own column, and a row for `all` gives way to any other.

    Rows that clash stay apart, to be reported as duplicates.
    """
    entries = []
    if storage and storage.widths is not None:
        widths = [w for n, w in enumerate(storage.widths.tolist()) if n not in storage.unusable]
        entries = list(zip(rows, widths, strict=True))
    for column, amounts in reservoirs.by_period.items() if reservoirs else ():
        assert reservoirs
        for n, name in enumerate(reservoirs.array("reservoir", object)):
            entries += [
                (
                    replace(Storage(name, t, place=reservoirs.place(n)), **{column: amount}),
                    -1,
                )
                for t, amount in enumerate(amounts[n].tolist(), 1)
                if amount
            ]
    if all(width == 1 for _, width in entries):
        return rows
    merged: dict[tuple[str, int], Storage] = {}
    ranks: dict[tuple[str, int, str], int] = {}
    clashes = []
    for row, width in sorted(entries, key=lambda entry: min(entry[1], 1)):
        cell, rank = (row.reservoir, row.period), min(width, 1)
        given = {c: getattr(row, c) for c in row.columns()[2:] if getattr(row, c) is not None}
        if any(ranks.get((*cell, column)) == rank for column in given):
            clashes.append(row)
        else:
            merged[cell] = replace(merged.get(cell, row), **given, place=row.place)
            ranks |= {(*cell, column): rank for column in given}
    return (*merged.values(), *clashes)
