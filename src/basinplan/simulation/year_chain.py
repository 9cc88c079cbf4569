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
# and the number of each run. It returns their result, and how their next year opens.
OneYear = Callable[[State, Array, Array], tuple[Result, State]]
# A function from a guess at how some years open, and which years they are, to a better one.
Guess = Callable[[State, Array], State]


def in_order(
    network: Network,
    live: OneYear[Result],
    years: int,
    start: State | None = None,
    runs: int = 1,
    at_once: int = 1,
    guess: Guess | None = None,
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
        guess: Estimates how each of those years opens. Without it, all start as the first does.
    """
    start, handover = start or State.opening(network), Handover(network)
    for first in range(0, years, at_once):
        year, run = np.divmod(np.arange(first * runs, min(first + at_once, years) * runs), runs)
        if at_once > 1:
            openings = handover.unpacked(np.tile(handover.packed(start, runs), len(year) // runs))
            if guess:
                openings = guess(openings, year[::runs])
            result, start = _from_guesses(handover, live, openings, year, run)
        else:
            result, start = live(start, year, run)
        yield result


def _from_guesses(
    handover: "Handover", live: OneYear[Result], guessed: State, year: Array, run: Array
) -> tuple[Result, State]:
    """Several years at once, and how the next one opens. This is known as waveform relaxation.

    A year depends on the earlier ones only through how it opens. So all are run from a guess at
    that, and run again until each opens as the one before it closed. Reservoirs forget their past
    as they fill, so that takes few rounds, and it gives what one year at a time would.
    """
    runs, openings = int(run.max()) + 1, handover.packed(guessed, len(year))
    closings, waiting = np.zeros_like(openings), np.arange(len(year))
    result: Any = None
    while len(waiting):
        found, following = live(
            handover.unpacked(openings[:, waiting]), year[waiting], run[waiting]
        )
        closings[:, waiting] = handover.packed(following, len(waiting))
        for kept, new in zip(result or (), found, strict=False):  # type: ignore[call-overload]
            kept[..., waiting] = new
        result = result or found
        is_same = np.isclose(closings[:, :-runs], openings[:, runs:], _SAME_OPENING, 0, True)
        waiting = runs + np.flatnonzero(~is_same.all(axis=0))
        openings[:, waiting] = closings[:, waiting - runs]
    return result, handover.unpacked(closings[:, -runs:])


class Handover:
    """All that one year hands to the next, as one array [figure, run] that is easy to compare.

    The figures are the same for a basin's common years and its real ones.
    """

    def __init__(self, network: Network) -> None:
        self._network, links = network, network.transfers
        # Only a ramp needs last year's flow. Handing on other flows would make years run twice.
        stated = {links.rows[n].key: links.rows[n].initial_flow for n in links.in_period(0)}
        self._first_flows = {key: stated.get(key, 0.0) for key in network.ramped}
        # Only so many periods can have water on its way to them as a year opens.
        last_arrival = np.flatnonzero(network.in_transit.any(axis=0)).max(initial=-1)
        self._reach = max(int(np.ceil(network.delay.max(initial=0))), last_arrival + 1)

    def packed(self, state: State, runs: int) -> Array:
        network, known = self._network, state.flow_before or self._first_flows
        flows = (known[key] for key in self._first_flows)
        not_known = np.full((len(network.cut_limits), 2, 1), np.nan)
        parts = [
            state.volume,
            np.zeros_like(state.volume) if state.made_good is None else state.made_good,
            np.zeros((network.stage_count, 1)) if state.stages is None else state.stages,
            network.formulas.first_memory if state.memory is None else state.memory,
            *(np.reshape(np.nan if flow is None else flow, (1, -1)) for flow in flows),
            *(not_known if state.used_before is None else state.used_before),
            *state.in_transit[:, : self._reach],
        ]
        return np.vstack([np.broadcast_to(part, (len(part), runs)) for part in parts])

    def unpacked(self, figures: Array) -> State:
        network, runs = self._network, figures.shape[1]
        count, cut = len(network.names), len(network.cut_limits)
        kept = network.stage_count, len(network.formulas.first_memory), len(self._first_flows)
        edges = np.cumsum([count, count, *kept, 2 * cut])
        volume, made_good, stages, memory, flows, used, on_the_way = np.split(figures, edges)
        in_transit = np.zeros((*network.in_transit.shape, runs))
        in_transit[:, : self._reach] = on_the_way.reshape(count, self._reach, runs)
        unramped = dict.fromkeys(network.transfers.names, np.zeros(runs))
        return replace(
            State.opening(network),
            volume=volume,
            made_good=made_good,
            stages=stages.astype(int),
            memory=memory,
            flow_before=unramped | dict(zip(self._first_flows, flows, strict=True)),
            used_before=used.reshape(cut, 2, runs),
            in_transit=in_transit,
        )
