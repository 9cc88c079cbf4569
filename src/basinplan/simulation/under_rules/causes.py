"""Which limit held the water back, in each period in which a user was short."""

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.rows import Link, Named, link_label
from basinplan.basin.scales import negligible_volume
from basinplan.basin.terms.term import Target
from basinplan.simulation.policy import AT_CAPACITY, FREE, IN_GROUP
from basinplan.simulation.under_rules.rule_years import Years


def limited_groups(basin: Basin) -> list[str]:
    """The groups that have a limit, in the order by which the rules name them."""
    return list(dict.fromkeys(row.group for row in basin.limits))


class Causes:
    """From the user, the network is followed upstream along every link that has room.

    A full link that leads into that part is the cause, if there is water behind it. Otherwise it is
    what keeps water in that part, or sends it elsewhere. Otherwise the part has run dry.
    """

    def __init__(self, basin: Basin) -> None:
        self._network = network = basin.network
        self._noise, links = negligible_volume(basin), network.transfers
        rows = {row.key: row for row in reversed(basin.links)}
        named = [rows[key] for key in links.names]
        sections = {
            "restricted": ["restrictions"],
            "groups": [f"the limit on group {name}" for name in limited_groups(basin)],
            "full": [_of_link("capacity", row) for row in named],
            "sent": [_of_link("minimum", row) for row in named],
            "kept": [f"what must stay in {name}" for name in network.names],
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
        self._entry = links.by_owner(np.arange(len(links)), -1)
        self._has_minimum = (network.open_minimum > 0) | network.is_named(Target.LINK_MINIMUM)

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
        is_sent = (links >= 0) & (years.flow[links, year] > noise)
        is_near = self._upstream(home, stops == FREE)
        is_stored = years.volume[:, t, year] > network.dead[:, None] + noise
        has_water = np.vstack(
            [is_stored | (years.spill[:, t, year] > noise), np.ones(len(t), bool)]
        )
        leaves = is_sent & is_near[source] & ~is_near[target]
        np.logical_or.at(has_water, source, is_sent & ~is_near[target])

        is_full = (links >= 0) & is_near[target] & ~is_near[source] & has_water[source]
        own_stop, by_link = years.user_stops[entry, year], np.arange(len(source))[:, None]
        by_node = np.arange(len(is_stored))[:, None]
        # Each kind of cause, where it applies; a later one overrides an earlier.
        candidates = [
            (leaves & self._has_minimum[links], first["sent"] + by_link),
            (is_near[:-1] & is_stored, first["kept"] + by_node),
            (
                is_full & (stops != FREE),
                np.where(
                    stops >= IN_GROUP, first["groups"] + stops - IN_GROUP, first["full"] + by_link
                ),
            ),
            (own_stop[None] >= IN_GROUP, first["groups"] + own_stop[None] - IN_GROUP),
        ]
        cause, failure = first["dry"] + home, np.arange(len(t))
        for applies, causes in candidates:
            if len(applies):
                found = np.broadcast_to(causes, applies.shape)[applies.argmax(axis=0), failure]
                cause = np.where(applies.any(axis=0), found, cause)
        return cause

    def _upstream(self, home: Array, has_room: Array) -> Array:
        """The nodes from which more water could have reached each user's reservoir."""
        network = self._network
        passing = np.flatnonzero(network.passes_on)
        source, target = (
            np.r_[self._source, passing],
            np.r_[self._target, network.spill_to[passing]],
        )
        is_open = np.vstack([has_room, np.ones((len(passing), len(home)), bool)])
        is_open &= (source >= 0)[:, None]
        is_near = np.arange(len(network.names) + 1)[:, None] == home
        while (more := is_open & is_near[target] & ~is_near[source]).any():
            np.logical_or.at(is_near, source, more)
        return is_near


def _of_link(column: str, row: Link) -> str:
    cell, label = getattr(row, column), link_label(*row.key)
    return f"the {column} of {label}" + (f", set by {cell.name}" if isinstance(cell, Named) else "")
