"""A reservoir's own inflow from its log: the change in storage, plus all that left it."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.calendar import Spans
from basinplan.records.logs.readings import LogReadings
from basinplan.records.target import Destination


class Inflows(NamedTuple):
    spans: Spans
    volume: Array


def derived_inflow(read: LogReadings, opening: Array) -> Inflows:
    """From each storage reading to the next, wherever all that left in between is known.

    `opening` is each row's storage as it starts, with NaN for no reading.
    """
    left = read.flows["outflow"] + read.flows.get("evaporation", 0)
    starts, ends = np.flatnonzero(~np.isnan(opening)), np.flatnonzero(~np.isnan(read.volume))
    starts = starts[starts <= ends.max(initial=-1)]
    ends = ends[np.searchsorted(ends, starts)]
    spans = Spans(read.spans.first[starts], read.spans.after[ends])
    inflow = read.volume[ends] - opening[starts] + read.spans.sums_over(spans, left)
    is_whole = ~np.isnan(inflow)
    return Inflows(Spans(*(each[is_whole] for each in spans)), inflow[is_whole])


class Feeders(NamedTuple):
    names: list[str]  # the reservoirs whose outflow reaches it, straight or through junctions
    is_all_of_it: bool  # whether nothing can be added to that, or taken from it, on the way


def feeders_of(reservoir: str, target: Destination) -> Feeders:
    ways, reached, waiting = target.ways, set[str](), [reservoir]
    while waiting:
        place = waiting.pop()
        for source in {a for a, b in ways.routes if b == place} - reached - {reservoir}:
            reached.add(source)
            if source and not target.capacities.get(source):
                waiting.append(source)
    inside = {reservoir, *(name for name in reached if not target.capacities.get(name))}
    has_inflow = {name for _, name, _ in target.history}
    is_all_of_it = not (
        "" in reached
        or reached & ways.users
        or (inside - {reservoir}) & has_inflow
        or any(a in reached and b not in inside for a, b in ways.routes)
    )
    return Feeders(sorted(reached - inside), is_all_of_it)


def upstream_first(names: list[str], target: Destination) -> list[str]:
    """Each after those that feed it, as far as loops allow."""
    waiting, ordered = {name: set(feeders_of(name, target).names) for name in names}, []
    while waiting:
        ordered.append(min(waiting, key=lambda name: len(waiting[name] & waiting.keys())))
        del waiting[ordered[-1]]
    return ordered
