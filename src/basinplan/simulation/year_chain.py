"""Years that follow one another: each opens as the one before it closed."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Network
from basinplan.simulation.state import State

_SAME_OPENING = 1e-12  # as a share of the figure; a smaller difference is rounding

Result = TypeVar("Result")
# A function that takes some runs through one year. It is given their opening state, and the year
# and the number of each run. It returns their result and their closing state.
OneYear = Callable[[State, Array, Array], tuple[Result, State]]


def in_order(
    network: Network,
    live: OneYear[Result],
    years: int,
    start: State | None = None,
    runs: int = 1,
    at_once: int = 1,
) -> Iterator[Result]:
    """The result of each year, or of each few.

    Args:
        network: The basin's.
        live: Takes some runs through one year.
        years: How many there are.
        start: How the first opens, if not as the basin does.
        runs: How many chains of years go side by side.
        at_once: How many years of each do too. For more than one, a result must be a tuple of
            arrays whose last axis is the run, and `live` must remember nothing.
    """
    start = start or State.opening(network)
    for first in range(0, years, at_once):
        year, run = np.divmod(np.arange(first * runs, min(first + at_once, years) * runs), runs)
        if len(year) > runs:
            result, start = _from_guesses(network, live, start, year, run)
        else:
            result, end = live(start, year, run)
            start = end.next_season(network)
        yield result


def _from_guesses(
    network: Network, live: OneYear[Result], start: State, year: Array, run: Array
) -> tuple[Result, State]:
    """Several years at once, and how the next one opens. This is known as waveform relaxation.

    A year depends on the earlier ones only through how it opens. So all are run from a guess at
    that, and run again until each opens as the one before it closed. Reservoirs forget their past
    as they fill, so that takes few rounds, and it gives what one year at a time would.
    """
    runs, packing = int(run.max()) + 1, _Packing(network)
    openings = np.tile(packing.packed(start, runs), len(year) // runs)
    closings, waiting = np.zeros_like(openings), np.arange(len(year))
    result: Any = None
    while len(waiting):
        found, end = live(packing.unpacked(openings[:, waiting]), year[waiting], run[waiting])
        closings[:, waiting] = packing.packed(end.next_season(network), len(waiting))
        for kept, new in zip(result or (), found, strict=False):  # type: ignore[call-overload]
            kept[..., waiting] = new
        result = result or found
        is_same = np.isclose(closings[:, :-runs], openings[:, runs:], _SAME_OPENING, 0, True)
        waiting = runs + np.flatnonzero(~is_same.all(axis=0))
        openings[:, waiting] = closings[:, waiting - runs]
    return result, packing.unpacked(closings[:, -runs:])


class _Packing:
    """All that one year hands to the next, as one array [figure, run] that is easy to compare."""

    def __init__(self, network: Network) -> None:
        self._network, self._stages, links = network, network.stage_count, network.transfers
        self._first_flows = dict.fromkeys(links.names, 0.0) | {
            links.rows[n].key: links.rows[n].initial_flow for n in links.in_period(0)
        }
        self._in_transit = network.in_transit.any() or network.delay.any()

    def packed(self, state: State, runs: int) -> Array:
        flows = state.flow_before or self._first_flows
        parts = [
            state.volume,
            np.zeros_like(state.volume) if state.made_good is None else state.made_good,
            np.zeros((self._stages, 1)) if state.stages is None else state.stages,
            *(np.reshape(np.nan if flow is None else flow, (1, -1)) for flow in flows.values()),
        ]
        if self._in_transit:
            parts.append(state.in_transit.reshape(-1, state.in_transit.shape[2]))
        return np.vstack([np.broadcast_to(part, (len(part), runs)) for part in parts])

    def unpacked(self, figures: Array) -> State:
        network, runs = self._network, figures.shape[1]
        count = len(network.names)
        edges = np.cumsum([count, count, self._stages, len(self._first_flows)])
        volume, made_good, stages, flows, in_transit = np.split(figures, edges)
        shape = (*network.in_transit.shape, runs)
        return replace(
            State.opening(network),
            volume=volume,
            made_good=made_good,
            stages=stages > 0,
            flow_before=dict(zip(self._first_flows, flows, strict=True)),
            in_transit=in_transit.reshape(shape) if self._in_transit else np.zeros(shape),
        )
