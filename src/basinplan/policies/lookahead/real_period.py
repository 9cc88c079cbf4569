"""In the period that is being decided, formulas have their real values and not the program's."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.formulas.real_limits import Range, RealLimits
from basinplan.basin.terms.term import Target
from basinplan.formulation.blocks.shared import ours
from basinplan.formulation.figures import cap_keys, own_figures
from basinplan.policies.lookahead.timeline import Timeline
from basinplan.simulation.real_orders import due
from basinplan.simulation.state import State


class RealValues(NamedTuple):
    """One run's. Sides are [lower or upper, item] in the basin's units."""

    columns: Array  # the sides of the `Movable` columns
    rows: Array  # likewise for its rows
    water: Array  # [reservoir]: what the first sequence's balances gain

    @property
    def key(self) -> bytes:
        return b"".join(each.tobytes() for each in self)


class Movable:
    """The first sequence's columns and rows of one period whose sides a formula may move."""

    def __init__(self, timeline: Timeline, t: int) -> None:
        network, compiled = timeline.network, timeline.compiled
        is_user = network.is_named(Target.DEMAND, Target.USER_MINIMUM) & (
            network.releases.period == t
        )
        is_link = network.is_named(Target.LINK_CAPACITY, Target.LINK_MINIMUM) & (
            network.transfers.period == t
        )
        in_period = np.arange(network.periods) == t
        is_lake = network.is_named(Target.STORAGE_CAPACITY, Target.STORAGE_MINIMUM) & in_period
        is_target = network.is_named(Target.RULE_CURVE) & in_period & (network.target_cost > 0)
        self.cut, self.late = (
            np.flatnonzero(is_user & may) for may in (network.may_cut, network.may_top_up)
        )
        self.links, self.lakes, self.targets = map(np.flatnonzero, (is_link, is_lake, is_target))
        first = timeline.first
        self.orders = np.r_[
            first["flow"][is_link],
            first["cut"][is_user[network.may_cut]],
            first["late"][is_user[network.may_top_up]],
        ]
        self.volumes = first["volume"][self.lakes]

        components, label = ours(compiled.instance), timeline.sequences.labels[0]

        def rows_of(name: str, keys: list[tuple]) -> Array:
            """−1 for a row that the program lacks."""
            active = (
                (key for key, row in components.get(name, {}).items() if row.active) if keys else ()
            )
            place = dict(zip(active, compiled.rows(name).tolist(), strict=False))
            return np.array([place.get((label, *key), -1) for key in keys], int)

        keys, self.caps = cap_keys(compiled.instance.basin), network.caps_by_formula[t]
        self.order_rows = np.r_[
            rows_of("least_delivery", [network.releases.keys[n] for n in self.cut]),
            rows_of("most_delivery", [network.releases.keys[n] for n in self.late]),
            rows_of("group_total", [keys[n] for n in self.caps]),
        ]
        self.volume_rows = rows_of(
            "rule_curve", [(network.names[n // network.periods], t + 1) for n in self.targets]
        )


class RealPeriod:
    """What the formulas make of a state's period, in each of its runs.

    Unless the period `is_known`, each run has `figures` for each sequence. Their mean then counts,
    but a promise is lowered only as far as all of them agree.
    """

    def __init__(
        self, timeline: Timeline, movable: Movable, state: State, figures: Array, is_known: bool
    ) -> None:
        network, t, runs = timeline.network, state.period, state.volume.shape[1]
        users, everyone = network.releases, np.arange(len(network.releases))
        least, most = RealLimits(network, figures).users(everyone)
        if not is_known:
            shape = -1, runs, len(timeline.sequences)
            least, most = (
                (each + np.zeros(figures.shape[1])).reshape(shape) for each in (least, most)
            )
            least, most = least.min(axis=2), most.max(axis=2)
            figures = figures.reshape(shape) @ timeline.sequences.probability
        real, promise = RealLimits(network, figures), state.promise[:, None]
        # Later promises are held to the program's own numbers, or it might have no answer.
        owed = due(network, RealLimits(network, None), everyone, promise) + np.zeros(runs)
        owed = np.where(users.period[:, None] < t, state.promised(), owed)
        is_now = network.is_named(Target.DEMAND, Target.USER_MINIMUM) & (users.period == t)
        self.owed = owed = np.where(is_now[:, None], np.clip(promise, least, most), owed)

        def sides(*parts: tuple[Array | float, Array | float, Array]) -> Array:
            shaped = [
                [np.broadcast_to(side, (len(items), runs)) for side in both]
                for *both, items in parts
            ]
            return np.concatenate(shaped, axis=1)

        cut, late = (Range(least[each], most[each]) for each in (movable.cut, movable.late))
        self._columns = sides(
            (*real.planned_links(movable.links), movable.links),
            (0, owed[movable.cut] - cut.least, movable.cut),
            (0, late.most - owed[movable.late], movable.late),
            (*real.storage(movable.lakes), movable.lakes),
        )
        self._rows = sides(
            (cut.least, np.inf, movable.cut),
            (-np.inf, late.most, movable.late),
            (*real.groups(movable.caps), movable.caps),
            (real.rule_curve(movable.targets), np.inf, movable.targets),
        )
        basin, cells = timeline.compiled.instance.basin, network.cells_in(t)
        self._water = np.zeros(runs) - network.terms.loss_by_formulas(cells, state.volume, figures)
        if own := own_figures(basin, timeline.sequences):
            self._water += network.terms.loss_by_formulas(cells, own.opening[t], own.values[t])[
                :, :1
            ]

    def of_run(self, run: int) -> RealValues:
        return RealValues(self._columns[..., run], self._rows[..., run], self._water[:, run])
