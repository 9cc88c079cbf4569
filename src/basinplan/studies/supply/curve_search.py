"""The search for better control curves."""

import warnings
from collections.abc import Iterator
from itertools import cycle, islice
from typing import Any

import numpy as np

from basinplan import progress
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.studies.supply.aims import Aim
from basinplan.studies.supply.curve_shapes import CurveShapes
from basinplan.studies.supply.trials import Trials

_ROUNDS, _CANDIDATES = 12, 22
_FIRST_SPREAD = 0.5  # of a curve's numbers
_FEWEST_YEARS, _FEWEST_EVENTS = 600, 10  # in a round; the events are those of the rarest test


def searched(aim: Aim, shapes: CurveShapes, trials: Trials, seed: int) -> Basin:
    """The basin with new curves, by CMA-ES, an evolution strategy, from today's.

    Each round meets other years, so that the curves cannot be fitted to a few droughts.
    """
    with warnings.catch_warnings(action="ignore"):
        import cma

    random = np.random.default_rng(seed)
    settings: dict[str, Any] = {"popsize": _CANDIDATES, "verbose": -9, "verb_log": 0}
    settings |= {"seed": np.nan, "randn": lambda *shape: random.standard_normal(shape)}
    # It cannot search along one number alone, so it is given one more, which is ignored.
    start = np.r_[shapes.fitted(), 0]
    search = cma.CMAEvolutionStrategy(start, _FIRST_SPREAD, settings | {"signals_filename": ""})
    merits = aim.ranking(shapes, trials)
    with progress.stage("Tuning the curves", _ROUNDS) as show:
        for done, replicates in enumerate(islice(_turns(shapes.basin, trials), _ROUNDS)):
            numbers = search.ask()
            with progress.part(show, done, done + 1):
                search.tell(numbers, _places(merits(np.array(numbers)[:, :-1], replicates)))
    # The centre of the search owes less to the luck of these years than its best candidate does.
    return shapes.basin_with(np.array(search.mean)[:-1])


def _places(merits: Array) -> list[float]:
    """From 0 for the best. Ties are common, and are broken the same way on every machine."""
    order = np.argsort(-merits.round(9), kind="stable")
    return [float(place) for place in np.argsort(order)]


def _turns(basin: Basin, trials: Trials) -> Iterator[list[int]]:
    """The replicates for each round. None is met again before all have been."""
    lengths, shares = trials.source.lengths, trials.standard.most_shares(basin)
    years = max(_FEWEST_YEARS, _FEWEST_EVENTS / shares[shares > 0].min(initial=1))
    # A short last replicate would be a task of its own.
    usable = lengths.count(lengths[0]) if trials.source.generator else len(lengths)
    count, numbers = (
        min(int(np.ceil(years / np.mean(lengths[:usable]))), usable),
        cycle(range(usable)),
    )
    while True:
        yield sorted(islice(numbers, count))
