"""New basins made from one: other inflow, other volumes or other prices."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.formulas.timing import Timing
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.inflow.table import InflowTable
from basinplan.basin.network import outside_drought
from basinplan.basin.physics import Cap
from basinplan.basin.rows import BY_PERIOD, Limit, Link, Named, Outlet, Storage

_NOTHING_YET = (0.0, 0.0)
_TINY, _HUGE = 1e-30, 1e18


def with_inflow(basin: Basin, inflow: InflowTable, **changes: Any) -> Basin:
    """The basin with this as all its inflow, and so with no forecast, and any other changes."""
    settings = replace(changes.pop("settings", basin.settings), forecast_from="")
    return replace(basin, inflow=inflow, forecast_table=None, settings=settings, **changes)


def with_sequences(basin: Basin, sequences: Sequences, **changes: Any) -> Basin:
    return with_inflow(basin, InflowTable.of_sequences(sequences), **changes)


def with_volumes(basin: Basin, volumes: Array, **changes: Any) -> Basin:
    """The same season from other opening volumes, with the same final ones, and any `changes`."""
    network, reservoirs, storage = basin.network, [], list(basin.storage)
    for n, row in enumerate(basin.reservoirs):
        final = None if network.carryover.given[n] else float(network.final[n])
        row = replace(row, initial=float(volumes[n]), final=final)
        if row.initial > row.capacity:
            # The storage table allowed more than the usual capacity, so state every period's.
            timing = "stored" if network.stored[n] else "same-period"
            row = replace(row, capacity=row.initial, timing=timing)
            own = {each.period: each for each in storage if each.reservoir == row.name}
            storage = [each for each in storage if each.reservoir != row.name]
            for t, capacity in enumerate(network.capacity[n].tolist(), 1):
                stated = own.get(t, Storage(row.name, t))
                storage.append(
                    replace(stated, capacity=capacity) if stated.capacity is None else stated
                )
        reservoirs.append(row)
    return replace(basin, reservoirs=tuple(reservoirs), storage=tuple(storage), **changes)


def without_stages(basin: Basin) -> Basin:
    """The basin as the optimising methods see it: no drought stages, and their sources closed."""
    if not basin.has_practices:
        return basin
    links = tuple(replace(outside_drought(row), only_in="") for row in basin.links)
    return _unstaged(basin, links)


def _unstaged(basin: Basin, links: tuple[Link, ...]) -> Basin:
    changes: dict[str, Any] = {"links": links, "stages": (), "restrictions": ()}
    if not basin.figure_names:
        return replace(basin, **changes)
    # Its formulas may still name the stages, so it must count as made from another.
    changes["timing"] = basin.period_timing
    if basin.sequences:
        return with_sequences(basin, basin.sequences, **changes)
    return replace(basin, **changes)


def timing_of(basin: Basin, order: Array) -> Timing | None:
    """For a basin that is made of these periods, if it has formulas or series to need it."""
    return basin.period_timing.of_periods(order) if basin.figure_names else None


def without_formulas(basin: Basin) -> Basin:
    """With a number in place of each name, such that every row of a program is still written."""
    if not basin.figure_names:
        return basin
    users = basin.network.releases
    usual_demand = dict(
        zip(users.names, users.by_owner(users.maximum, 0.0).max(axis=1).tolist(), strict=True)
    )

    def number(row: Any, column: str) -> float:
        if column == "demand":  # it sets the program's scale, so it must be of a likely size
            return max(usual_demand[row.key], np.nan_to_num(row.minimum))
        if column in ("capacity", "maximum"):
            return math.inf if isinstance(row, Limit) else _HUGE
        needs_a_row = column == "target" or (isinstance(row, Limit) and row.maximum != 0)
        return _TINY if needs_a_row else 0.0

    def plain(row: Any) -> Any:
        named = (name for name in row.columns() if isinstance(getattr(row, name), Named))
        return replace(row, **{name: number(row, name) for name in named})

    tables = ("reservoirs", "storage", "demands", "links", "limits")
    changes: dict[str, Any] = {name: tuple(map(plain, getattr(basin, name))) for name in tables}
    return replace(basin, formulas=(), series=(), timing=None, memory=None, **changes)


def outlets_on(links: Iterable[Link], outlets: Iterable[Outlet]) -> tuple[Outlet, ...]:
    """Those whose links are still there, in a part of the season."""
    names = {row.name for row in links}
    return tuple(row for row in outlets if row.link in names)


def without_dam_works(basin: Basin) -> Basin:
    """The basin with plain links in place of its turbines and outlets."""
    if not basin.outlets and all(row.efficiency is None for row in basin.links):
        return basin
    plain: dict[str, Any] = {"tailwater": None, "energy_price": 0.0, "power": np.inf}
    links = tuple(replace(row, efficiency=None, **plain) for row in basin.links)
    return replace(basin, links=links, outlets=())


def first_periods(basin: Basin, count: int) -> Basin:
    """The start of the season alone, on its mean inflow and without its group limits."""
    basin = without_stages(basin)
    tables: dict[str, Any] = {
        table: tuple(row for row in getattr(basin, table) if (row.period or 1) <= count)
        for table in BY_PERIOD
    }
    tables["outlets"] = outlets_on(tables["links"], tables["outlets"])
    mean = Sequences.equally_likely(basin.distributions.mean[None, :, :count])
    settings = replace(basin.settings, periods=count)
    timing = timing_of(basin, np.arange(count))
    return with_sequences(basin, mean, settings=settings, limits=(), timing=timing, **tables)


def end_to_end(basin: Basin, years: Sequences) -> Basin:
    """All these years as one long season, whose inflow is known."""
    starts = range(0, len(years) * basin.periods, basin.periods)

    def yearly(rows: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(
            replace(row, period=row.period + start) if row.period else row
            for row in rows
            for start in (starts if row.period else [0])
        )

    inflow = np.concatenate(list(years.inflow), axis=1)
    series = None if years.series is None else np.concatenate(list(years.series), axis=1)[None]
    return with_sequences(
        basin,
        replace(Sequences.equally_likely(inflow[None]), series=series),
        timing=timing_of(basin, np.arange(inflow.shape[1]) % basin.periods),
        settings=replace(basin.settings, periods=inflow.shape[1]),
        **{table: yearly(getattr(basin, table)) for table in BY_PERIOD},
        limits=tuple(_limits_of_years(basin, len(years))),
    )


def _limits_of_years(basin: Basin, years: int) -> Iterator[Limit]:
    """The first year starts inside a range that the season's end cuts, with all of its maximum."""
    periods, end = basin.periods, years * basin.periods
    for row in basin.limits:
        first, last = row.period or (1, periods)
        for start in range(0, end, periods):
            stop = start + last + (periods if row.is_cut else 0)
            minimum = row.minimum if stop <= end else 0.0  # it may still be made up afterwards
            span = start + first, min(stop, end)
            yield replace(row, period=span, minimum=minimum, so_far=_NOTHING_YET)
    for ending, _ in basin.network.cut_limits:
        yield replace(_part_as_limit(ending), maximum=ending.limit.maximum)


def _part_as_limit(part: Cap) -> Limit:
    whole = replace(part.limit, period=(part.first, part.last), so_far=_NOTHING_YET)
    return replace(whole, minimum=part.minimum, maximum=part.maximum)


def with_limits_in_shares(basin: Basin) -> Basin:
    """Each total that the season's end cuts as two limits, with the shares that a plan has."""
    if not (cut := basin.network.cut_limits):
        return basin
    parts = (_part_as_limit(part) for each in cut for part in each)
    return replace(basin, limits=(*(row for row in basin.limits if not row.is_cut), *parts))


def with_sources_open(basin: Basin) -> Basin:
    """The basin without its drought stages, and with the links that need one always open."""
    links = tuple(replace(row, only_in="") for row in basin.links)
    return _unstaged(basin, links)


def rearranged(basin: Basin, order: Array, limits: Iterable[Limit], **changes: Any) -> Basin:
    """The basin on its mean inflow, with these limits, and its periods in another order.

    `order` has the index of the period whose figures each new one takes.
    """
    places: dict[int | None, list[int | None]] = {None: [None]}
    for place, t in enumerate(order.tolist(), 1):
        places.setdefault(t + 1, []).append(place)
    tables: dict[str, Any] = {
        table: tuple(
            row.in_period(place)
            for row in getattr(basin, table)
            for place in places.get(row.period, ())
        )
        for table in BY_PERIOD
    }
    mean = Sequences.equally_likely(basin.distributions.mean[:, order][None])
    settings = replace(basin.settings, periods=len(order), overflow_penalty=None)
    tables |= {"limits": tuple(limits), "timing": timing_of(basin, order)}
    return with_sequences(basin, mean, settings=settings, **tables, **changes)


def wrapped_round(basin: Basin, steps: Array) -> Basin:
    """Some steps of the season, on its mean inflow and with nothing in transit at the start.

    Steps are counted from 0 and rise. Step −1 is the season's own last period, and those after
    its end are its first ones again. Group limits cover the season itself only, and one that its
    end cuts covers the whole of it.
    """
    limits = []
    for row in basin.limits:
        first, last = (1, basin.periods) if row.is_cut or not row.period else row.period
        before, within = np.searchsorted(steps, [first - 1, last]).tolist()
        limits.append(replace(row, period=(before + 1, within), so_far=row.so_far or _NOTHING_YET))
    return rearranged(basin, steps % basin.periods, limits, in_transit=())


def with_reserve(basin: Basin) -> Basin:
    """The basin with no final volumes but those that are stated, and no carry-over curves."""
    rows = tuple(replace(row, final=row.final or 0.0) for row in basin.reservoirs)
    return replace(basin, reservoirs=rows, carryover=())


def by_priority(basin: Basin) -> Basin:
    """The basin as an assured promise sees it: priorities in place of values, and the reserve.

    With no priorities, users are ranked by their highest value.
    """
    highest: dict[tuple[str, ...], float] = {}
    for row in basin.demands:
        highest[row.key] = max(highest.get(row.key, -np.inf), row.value or 0.0)
    ranks = {value: float(n) for n, value in enumerate(sorted({*highest.values()})[::-1], 1)}
    unpriced: dict[str, Any] = dict.fromkeys(("value", "cut_cost", "late_value", "curvature"))
    plain = with_reserve(basin)
    ranked = {row.name for row in basin.reservoirs if row.priority}
    return replace(
        plain,
        settings=replace(basin.settings, overflow_penalty=None),
        reservoirs=tuple(
            replace(
                row,
                spill_cost=0.0,
                target=row.target if row.priority else None,
                target_cost=0.0,
                hold_value=0.0,
            )
            for row in plain.reservoirs
        ),
        storage=tuple(
            replace(row, target=row.target if row.reservoir in ranked else None, target_cost=None)
            for row in basin.storage
        ),
        demands=tuple(
            replace(
                row, priority=row.priority or ranks[highest[row.key]], shape="linear", **unpriced
            )
            for row in basin.demands
        ),
        links=tuple(replace(row, shape="linear", curvature=None) for row in basin.links),
        shortfall=(),
    ).with_figures(basin.figures)
