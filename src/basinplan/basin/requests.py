"""Requests: links' minimums and reservoirs' targets that have a priority."""

import numpy as np

from basinplan.basin.network import Network
from basinplan.basin.rows import link_label


class Requests:
    """`of_link` gives each link entry's position among the `names`, and `of_reservoir` each
    reservoir's. Either is −1 where there is no request."""

    def __init__(self, network: Network) -> None:
        links = network.transfers
        owners = np.unique(links.owner[network.is_request])
        lakes = np.flatnonzero(~np.isnan(network.priority) & network.has_rule_curve.any(axis=1))
        self.of_link = np.where(network.is_request, np.searchsorted(owners, links.owner), -1)
        self.of_reservoir = np.full(len(network.names), -1)
        self.of_reservoir[lakes] = len(owners) + np.arange(len(lakes))
        self.names = [links.names[n][2] or link_label(*links.names[n]) for n in owners]
        self.names += [network.names[n] for n in lakes]
