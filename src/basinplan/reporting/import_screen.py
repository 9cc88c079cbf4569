"""What `import` read, laid out so that a wrong reading shows."""

import sys
from typing import Any

from basinplan.errors import amount, counted, listing

_WIDTH, _HEIGHT = 72, 4


def import_screen(read: dict[str, Any]) -> str:
    parts = []
    for part in read.get("imports", [read]):
        parts += [_log_account(part["log"], part, read["written"])] if "log" in part else []
        parts += [_account(part, read)] if "column" in part else []
    text = "\n\n".join(parts)
    for backup in read["backups"]:
        text += f"\nEarlier rows were replaced or rewritten; the old file is {backup}"
    return text


def _log_account(log: dict[str, Any], read: dict[str, Any], is_written: bool) -> str:
    lines = [
        f"{role.capitalize()}: {column}, in {log['units'][role]}"
        for role, column in log["columns"].items()
    ]
    lines.append(f"Span: {log['first']} to {log['last']}, {log['step']}")
    for role, gaps in log["gaps"].items():
        if gaps:
            spans = (" to ".join(dict.fromkeys(gap.values())) for gap in gaps)
            lines.append(f"Gaps in the {role}, left unfilled: {listing(spans)}")
    if log["last_volume_on"]:
        volume = amount(log["last_volume"], read["basin_unit"])
        lines.append(f"Last storage: {volume}, at the end of {log['last_volume_on']}")
    verb = "Wrote" if is_written else "Dry run: would write"
    return "\n".join([*lines, f"{verb} the log of {read['reservoir']} to {log['file']}"])


def _account(read: dict[str, Any], whole: dict[str, Any]) -> str:
    unit, gaps = (
        read["basin_unit"],
        listing(f"{gap['first']} to {gap['last']}" for gap in read["gaps"]),
    )
    mean = f"Mean per year: {amount(read['mean_per_year'], unit)}"
    if read["capacity"]:
        mean += (
            f", {read['mean_per_year'] / read['capacity']:,.3g} times the capacity of "
            f"{amount(read['capacity'], unit)}"
        )
    lines = [
        f"Column: {read['column']}, dated by {read['date_columns']}",
        f"Unit: {read['unit']} in the record, {unit or 'none'} in the basin",
        f"Span: {read['first']} to {read['last']}, {read['step']}",
        f"Gaps: {read['missing_days']:,} days: {gaps}" if gaps else "Gaps: none",
        mean,
        "",
        *plot(read["by_month"], unit),
        "",
        f"{'Wrote' if whole['written'] else 'Dry run: would write'} "
        f"{counted(read['rows'], 'row')} for {read['reservoir']} to {whole['history']}",
    ]
    if read.get("rows_kept"):
        lines[-1] += f", beside {read['rows_kept']:,} that it had for other dates"
    if "forecast_from" in read:
        first, last = read["periods"]
        lines[-1] += f", as the forecast from {read['forecast_from']} for periods {first} to {last}"
    return "\n".join(lines)


def plot(months: list[dict[str, Any]], unit: str) -> list[str]:
    """A bar for each month, or each few. A gap is marked ? and a negative mean -."""
    step = -(-len(months) // _WIDTH)
    groups = (
        [m["per_day"] for m in months[at : at + step] if m["per_day"] is not None]
        for at in range(0, len(months), step)
    )
    bars = [sum(group) / len(group) if group else None for group in groups]
    top, wide = max(bar or 0 for bar in bars), min(_WIDTH // len(bars), 4)
    shades = " ▁▂▃▄▅▆▇█" if "utf" in (sys.stdout.encoding or "").casefold() else " ...::::#"

    def cell(bar: float | None, level: int) -> str:
        if bar is None or bar < 0:
            return " " if level else "?" if bar is None else "-"
        return shades[
            min(max(round((bar / (top or 1) * _HEIGHT - level) * 8), int(bar > 0 and not level)), 8)
        ]

    rows = [
        "  " + "".join(cell(bar, level) * wide for bar in bars)
        for level in reversed(range(_HEIGHT))
    ]
    first, last = months[0]["month"], months[-1]["month"]
    title = (
        f"Mean inflow, up to {amount(top, unit)} a day, by "
        f"{'month' if step == 1 else f'{step} months'}:"
    )
    return [title, *map(str.rstrip, rows), f"  {first} {last:>{max(len(bars) * wide - 8, 0)}}"]
