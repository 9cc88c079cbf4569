"""The counts that bound the work of operation. They depend on the basin's size alone."""

import numpy as np

from basinplan.basin.basin import Basin
from basinplan.planning.options import PlanOptions
from basinplan.policies.lookahead.blocks import BLOCKS
from basinplan.simulation.energy import FEWEST_FOR_FIRM

_LOOKAHEAD = 5, 30  # the fewest and the most sequences, unless the user says otherwise
_MOST_VARIABLES = 15_000  # in the program of the first period
_SEASONS = 10, 1000
_MOST_WORK = 5_000_000  # seasons × periods × those variables
_SMOOTH_WORK = 10  # a smooth cost takes about this many solves in place of one
_HEAD_WORK = 5  # and head this many
_LOOKAHEAD_WITH_HEAD = 12  # the most sequences, to make up for that


def sequence_count(basin: Basin, options: PlanOptions) -> int:
    """How many sequences a promise is made from."""
    return len(basin.sequences) if basin.sequences else options.sequences


def lookahead(basin: Basin, options: PlanOptions) -> int:
    """How many of those sequences operation plans on."""
    usual = _within(_MOST_VARIABLES // _variables_per_sequence(basin), *_LOOKAHEAD)
    if basin.network.turbines.price.any():
        usual = min(usual, _LOOKAHEAD_WITH_HEAD)
    return min(options.lookahead or usual, sequence_count(basin, options))


def seasons_to_operate(basin: Basin, options: PlanOptions) -> int:
    """The most seasons through which a plan is operated to judge it."""
    network = basin.network
    work = basin.periods * lookahead(basin, options) * _variables_per_sequence(basin)
    if network.transfers.curves.smooth.any() or network.shortfall.first.smooth.any():
        work *= _SMOOTH_WORK
    if network.turbines.price.any():
        work *= _HEAD_WORK
    usual = _within(_MOST_WORK // work, *_SEASONS)
    return options.operated_seasons or max(usual, FEWEST_FOR_FIRM if len(network.turbines) else 0)


def _variables_per_sequence(basin: Basin) -> int:
    """A volume, a spill and a purchase for each reservoir and block, and then the orders."""
    network = basin.network
    changes = network.may_cut.sum() + network.may_top_up.sum()
    heads = 6 * np.count_nonzero(network.turbines.price)
    whole = 3 * network.capacity.size + len(network.transfers) + int(changes + heads)
    if basin.periods <= BLOCKS:
        return whole
    return whole * BLOCKS // basin.periods + len(network.ramps.entry)  # ramps are never merged


def _within(count: int, fewest: int, most: int) -> int:
    return min(max(count, fewest), most)
