"""What the formulas and the drought stages come to as a period opens."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.terms.term import Readings
from basinplan.errors import InputError, bad_input
from basinplan.simulation.state import State


class Conditions(NamedTuple):
    """Each is [..., run]. Those of formulas are None in a basin that has none."""

    figures: Array | None
    memory: Array | None  # to hand on, once what was taken has been noted in it
    ages: Array | None  # [stage], as DroughtStages has them; None where stages are not heeded

    def readings(self, volume: Array) -> Readings:
        return Readings(volume, None if self.ages is None else self.ages > 0, self.figures)


def conditions(
    basin: Basin,
    state: State,
    inflow: Array,
    heeds_stages: bool = True,
    levels: tuple[Array, Array] | None = None,
) -> Conditions:
    """From the state and this period's inflow [reservoir, run]. `levels` are as for the stages."""
    t, formulas = state.period, basin.network.formulas

    def ages(figures: Array | None) -> Array:
        return basin.drought_stages.ages(t, state.volume, state.stages, levels, figures)

    figures = memory = None
    if len(formulas):
        rule = (lambda known: ages(known) > 0) if heeds_stages else None
        figures, memory = formulas.work_out(
            t, state.volume, inflow, state.series, state.memory, rule
        )
    return Conditions(figures, memory, ages(figures) if heeds_stages else None)


def figures_ahead(
    basin: Basin, state: State, inflow: Array, now: Conditions, steps: range
) -> Array | None:
    """As Readings holds them, if volumes, inflow and stages stay and each series is its mean."""
    if now.figures is None or now.ages is None or len(steps) == 1:
        return None
    figures, memory, in_force = [now.figures], now.memory, now.ages > 0
    for step in steps[1:]:
        later, memory = basin.network.formulas.work_out(
            step % basin.periods, state.volume, inflow, None, memory, lambda _: in_force
        )
        figures.append(np.where(np.isfinite(later), later, figures[-1]))
    ahead = np.empty((basin.periods, *now.figures.shape))
    for step, each in reversed(list(zip(steps, figures, strict=True))):  # they may go right round
        ahead[step % basin.periods] = each
    return ahead


def usual_conditions(basin: Basin, state: State) -> Conditions:
    """Before the period's inflow is known, which is then taken to be its mean."""
    return conditions(basin, state, basin.distributions.mean[:, state.period, None])


def stages_in_doubt(basin: Basin, state: State) -> list[str]:
    """Those that would be in force now if they had been before, but otherwise not."""
    stages = basin.drought_stages
    # A season's start is taken to owe nothing to a stage's least length.
    before = np.ones_like(stages.at_least) if state.period else stages.at_least
    fresh, carried = (
        usual_conditions(basin, replace(state, stages=ages)).ages for ages in (0 * before, before)
    )
    assert fresh is not None and carried is not None
    return [stages.names[n] for n in np.flatnonzero((carried > 0) & (fresh == 0))]


def not_finite(basin: Basin, figures: Array, t: int, when: str) -> InputError:
    """The error for one run's figures in the period with index t, of which some are no numbers."""
    formulas = basin.network.formulas
    rows = formulas.reads.rows_in(period := int(formulas.timing.period[t]))
    order = formulas.reads.order(period, formulas.reads.watchers_in(t + 1))
    # The first to be worked out is the cause, and the others only read it.
    faulty = [row for row in rows.values() if not np.isfinite(figures[formulas.index[row.name]])]
    row = min(faulty, key=order.index)
    remedy = "Look for a division by 0 or a root of a negative number, and guard it with IF or MAX."
    return bad_input(f"{row.name} is not a finite number {when}", remedy, *row.place)
