"""A whole season's equations, from the models' own blocks. Each period's program is cut from it."""

import math
import random
from functools import lru_cache
from typing import Any

import numpy as np

from basinplan.arrays import Array, paused_collection, positions_by
from basinplan.basin.changes import (
    with_sources_open,
    without_dam_works,
    without_formulas,
    wrapped_round,
)
from basinplan.basin.network import Network
from basinplan.basin.real_years import RealYear
from basinplan.basin.requests import Requests
from basinplan.basin.rows import Limit, link_label, user_label
from basinplan.basin.scales import typical_scales
from basinplan.basin.terms.term import Target
from basinplan.formulation.blocks.shared import ours
from basinplan.formulation.data import ModelInput
from basinplan.formulation.instance_transforms import pass_on_overflow
from basinplan.formulation.kinds import DETERMINISTIC
from basinplan.formulation.reference import reference_model
from basinplan.planning.compiling import compile_model
from basinplan.planning.edits.comparison import unscaled
from basinplan.planning.edits.model_file import ModelFile
from basinplan.policies.rules.alike_periods import first_alike, periods_stand_alone
from basinplan.policies.rules.own_limits import own_limits_in
from basinplan.policies.rules.season_index import KINDS, Carried, SeasonIndex, SeasonLimit
from basinplan.simulation.under_rules.causes import limited_groups

_COLUMNS = (*KINDS, "below_target")
_ROWS = ("balance", "availability", "flow_change", "rule_curve")


class SeasonProgram:
    """The equations reach from one period before the season to `reach` periods after it, so that
    every period has a past and can look ahead. *Step* t of them is the season's period t.

    Of periods that are alike, only the first is written. `alike` gives that one for each period.

    `program` is in the basin's units. `slot` gives each of its columns' place in the season.
    """

    def __init__(self, year: RealYear, file: ModelFile, is_followed: bool) -> None:
        self.year, self.basin, self.is_followed = year, year.basin, is_followed
        basin, self.network = year.basin, year.basin.network
        self.reach, self.slots = longest_travel_time(basin.network), SeasonIndex(basin)
        own = own_limits_in(year, file, is_followed)
        self.stands_alone = periods_stand_alone(basin) and not own
        self.alike = first_alike(basin) if self.stands_alone else np.arange(basin.periods)
        self._steps = np.r_[-1, np.unique(self.alike), basin.periods + np.arange(self.reach)]
        # Heads, outlets and formulas differ from run to run, so they come in through its bounds.
        plain = without_formulas(without_dam_works(with_sources_open(basin)))
        wrapped = wrapped_round(plain, self._steps)
        model_input = ModelInput(wrapped, wrapped.distributions, needs_prices=False)
        with paused_collection():
            instance = reference_model(DETERMINISTIC).create_instance(model_input)
            pass_on_overflow(instance)
            self.compiled = compile_model(instance)
        self.program = unscaled(self.compiled)
        self.scale, self.money = typical_scales(plain if basin.figure_names else basin)
        self._entries = positions_by(self.program.rows.row, len(self.program.rows))
        self._place_columns(ours(instance))
        self._place_rows()
        self.to_usual_length = np.ones(len(self.program))  # turns each column into a rate
        flows = self.compiled.columns("flow")
        self.to_usual_length[flows] /= year.stretch[self.slots.period[self.slot[flows]]]
        self.limits = [*self._group_limits(), *own]
        self.limits_in: list[list[int]] = [[] for _ in range(basin.periods)]
        for number, limit in enumerate(self.limits):
            for t in {*self.slots.period[limit.slots].tolist(), limit.last % basin.periods}:
                self.limits_in[t].append(number)
        network, self.requests = self.network, Requests(self.network)
        self.has_least_volume = (network.lower > network.dead[:, None]) | network.is_named(
            Target.STORAGE_MINIMUM
        )
        self.has_least_flow = (network.open_minimum > 0) | network.is_named(Target.LINK_MINIMUM)
        self.has_least_delivery = np.array(
            [bool(row.minimum) for row in network.releases.rows], bool
        )
        self.labels = self._labels()

    def _place_columns(self, components: dict[str, Any]) -> None:
        network, width = self.network, len(self.program)
        self.step, self.slot = np.full((2, width), -1)
        self.lots = np.zeros(width)  # a number from 0 to 1, drawn for each column by its names
        self._columns: dict[str, dict[int, Array]] = {}
        for name in _COLUMNS:
            columns, keys = self.compiled.columns(name), list(components[name])
            self.step[columns] = steps = [self.step_of(key[-1]) for key in keys]
            if name in KINDS:
                self.lots[columns] = [_lot(name, key[:-1]) for key in keys]
                places = self._places(name)
                self.slot[columns] = [
                    self.slots.first[name] + places[key[:-1]][step % network.periods]
                    for key, step in zip(keys, steps, strict=True)
                ]
            # With periods left out, the model may list its users and links in another order.
            columns = columns[np.argsort(self.slot[columns], kind="stable")]
            self._columns[name] = self._by_step(columns, self.step[columns])

    def _places(self, name: str) -> dict[tuple[str, ...], Array]:
        """For each user, link or reservoir, its entry or cell in each period."""
        network = self.network
        if name in ("release", "flow"):
            entries = network.releases if name == "release" else network.transfers
            return dict(zip(entries.names, entries.by_name, strict=True))
        cells = np.arange(network.capacity.size).reshape(network.shape)
        return {(reservoir,): cells[n] for reservoir, n in network.index.items()}

    def _place_rows(self) -> None:
        self._rows: dict[str, dict[int, Array]] = {}
        for name in _ROWS:
            rows = self.compiled.rows(name)
            steps = np.array([self.step_of(self.key(row)[-1]) for row in rows], int)
            self._rows[name] = self._by_step(rows, steps)

    def _by_step(self, items: Array, steps: Array) -> dict[int, Array]:
        parts = positions_by(np.searchsorted(self._steps, steps), len(self._steps))
        return {step: items[part] for step, part in zip(self._steps.tolist(), parts, strict=True)}

    def step_of(self, period: int) -> int:
        """The step that has this number among the periods of the Pyomo model."""
        return int(self._steps[period - 1])

    def key(self, row: int) -> tuple[Any, ...]:
        """The row's index in its Pyomo constraint."""
        return self.compiled.constraints[row].index()

    def columns(self, name: str, steps: range) -> Array:
        return np.concatenate([self._columns[name][step] for step in steps])

    def rows(self, name: str, steps: range) -> Array:
        return np.concatenate([self._rows[name][step] for step in steps])

    def terms(self, rows: Array) -> tuple[Array, Array, Array]:
        """Each entry of these rows, as its position among them, its column and its value."""
        parts = [self._entries[row] for row in rows]
        entries, matrix = np.concatenate([np.zeros(0, int), *parts]), self.program.rows
        position = np.repeat(np.arange(len(rows)), np.array([len(part) for part in parts], int))
        return position, matrix.column[entries], matrix.value[entries]

    def _group_limits(self) -> list[SeasonLimit]:
        limits, matrix, groups = [], self.program.rows, limited_groups(self.basin)
        caps, named = self.network.caps, np.concatenate(self.network.caps_by_formula).tolist()
        by_formula = {(id(caps[n].limit), caps[n].last): n for n in named}
        for row in self.compiled.rows("group_total"):
            _, columns, weights = self.terms(np.array([row]))
            group, _, period, number = self.key(row)
            sides, last = (float(matrix.lower[row]), float(matrix.upper[row])), self.step_of(period)
            label = f"the minimum of group {group}"
            limit = SeasonLimit(label, self.slot[columns], weights, *sides, last)
            stated = self.basin.limits[number - 1]
            limit = limit._replace(
                group=groups.index(group), cap=by_formula.get((id(stated), last + 1))
            )
            limits.append(self._across_seasons(limit, stated))
        for row in self.compiled.rows("group_ratio"):
            _, columns, weights = self.terms(np.array([row]))
            side, group, _, period, number = self.key(row)
            sides, last = (float(matrix.lower[row]), float(matrix.upper[row])), self.step_of(period)
            stated = self.basin.limits[number - 1]
            label = f"the {side} ratio of group {group} to {stated.per}"
            limit = SeasonLimit(label, self.slot[columns], weights, *sides, last, is_ratio=True)
            limits.append(self._across_seasons(limit, stated, getattr(stated, side)))
        return limits

    def _across_seasons(
        self, limit: SeasonLimit, stated: Limit, multiple: float = 0
    ) -> SeasonLimit:
        """One that the season's end cuts was written for the whole season, and is narrowed here."""
        for number, (ending, starting) in enumerate(self.network.cut_limits):
            if ending.limit is stated:
                period = self.slots.period[limit.slots] + 1
                is_inside = (period <= ending.last) | (period >= starting.first)
                return limit._replace(
                    slots=limit.slots[is_inside],
                    weights=limit.weights[is_inside],
                    last=ending.last - 1 + self.network.periods,
                    renewal=starting.first - 1,
                    carried=Carried(number, multiple, 0.0 if stated.per else starting.minimum),
                )
        return limit

    def _labels(self) -> dict[str, int]:
        """A number for each limit that may have to give."""
        network, basin = self.network, self.basin
        kept = np.flatnonzero(self.has_least_volume.any(axis=1))
        labels = [limit.label for limit in self.limits if limit.is_own]
        labels += [ramp_label(row.key) for row in basin.links if row.ramp < np.inf]
        labels += [storage_label(network.names[n]) for n in kept]
        labels += [limit.label for limit in self.limits if limit.lower > 0 or limit.is_ratio]
        labels += [flow_label(row.key) for row in basin.links if row.minimum and not row.priority]
        labels += [release_label(row.key) for row in basin.demands if row.minimum]
        return {label: number for number, label in enumerate(dict.fromkeys(labels))}


@lru_cache(maxsize=10_000)
def _lot(kind: str, names: tuple[str, ...]) -> float:
    return random.Random(ascii((kind, names))).random()


def ramp_label(key: tuple[Any, ...]) -> str:
    return f"the ramp of {link_label(*key[:3])}"


def storage_label(reservoir: str) -> str:
    return f"the minimum storage of {reservoir}"


def flow_label(key: tuple[Any, ...]) -> str:
    return f"the minimum flow of {link_label(*key[:3])}"


def release_label(key: tuple[Any, ...]) -> str:
    return f"the minimum of {user_label(*key[:2])}"


def longest_travel_time(network: Network) -> int:
    """The most periods that water takes along a chain of links, without going round a loop.

    The delays are summed before they are rounded up, so a chain of short ones looks little ahead.
    """
    arrives = network.target >= 0
    if not network.delay[arrives].any():
        return 0
    spills, returns, count = (
        np.flatnonzero(network.spill_to >= 0),
        network.returns,
        len(network.names) + 1,  # the last stands for outside
    )
    source = np.r_[
        network.transfers.source[arrives], spills, network.releases.source[returns.entry]
    ]
    target = np.r_[network.target[arrives], network.spill_to[spills], returns.reservoir]
    time = np.zeros(len(source))
    time[: arrives.sum()] = network.delay[arrives]

    # Floyd and Warshall's method gives the quickest way between any two, and so finds the loops.
    quickest = np.where(np.eye(count, dtype=bool), 0, np.inf)
    np.minimum.at(quickest, (source, target), time)
    for middle in range(count):
        np.minimum(quickest, quickest[:, middle, None] + quickest[middle], out=quickest)
    outside_loops = np.where(np.isfinite(quickest[target, source]), 0, time)
    farthest = np.zeros(count)
    for _ in range(count):
        np.maximum.at(farthest, target, farthest[source] + outside_loops)
    longest = max(farthest.max(), time.max(), quickest[np.isfinite(quickest)].max())
    return max(math.ceil(round(longest, 9)), 1)
