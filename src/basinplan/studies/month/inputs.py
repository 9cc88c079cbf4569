"""Where the season stands today: volumes, drought stages, the plan so far, and what may come."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from basinplan import limits
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.looking_ahead import Ahead, ahead_from
from basinplan.basin.validation.plausibility import implausible_readings
from basinplan.errors import bad_input, listing, suggest
from basinplan.files.read import PathLike
from basinplan.files.tables.period_cells import read_period
from basinplan.files.volumes import (
    NONE,
    Observed,
    SoFar,
    read_inflow,
    read_season_so_far,
    read_volumes,
)
from basinplan.planning.options import PlanOptions, prepare
from basinplan.planning.plan import Plan
from basinplan.saved_plans.reading import SavedPlan
from basinplan.saved_plans.remembered import Provenance, read_as_made, reopen
from basinplan.simulation.conditions import stages_in_doubt, usual_conditions
from basinplan.simulation.state import State
from basinplan.studies.month.logged_start import logged_start
from basinplan.studies.month.recalling import recalled, series_this_season

StageNames = Iterable[str] | str | None


@dataclass(frozen=True)
class MidseasonInputs:
    as_read: Basin
    ahead: Ahead
    observed: State  # the volumes and the stages, with nothing of the past
    options: PlanOptions
    given: Mapping[str, Any]  # the options that the user stated
    saved: SavedPlan | None  # the plan that has been followed, if one was named
    memory: Provenance | None
    inflow: Array | None  # [reservoir] in the coming period, if it is known
    input_doubts: list[str]  # warnings about that and the volumes
    stage_doubts: list[str]  # warnings for whatever heeds the stages
    notes: list[str]  # on what was taken from the log

    @property
    def basin(self) -> Basin:
        """The whole season, with the inflow to look ahead on."""
        return self.ahead.basin

    @property
    def t(self) -> int:
        """The coming period, counted from 0."""
        return self.observed.period

    def to_come(self, seasons: Array) -> Array:
        """These [season, reservoir, period] from today on, with the coming inflow if known."""
        rest, count = seasons[:, :, self.t :].copy(), len(self.basin.reservoirs)
        if self.inflow is not None:
            rest[:, :count, 0] = self.inflow
            if rest.shape[1] > count:  # orders that know the period must meet the same series in it
                rest[:, count:, 0] = series_this_season(self.as_read, self.t)[:, self.t]
        return rest

    def after(self, followed: Plan | SavedPlan) -> State:
        """The state today, if this plan has been followed until now."""
        state = followed.state_at(self.t, self.observed.volume[:, 0])
        return replace(state, stages=self.observed.stages, memory=self.observed.memory)


def read_midseason_inputs(
    basin: Basin | PathLike,
    from_period: int | str | None,
    volumes: Observed | None,
    inflow: Observed | None,
    followed: Plan | PathLike | None,
    observed: SoFar | None,
    in_force: StageNames,
    options: Mapping[str, Any],
    periods: int = 0,
) -> MidseasonInputs:
    """Read what `replan` and `outlook` are given. `periods` to come may outrun the season."""
    opened = memory = saved = None
    if followed is None:
        as_read, chosen = prepare(basin, options)
    else:
        opened, as_read, chosen, memory = reopen(followed, basin, options)
    t = None if from_period is None else read_period(from_period, as_read.settings) - 1
    notes, doubts = list[str](), list[str]()
    if t is None or volumes is None:
        t, opening, note, doubts = logged_start(as_read, t, needs_volumes=volumes is None)
        notes.append(note)
    _check_reach(as_read, t, periods)
    if volumes is not None:
        opening = read_volumes(volumes, as_read)
    state = State.observed(as_read.network, t, opening)
    so_far = None if observed is None else read_season_so_far(observed, as_read, t)
    ahead = ahead_from(as_read, t, chosen.no_forecast, so_far, t + periods)
    if opened:
        saved = read_as_made(opened, ahead.basin, chosen)
    state.memory, guesses = recalled(as_read, state, so_far, saved)
    state.stages, stage_doubts = _stages(as_read, state, in_force, saved)
    seen = None if inflow is None else read_inflow(inflow, ahead.basin, t)
    unlike = implausible_readings(as_read.resolved, state.volume[:, 0], seen)
    doubts += [*unlike, *guesses]
    return MidseasonInputs(
        as_read, ahead, state, chosen, options, saved, memory, seen, doubts, stage_doubts, notes
    )


def _check_reach(basin: Basin, t: int, periods: int) -> None:
    """Past this season, it takes years that follow one another."""
    if periods <= (left := basin.periods - t):
        return
    remedy = f"Use up to {left}."
    if not basin.is_a_year:
        reason = "the season is not a whole, dated year, so nothing says what follows it"
    elif basin.sequences and basin.sequences.span is None:
        reason, remedy = "the scenarios end with the season", f"{remedy} Or add history.csv."
    elif periods > (most := limits.OUTLOOK_YEARS * basin.periods):
        reason, remedy = "an outlook runs up to two years", f"Use up to {most}."
    else:
        return
    raise bad_input(f"--periods cannot be {periods}, as {reason}", remedy)


def _stages(
    basin: Basin, state: State, in_force: StageNames, saved: SavedPlan | None
) -> tuple[Array | None, list[str]]:
    """The stages that have been declared, if they are known, and what is doubtful about them."""
    stages, carried = basin.drought_stages, None
    if saved and saved.start.stages is not None and 0 <= state.period - saved.start.period <= 1:
        carried = saved.start.stages
        if state.period == saved.start.period:  # the same period is decided again
            carried = carried - (carried > 1)
    if in_force is not None:
        declared = _named(basin, in_force) * (1 if carried is None else np.maximum(carried, 1))
        lifted = declared * (usual_conditions(basin, replace(state, stages=declared)).ages == 0)
        doubts = [
            f"Storage is above the level at which {stages.names[n]} ends, so it is lifted now."
            for n in np.flatnonzero(lifted)
        ]
        return declared, doubts + [
            f"{stages.names[n]} was taken to have been declared a period ago, so it stays for at "
            f"least {stages.at_least[n, 0] - 1} more. A saved month would carry its real age."
            for n in np.flatnonzero(declared * (stages.at_least > 1) * (carried is None))
        ]
    if carried is not None:
        return carried, []
    doubts = []
    for name in stages_in_doubt(basin, state):
        reason = f"Storage lies between the levels at which {name} starts and ends."
        if stages.at_least[stages.names.index(name), 0] > 1:
            reason = f"{name} may have been declared too lately to end yet."
        doubts.append(
            f"{reason} It was taken not to be in force. Name the stages that are with --in-force, "
            "or give --in-force none."
        )
    return None, doubts


def _named(basin: Basin, in_force: Iterable[str] | str) -> Array:
    """[stage, 1]. Names are matched whatever their case, unless that tells two stages apart."""
    names = basin.drought_stages.names
    folded = {name.casefold(): name for name in names}
    given = [name.strip() for name in ([in_force] if isinstance(in_force, str) else in_force)]
    given = [name if name in names else folded.get(name.casefold(), name) for name in given]
    if given != [NONE] and (unknown := [name for name in given if name not in names]):
        remedy = suggest(unknown[0], names) if names else "Add stages.csv, or drop --in-force."
        raise bad_input(f"the basin has no drought stage {listing(map(repr, unknown))}", remedy)
    return np.array([name in given for name in names], bool)[:, None]
