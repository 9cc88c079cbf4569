"""Which limit held the water back, in each period in which a user was short."""

import numpy as np

from basinplan.arrays import Array, summed_by
from basinplan.basin.basin import Basin
from basinplan.basin.rows import Link, Named, link_label
from basinplan.basin.scales import negligible_volume
from basinplan.basin.terms.term import Target
from basinplan.simulation.policy import AT_CAPACITY, AT_RAMP, FREE, IN_GROUP
from basinplan.simulation.under_rules.years import Years


def limited_groups(basin: Basin) -> list[str]:
    """The groups that have a limit, in the order by which the rules name them."""
    return list(dict.fromkeys(row.group for row in basin.limits))


class Causes:
    """From the user, the network is followed upstream wherever more water could have come in time.

    A link at its limit that leads into that part is the cause, if there is water behind it.
    Otherwise it is what keeps water in that part, or sends it elsewhere. Otherwise it has run dry.
    """

    def __init__(self, basin: Basin) -> None:
        self._network = network = basin.network
        self._noise, links, users = negligible_volume(basin), network.transfers, network.releases
        rows = {row.key: row for row in reversed(basin.links)}
        named = [rows[key] for key in links.names]
        sections = {
            "restricted": ["restrictions"],
            "unexplained": ["costs, travel times or a limit of your own"],
            "groups": [f"the limit on group {name}" for name in limited_groups(basin)],
            "full": [_of_link("capacity", row) for row in named],
            "ramp": [_of_link("ramp", row) for row in named],
            "sent": [_of_link("minimum", row) for row in named],
            "kept": [f"what is kept in {name}" for name in network.names],
            "drawn": [f"the water in {name} as the period opens" for name in network.names],
            "dry": [f"the water that can reach {name}" for name in network.names],
        }
        self.labels = [label for labels in sections.values() for label in labels]
        self._first = dict(
            zip(sections, np.cumsum([0, *map(len, sections.values())]), strict=False)
        )
        # The outside is the last node.
        self._source, self._target = (
            np.array([network.index.get(key[end], -1) for key in links.names], int)
            for end in (0, 1)
        )
        self._entry = links.by_name
        self._has_minimum = (network.open_minimum > 0) | network.is_named(Target.LINK_MINIMUM)
        self._user_entry = users.by_name
        self._user_source = np.array([network.index[name] for name, _ in users.names], int)
        is_valued = np.array([row.hold_value > 0 for row in basin.reservoirs])
        has_floor = (network.lower > network.dead[:, None]) | network.is_named(
            Target.STORAGE_MINIMUM
        )
        self._keeps = has_floor | network.has_rule_curve | is_valued[:, None]

    def counted(self, years: Years, is_short: Array, has_failed: Array) -> Array:
        """[user, cause], from which [release entry, year] were short, and which failed."""
        users = self._network.releases
        entry, year = np.nonzero(is_short | has_failed)
        cause, fails = np.zeros(len(entry), int), has_failed[entry, year]
        if fails.any():
            cause[fails] = self._of_failures(years, entry[fails], year[fails])
        shape = len(users.names), len(self.labels)
        counts = np.bincount(users.owner[entry] * shape[1] + cause, minlength=shape[0] * shape[1])
        return counts.reshape(shape)

    def _of_failures(self, years: Years, entry: Array, year: Array) -> Array:
        """Arrays here are [link or node, failure]."""
        network, first, noise = self._network, self._first, self._noise
        home, t = network.releases.source[entry], network.releases.period[entry]
        links, source, target = self._entry[:, t], self._source, self._target
        stops = np.where(links >= 0, years.link_stops[links, year], AT_CAPACITY)
        flow = np.where(links >= 0, years.flow[links, year], 0)
        is_drawn = self._is_drawn_down(years, flow, t, year)
        is_in_time = (links >= 0) & (network.delay[links] < 1) & ~is_drawn[target]
        is_near = self._upstream(home, is_in_time & (stops == FREE), is_drawn)

        is_stored = years.volume[:, t, year] > network.dead[:, None] + noise
        is_spare = is_stored | (years.spill[:, t, year] > noise) & ~network.passes_on[:, None]
        has_water = np.vstack([is_spare, np.ones(len(t), bool)]) & ~is_drawn
        is_left = has_water & is_near
        goes_elsewhere = (flow > noise) & ~is_near[target]
        has_water |= self._any_by_node(source, goes_elsewhere)
        has_water[:-1] |= years.spill[:, t, year] > noise
        leads_in = (links >= 0) & is_near[target] & ~is_near[source] & has_water[source]

        by_link, by_node = (np.arange(len(each))[:, None] for each in (source, is_stored))
        own_stop = years.user_stops[entry, year][None]
        of_link = np.select(
            [stops == AT_CAPACITY, stops == AT_RAMP],
            [first["full"] + by_link, first["ramp"] + by_link],
            first["groups"] + stops - IN_GROUP,
        )
        # Each kind of cause, where it applies. A later one overrides an earlier.
        candidates = [
            ((is_near & is_drawn)[:-1], first["drawn"] + by_node),
            (is_left, first["unexplained"]),
            (leads_in & (stops == FREE) & ~is_drawn[target], first["unexplained"]),
            (goes_elsewhere & is_near[source] & self._has_minimum[links], first["sent"] + by_link),
            (is_left[:-1] & is_stored & self._keeps[:, t], first["kept"] + by_node),
            (leads_in & (stops != FREE) & ~is_drawn[target], of_link),
            (own_stop >= IN_GROUP, first["groups"] + own_stop - IN_GROUP),
        ]
        cause = first["dry"] + home
        for applies, causes in candidates:
            if len(failure := np.flatnonzero(applies.any(axis=0))):
                earliest = applies[:, failure].argmax(axis=0)
                cause[failure] = np.broadcast_to(causes, applies.shape)[earliest, failure]
        return cause

    def _is_drawn_down(self, years: Years, flow: Array, t: Array, year: Array) -> Array:
        """The nodes with stored timing that let go all that they opened with."""
        network, nodes = self._network, len(self._network.names) + 1
        if not network.stored.any():
            return np.zeros((nodes, len(t)), bool)
        users = self._user_entry[:, t]
        delivered = np.where(users >= 0, years.delivered[users, year], 0)
        outflow = summed_by(self._source % nodes, flow, nodes)
        outflow += summed_by(self._user_source, delivered, nodes)
        opening = np.where(t > 0, years.volume[:, t - 1, year], years.opening[:, year])
        is_drawn = outflow[:-1] >= opening - network.dead[:, None] - self._noise
        return np.vstack([is_drawn & network.stored[:, None], np.zeros(len(t), bool)])

    def _upstream(self, home: Array, has_room: Array, is_drawn: Array) -> Array:
        """The nodes from which more water could have reached each user's reservoir."""
        network = self._network
        passing = np.flatnonzero(network.passes_on)
        source, target = (
            np.r_[self._source, passing],
            np.r_[self._target, network.spill_to[passing]],
        )
        is_open = np.vstack([has_room, ~is_drawn[network.spill_to[passing]]])
        is_open &= (source >= 0)[:, None]
        is_near = np.arange(len(network.names) + 1)[:, None] == home
        while (more := is_open & is_near[target] & ~is_near[source]).any():
            is_near |= self._any_by_node(source, more)
        return is_near

    def _any_by_node(self, node: Array, is_so: Array) -> Array:
        """From [link, failure] to [node, failure], for links that belong to these nodes."""
        found = np.zeros((len(self._network.names) + 1, is_so.shape[1]), bool)
        for link in np.flatnonzero(is_so.any(axis=1)).tolist():
            found[node[link]] |= is_so[link]
        return found


def _of_link(column: str, row: Link) -> str:
    cell, label = getattr(row, column), link_label(*row.key)
    return f"the {column} of {label}" + (f", set by {cell.name}" if isinstance(cell, Named) else "")
