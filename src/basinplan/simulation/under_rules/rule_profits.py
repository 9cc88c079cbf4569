"""The profit of years that were run by the rules, each with a promise of its own."""

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.real_years import YearLayout
from basinplan.simulation.allowance import allowed_shares
from basinplan.simulation.ledger import (
    change_parts,
    order_parts,
    owed_by_reservoir,
    period_parts,
    profit_of,
)
from basinplan.simulation.under_rules.years import Years


def rule_profits(layout: YearLayout, years: Years) -> Array:
    """As the ledger counts a year that runs on, for each of these years at once."""
    profits = np.zeros(len(years.year))
    for kind in years.by_kind(layout):
        profits[kind.chosen] = _profits(kind.basin, kind.years())
    return profits


def _profits(basin: Basin, years: Years) -> Array:
    network, figures = basin.network, years.figures.transpose(1, 0, 2)
    promise = years.demand * allowed_shares(network, years.stages[:, 0], figures[0])
    change, charged = years.delivered - promise, years.lacking_for_users
    profit = profit_of(order_parts(network, promise, years.flow, years.energy))
    profit += profit_of(change_parts(network, change, charged))
    owed = -change - charged
    for t in range(network.periods):
        users = network.releases.in_period(t)
        short = years.lacking[:, t] + owed_by_reservoir(network, users, owed[users], adapts=True)
        closing = years.volume[:, t], years.spill[:, t]
        profit += profit_of(period_parts(network, t, short, *closing, figures[t]))
    return profit
