"""Every plan meets the same seasons: each sequence once, or seeded draws a batch at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from basinplan import limits
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.errors import bad_input
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.outcome import Outcome
from basinplan.simulation.physics import Physics
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.statistics import as_counts

SAMPLES = 10_000
_BATCH_CELLS = 32_768  # a batch's arrays stay in the processor's cache
_LEAST_BATCH = 256

Batch = tuple[Iterable[Array], Array]  # inflows [reservoir, season] by period, and their counts


def check_sampling(samples: int, seed: int) -> None:
    if samples < 2 or seed < 0:
        raise bad_input(
            f"cannot draw {samples} samples with seed {seed}", "Use 2 or more, and a seed from 0."
        )
    limits.require_at_most(
        samples, limits.SAMPLES, "samples", "Use fewer; a million is usually ample."
    )


def draws(basin: Basin, samples: int, seed: int) -> Iterator[Batch]:
    """The seasons on which all plans for this basin are judged."""
    random = np.random.default_rng([seed, 0])
    if basin.sequences:
        possible = basin.sequences.probability > 0
        yield (
            basin.sequences.with_series[possible].T,
            as_counts(basin.sequences.probability[possible]),
        )
        return
    batch = max(_BATCH_CELLS // len(basin.reservoirs), _LEAST_BATCH)
    for done in range(0, samples, batch):
        size = min(batch, samples - done)
        yield (
            (basin.distributions.draw(t, size, random) for t in range(basin.periods)),
            np.ones(size),
        )


def drawn_seasons(basin: Basin, samples: int, seed: int) -> tuple[Array, Array]:
    """A few draws held whole, as [season, reservoir, period], and each one's count."""
    batches = [(np.array(list(inflow)).T, counts) for inflow, counts in draws(basin, samples, seed)]
    return np.concatenate([b[0] for b in batches]), np.concatenate([b[1] for b in batches])


def first_seasons(basin: Basin, samples: int, seed: int, most: int) -> tuple[Array, Array]:
    """At most so many of the common seasons, for a policy that needs a solve in each period."""
    if basin.sequences:
        kept = basin.sequences.subset(basin.sequences.probability > 0).thinned(most)
        return kept.with_series, as_counts(kept.probability)
    batches: list[Array] = []
    for inflow, _ in draws(basin, samples, seed):
        batches.append(np.array([each[:, :most] for each in inflow]).T)
        if sum(map(len, batches)) >= most:
            break
    seasons = np.concatenate(batches)[:most]
    return seasons, np.ones(len(seasons))


def follow_schedules(
    schedules: Mapping[str, Schedule],
    batches: Iterable[Batch],
    baseline: str = "",
    show: Callable[[int], None] | None = None,
) -> dict[str, Outcome]:
    """How each schedule fares on the same seasons, with its gain over the one named `baseline`.

    `show` is told after each batch how many seasons have been run.
    """
    outcomes = {name: Outcome.of(schedule) for name, schedule in schedules.items()}
    trials = [
        Trial(each, Physics(each.basin), [outcomes[name]]) for name, each in schedules.items()
    ]
    if not trials:
        return {}
    _keep_freed_memory()
    reference, done = outcomes.get(baseline), 0
    for inflows, counts in batches:
        simulate(trials, inflows, counts)
        if reference:
            for outcome in outcomes.values():
                outcome.add_gain_over(reference)
        done += len(counts)
        if show:
            show(done)
    return outcomes


def _keep_freed_memory() -> None:
    """Let each period reuse the memory of the one before, which halves the time on Linux.

    Its allocator hands freed memory back to the system, and must then fetch it again, unless it
    has seen a larger block freed. See M_MMAP_THRESHOLD in `man mallopt`.
    """
    np.empty(32 * _BATCH_CELLS)
