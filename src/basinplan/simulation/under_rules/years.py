"""All that happens under the rules in years that follow one another."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.network import Network
from basinplan.basin.real_years import Places, YearLayout


class Years(NamedTuple):
    """What happened in some years. The last axis of each array is the year.

    Periods and entries are those of a YearLayout. In a period that a year lacks, the volumes stand
    still and all else is 0.
    """

    replicate: Array
    year: Array  # counted from 0 in its replicate
    opening: Array  # [reservoir]
    handed_over: Array  # all that the year opens with, as a Handover packs it
    stretch: Array  # [period]: its days over the usual number
    inflow: Array  # [reservoir, period], as are the next three
    volume: Array
    spill: Array
    lacking: Array  # what a plan would have bought to keep the minimums
    stages: Array  # [stage, period]
    missed: Array  # [limit, period]
    figures: Array  # [figure, period]: the series and the formulas
    requests: Array  # [request, period], as in a RulesOutcome
    demand: Array  # [release entry], as are the next four
    user_stops: Array  # as in a RulesOutcome
    allowed: Array
    delivered: Array
    lacking_for_users: Array  # the part of what is lacking that users would have had
    flow: Array  # [link entry], as is the next
    link_stops: Array
    energy: Array  # MWh, as [turbine entry]

    def only(self, chosen: Array) -> "Years":
        """`chosen` has the positions of some years, or a flag for each."""
        positions = np.arange(len(self.year))[chosen]
        return Years(*(each.take(positions, axis=-1) for each in self))

    def by_kind(self, layout: YearLayout) -> Iterator["YearsOfKind"]:
        for stretch, chosen in alike(self.stretch.T):
            year, places = layout.year(stretch)
            yield YearsOfKind(year.basin, chosen, places, self)


class YearsOfKind(NamedTuple):
    """Those among some years that are of one kind, such as the leap years."""

    basin: Basin  # as it is in such a year
    chosen: Array  # their positions
    places: Places
    among: Years

    def field(self, name: str) -> Array:
        """That field of Years, for these years and in their own periods."""
        figures: Array = getattr(self.among, name)
        if len(self.chosen) < len(self.among.year):
            figures = figures.take(self.chosen, axis=-1)
        if len(self.places.periods) < len(self.among.stretch):
            figures = figures[indices_of(self.places).get(name, ())]
        return figures

    def years(self) -> Years:
        return Years(*map(self.field, Years._fields))


def alike(rows: Array) -> list[tuple[Array, Array]]:
    """Each distinct row, with the positions of those that equal it."""
    differs = np.flatnonzero((rows != rows[0]).any(axis=0))
    if not len(differs):
        return [(rows[0], np.arange(len(rows)))]
    _, first, kind = np.unique(rows[:, differs], axis=0, return_index=True, return_inverse=True)
    return [(rows[n], np.flatnonzero(kind.ravel() == k)) for k, n in enumerate(first)]


def indices_of(places: Places) -> dict[str, tuple[Any, ...]]:
    """For each field of Years that has periods, where a year's own figures stand in a layout."""
    by_period = ("inflow", "volume", "spill", "lacking", "stages", "missed", "figures", "requests")
    by_user = ("demand", "user_stops", "allowed", "delivered", "lacking_for_users")
    return {
        "stretch": (places.periods,),
        **dict.fromkeys(by_period, (slice(None), places.periods)),
        **dict.fromkeys(by_user, (places.users,)),
        **dict.fromkeys(("flow", "link_stops"), (places.links,)),
        "energy": (places.turbines,),
    }


def laid_out(own: Years, places: Places, layout: Network) -> Years:
    """The years of one kind, with room for the periods that they lack."""
    if len(places.periods) == layout.periods:
        return own
    entries = len(layout.releases), len(layout.transfers), len(layout.turbines)
    whole = Places(np.arange(layout.periods), *map(np.arange, entries))
    fields = {}
    for (name, at), room in zip(
        indices_of(places).items(), indices_of(whole).values(), strict=True
    ):
        figures = getattr(own, name)
        fields[name] = np.zeros(
            (*figures.shape[:-2], np.size(room[-1]), len(own.year)), figures.dtype
        )
        fields[name][at] = figures
    latest = np.searchsorted(places.periods, whole.periods, side="right") - 1
    return own._replace(**fields | {"volume": own.volume[:, latest]})


def joined(parts: Sequence[Years]) -> Years:
    if len(parts) == 1:
        return parts[0]
    return Years(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
