"""The profit of years that were run by the rules, each with a promise of its own."""

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.real_years import YearLayout
from basinplan.simulation.allowance import allowed_shares
from basinplan.simulation.ledger import change_parts, profit_of
from basinplan.simulation.under_rules.years import Years


def rule_profits(layout: YearLayout, years: Years) -> Array:
    """As the ledger counts a year that runs on, for each of these years at once."""
    profits = np.zeros(len(years.year))
    for kind in years.by_kind(layout):
        profits[kind.chosen] = _profits(kind.basin, kind.years())
    return profits


def _profits(basin: Basin, years: Years) -> Array:
    network, users = basin.network, basin.network.releases
    figures = years.figures.transpose(1, 0, 2)
    promise = years.demand * allowed_shares(network, years.stages[:, 0], figures[0])
    change, charged = years.delivered - promise, years.lacking_for_users
    unpriced = np.where(network.may_cut[:, None], 0, np.maximum(-change - charged, 0))
    short = network.total(users.source, users.period, unpriced) + years.lacking
    periods = range(network.periods)
    parts = change_parts(network, change, charged) | {
        "release_profit": users.curves.value(promise).sum(axis=0),
        "energy_value": network.turbines.price @ years.energy,
        "transfer_cost": network.transfers.curves.value(years.flow).sum(axis=0),
        "risk_cost": np.sum([network.shortfall.cost(t, short[:, t]) for t in periods], axis=(0, 1)),
        "storage_cost": np.sum(
            [
                network.storage_cost(t, years.volume[:, t], years.spill[:, t], figures[t])
                for t in periods
            ],
            (0, 1),
        ),
    }
    return profit_of(parts)
