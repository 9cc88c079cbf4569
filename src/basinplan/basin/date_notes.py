"""What an answer must say of how it met the calendar."""

import math

from basinplan.basin.basin import Basin
from basinplan.basin.calendar import DAY
from basinplan.basin.physics import Cap
from basinplan.errors import amount


def _period(basin: Basin, number: int) -> str:
    return basin.period_names[number - 1] if basin.calendar else f"period {number}"


def _span(basin: Basin, part: Cap) -> str:
    return " to ".join(dict.fromkeys(_period(basin, t) for t in (part.first, part.last)))


def shared_limit_notes(basin: Basin) -> list[str]:
    """For a plan, or anything else that is about one season alone."""
    notes = []
    for parts in basin.network.cut_limits:
        limit, unit = parts.starting.limit, basin.settings.volume_unit
        opening = (
            f"The limit on {limit.group} is renewed in {_period(basin, parts.starting.first)}, so "
            "the season's end cuts it in two."
        )
        if limit.per:
            notes.append(f"{opening} Each part keeps the ratio by itself.")
            continue
        whole = limit.maximum if math.isfinite(limit.maximum) else limit.minimum
        shares = " and ".join(
            f"{amount(whole * part.share, unit)} for {_span(basin, part)}" for part in parts
        )
        notes.append(f"{opening} A season's plan gives each part its share by days: {shares}.")
    return notes


def renewed_limit_notes(basin: Basin) -> list[str]:
    """For a run of the rules, in which what was taken counts on into the next season."""
    return [
        f"The limit on {starting.limit.group} is renewed in {_period(basin, starting.first)}. A "
        "run that starts after that starts with all of it."
        for _, starting in basin.network.cut_limits
    ]


def common_year_notes(basin: Basin) -> list[str]:
    """For whatever takes a plan through the years on record."""
    calendar, real, common = basin.calendar, basin.real_years, basin.sequences
    if not (calendar and calendar.unit == DAY and real and common and real.days is not None):
        return []
    days = int(real.days.sum()) - len(real) * calendar.periods * calendar.count
    if days <= 0:
        return []
    inflow = amount(real.inflow.sum() - common.inflow.sum(), basin.settings.volume_unit)
    which = "29 February" if calendar.is_daily else "the days after each year's last whole period"
    return [
        f"Plans are for a common year, so this leaves out {which}: {days:,} days in all, with "
        f"their demand and {inflow} of inflow. `run` leaves out none."
    ]
