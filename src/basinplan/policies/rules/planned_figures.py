"""A program needs numbers beforehand, so it takes each formula along a run of the rules."""

from dataclasses import replace

import numpy as np

from basinplan.basin.basin import Basin
from basinplan.basin.changes import with_limits_in_shares, without_stages
from basinplan.basin.formulas.cells import PlannedFigures
from basinplan.basin.inflow.distributions import Sequences
from basinplan.planning.options import PlanOptions
from basinplan.policies.rules.policy import Rules
from basinplan.simulation.conditions import not_finite
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.physics import Physics
from basinplan.simulation.state import State
from basinplan.simulation.trace import TraceRecorder


def along_the_rules(
    basin: Basin, sequences: Sequences, start: State | None = None
) -> PlannedFigures:
    """With no stage in force, as plans ignore those. Periods before any `start` repeat it."""
    plain = with_limits_in_shares(without_stages(basin.with_figures(None)))
    network, recorder = plain.network, TraceRecorder()
    policy = Rules(plain, PlanOptions())
    start = replace(start or State.opening(network), stages=None)
    physics = Physics(plain, buys=False, checks_figures=False)
    seasons = sequences.from_period(start.period).with_series.T
    simulate([Trial(policy, physics, [recorder], start)], seasons, np.ones(len(sequences)))
    volume, values = recorder.trace.volume, recorder.trace.figures
    assert values is not None
    for t, number in np.argwhere(~np.isfinite(values).all(axis=1))[:1].tolist():
        period = t + start.period
        when = f"in period {basin.period_names[period]} of {sequences.labels[number]}"
        raise not_finite(plain, values[t, :, number], period, when)
    opening = np.concatenate([np.zeros_like(volume[:1]) + start.volume, volume[:-1]])
    periods = np.maximum(np.arange(basin.periods) - start.period, 0)
    return PlannedFigures(values[periods], opening[periods], sequences)
