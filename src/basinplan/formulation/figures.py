"""The numbers that stand for formulas in a program."""

from itertools import product
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.formulas.cells import PlannedFigures
from basinplan.basin.formulas.real_limits import RealLimits
from basinplan.basin.inflow.distributions import Sequences
from basinplan.formulation.kinds import ModelKind
from basinplan.simulation.state import State

SEQUENCES = 200
_PLANNING_STREAM = 1  # simulation draws from stream 0, so no plan is judged on its own sample


def planning_sequences(basin: Basin, count: int = SEQUENCES, seed: int = 0) -> Sequences:
    """The basin's own sequences, or else a seeded sample of its distributions."""
    random = np.random.default_rng([seed, _PLANNING_STREAM])
    return basin.sequences or basin.distributions.sample(count, random)


def figured(
    basin: Basin, count: int = SEQUENCES, seed: int = 0, start: State | None = None
) -> Basin:
    """The basin with its formulas' values along the planning sequences, if it needs them."""
    if not basin.network.named or (basin.figures and not start):
        return basin
    return figured_along(basin, planning_sequences(basin, count, seed), start)


def figured_along(basin: Basin, sequences: Sequences, start: State | None = None) -> Basin:
    """The same along these sequences."""
    # The rules are written with the models' own blocks, so they cannot be imported beforehand.
    from basinplan.policies.rules.planned_figures import along_the_rules

    if not basin.network.named:
        return basin
    return basin.with_figures(along_the_rules(basin, sequences, start))


def own_figures(basin: Basin, sequences: Sequences | None) -> PlannedFigures | None:
    """None unless each of these sequences has figures of its own."""
    return basin.figures and basin.figures.along(sequences)


def sequence_limits(
    basin: Basin, sequences: Sequences | None, kind: ModelKind
) -> dict[tuple[Any, ...], Any]:
    """Wherever a sequence's own limit differs from the mean: by its kind, sequence and index."""
    if not (kind.volumes_by_sequence and (own := own_figures(basin, sequences))):
        return {}
    network, limits = basin.network, {}
    real, mean = RealLimits(network, own.values), RealLimits(network, None)
    cells = list(product(network.names, range(1, network.periods + 1)))

    def differing(name: str, keys: Any, ours: Any, usual: Any) -> None:
        ours = np.broadcast_to(ours, (len(ours), len(keys), len(own.sequences)))
        for n, s in np.argwhere((ours != np.array(usual)).any(axis=0)).tolist():
            limits[name, own.sequences.labels[s], *keys[n]] = tuple(ours[:, n, s].tolist())

    every = np.arange(len(cells))
    differing("volume", cells, np.broadcast_arrays(*real.storage(every)), mean.storage(every))
    differing("target", cells, [real.rule_curve(every)], [mean.rule_curve(every)])
    differing("loss", cells, [own_losses(basin, own)], [[[0.0]]])
    if kind.flows_by_sequence:
        links, caps = np.arange(len(network.transfers)), np.arange(len(network.caps))
        sides = np.broadcast_arrays(*real.planned_links(links))
        differing("flow", network.transfers.keys, sides, mean.planned_links(links))
        differing(
            "group", cap_keys(basin), np.broadcast_arrays(*real.groups(caps)), mean.groups(caps)
        )
    return limits


def own_losses(basin: Basin, own: PlannedFigures) -> Array:
    """[flat reservoir and period, sequence]: what each loses beyond the network's numbers."""
    network, count = basin.network, len(own.sequences)
    by_period = [
        network.terms.loss_by_formulas(network.cells_in(t), own.opening[t], own.values[t])
        + np.zeros(count)
        for t in range(network.periods)
    ]
    return np.stack(by_period, axis=1).reshape(-1, count)


def cap_keys(basin: Basin) -> list[tuple[str, int, int, int]]:
    """For each of the network's caps: (group, first period, last period, row of limits.csv)."""
    row = {id(limit): number for number, limit in enumerate(basin.limits, 1)}
    return [(c.limit.group, c.first, c.last, row[id(c.limit)]) for c in basin.network.caps]
