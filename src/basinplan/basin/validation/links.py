"""The links table."""

import math

from basinplan import limits
from basinplan.basin.calendar import Calendar
from basinplan.basin.rows import (
    Description,
    Link,
    link_label,
)
from basinplan.basin.validation.common import (
    Doubts,
    ResolvedBasin,
    at_most,
    check_curve,
    not_negative,
    unique,
)
from basinplan.errors import Diagnostics

_LONGEST_DELAY = 45  # days


def check_links(basin: Description, found: Diagnostics) -> None:
    rows = basin.links
    remedy = "Delete one, or give parallel links different names in the name column."
    unique(rows, ((r.key, r.period) for r in rows), "from, to, name and period", remedy, found)
    for row in rows:
        not_negative(row, found, "capacity", "minimum", "delay", "initial_flow", "ramp")
        not_negative(row, found, "energy_price", "power")
        if row.delay > limits.PERIODS:
            message = f"a delay of {row.delay:g} periods is beyond the limit of {limits.PERIODS:,}"
            found.error(row.place, "delay", message, "Give it in periods.")
        at_most(row, found, "minimum", row.capacity, "capacity")
        check_curve(row, found)
        if not row.source:
            _check_outside_source(row, found)
        elif row.source == row.target:
            message = f"the link leads from {row.source} to itself"
            found.error(row.place, "to", message, "Name another reservoir, or none.")
        if row.shape == "exp" and row.cost < 0:
            message = "an exp curve with a negative cost is not convex"
            found.error(row.place, "cost", message, "Use shape quadratic for a fading benefit.")


def _check_outside_source(row: Link, found: Diagnostics) -> None:
    """A from that was left blank by mistake would otherwise make water from nothing."""
    needs = {"a to": row.target, "a name": row.name, "a capacity": row.capacity != math.inf}
    if lacking := [what for what, is_given in needs.items() if not is_given]:
        message = f"a blank brings water from outside, which needs {' and '.join(lacking)}"
        found.error(row.place, "from", message, "Fill in the from, or what it lacks.")
    if row.efficiency is not None:
        message = "water from outside has no lake to give it a head"
        found.error(row.place, "efficiency", message, "Clear it, or name a reservoir in from.")


def total_loss(basin: ResolvedBasin) -> Doubts:
    for row in basin.rows.links:
        if row.loss == 1 and row.target:
            message = f"a loss of 1 is 100%, so nothing reaches {row.target}"
            yield row.place, "loss", message, "For one per cent, write 0.01 or 1%."


def long_delays(basin: ResolvedBasin) -> Doubts:
    settings = basin.rows.settings
    calendar = Calendar.of(settings, "January")
    days = calendar.days().mean() if calendar else 0
    for row in {row.key: row for row in basin.rows.links if row.delay > 1}.values():
        if row.delay * days > _LONGEST_DELAY or row.delay >= settings.periods:
            length = f"{row.delay * days:,.0f} days" if days else "longer than the season"
            message = (
                f"the delay of {link_label(*row.key)} is {row.delay:g} periods, which is {length}"
            )
            yield row.place, "delay", message, "If it is in days, head the column delay (days)."
