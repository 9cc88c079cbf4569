"""The rows through which water enters: more water moves them, and their duals price it."""

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.terms.term import Target
from basinplan.formulation.blocks.shared import ours
from basinplan.solving.compiling.compiler import Compiled


def cells_of(compiled: Compiled, name: str) -> Array:
    """For each row of a constraint on reservoirs and periods, its flat [reservoir, period]."""
    network, rows = compiled.instance.basin.network, compiled.rows(name)
    if name not in compiled.remembered:
        keys = [key for key, row in ours(compiled.instance).get(name, {}).items() if row.active]
        cells = [network.index[key[-2]] * network.periods + key[-1] - 1 for key in keys]
        compiled.remembered[name] = np.array(cells, int)
    # A decomposition adds a twin of each row, which stands for the other sequences.
    return np.resize(compiled.remembered[name], len(rows))


def supply(compiled: Compiled, water: Array, name: str = "balance") -> Array:
    """How far each row's limits move with this much more water, as [reservoir, period]."""
    shift, rows = np.zeros(len(compiled.program.rows)), compiled.rows(name)
    shift[rows] = water.ravel()[cells_of(compiled, name)] / compiled.row_scale[rows]
    return shift


def worth(compiled: Compiled, duals: Array, name: str = "balance") -> Array:
    """The gain from a unit more in those rows, as [reservoir, period]; NaN where there is none."""
    network, rows, cells = (
        compiled.instance.basin.network,
        compiled.rows(name),
        cells_of(compiled, name),
    )
    prices = np.where(np.abs(duals[rows]) < 1e-12, 0, duals[rows])
    gain = np.bincount(
        cells, -prices * compiled.money / compiled.row_scale[rows], network.capacity.size
    )
    has_row = np.bincount(cells, minlength=len(gain)) > 0
    return np.where(has_row, gain + 0.0, np.nan).reshape(network.shape)


def opening_worth(compiled: Compiled, duals: Array) -> Array:
    """The gain from a unit more in each reservoir before the season, apart from W(v[0])."""
    drawn = np.nan_to_num(worth(compiled, duals, "availability")[:, 0])
    rows, reservoir, weight = _at_dams(compiled)
    at_dams = np.bincount(reservoir, -duals[rows] * compiled.money * weight, len(drawn))
    kept = compiled.instance.basin.network.terms.kept_share[:, 0]
    return kept * worth(compiled, duals)[:, 0] + drawn + at_dams


def _at_dams(compiled: Compiled) -> tuple[Array, Array, Array]:
    """The rows of heads and outlets that hold an opening volume, its reservoir, and how far a unit
    more of it moves them."""
    instance, found = compiled.instance, []
    index = instance.basin.network.index
    for row in compiled.rows("take_mean").tolist():
        if (key := compiled.constraints[row].index())[-1] == 1:
            found.append((row, index[key[-4]], 1.0))
    for row in compiled.rows("outlet_table").tolist():
        if (key := compiled.constraints[row].index())[-2] == 1:
            found.append((row, index[key[-5]], instance.outlet_line[key[-5:]][1]))
    rows, reservoir, weight = np.array(found).reshape(-1, 3).T
    return rows.astype(int), reservoir.astype(int), weight / compiled.row_scale[rows.astype(int)]


def opening_shift(compiled: Compiled, basin: Basin) -> Array:
    """How far each row's limits move if the season opens as this basin's does."""
    old, new = compiled.instance.basin.network, basin.network
    more = np.zeros(new.shape)
    more[:, 0] = new.initial - old.initial
    on_the_way = new.in_transit[:, : new.periods] - old.in_transit[:, : old.periods]
    shift = supply(compiled, new.terms.kept_share * more + on_the_way)
    ramps = compiled.rows("flow_change")
    shift[ramps] = (
        np.resize(new.ramps.before - old.ramps.before, len(ramps)) / compiled.row_scale[ramps]
    )
    rows, reservoir, weight = _at_dams(compiled)
    shift[rows] = weight * more[reservoir, 0]
    return shift + supply(compiled, more, "availability")


def can_reopen(compiled: Compiled, basin: Basin) -> bool:
    """Whether `opening_shift` is all that it takes to open the season as this basin does."""
    old, new = compiled.instance.basin.network, basin.network
    has_same_losses = np.allclose(old.terms.loss_line, new.terms.loss_line, rtol=1e-13, atol=0)
    # The lines of a dam's tables cover only the volumes that its lake could then reach.
    outlets = (old.transfers.source[term.entries] for term in old.terms.on(Target.CAPACITY))
    lakes = np.concatenate([old.turbines.source, *outlets])
    has_same_dams = np.array_equal(old.volume_range[lakes], new.volume_range[lakes])
    return has_same_losses and has_same_dams and np.array_equal(old.ramps.entry, new.ramps.entry)
