"""A basin's formulas, ready to be worked out in each period."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.dams import level_tables
from basinplan.basin.formulas.evaluation import Evaluator, evaluator
from basinplan.basin.formulas.functions import function_evaluator
from basinplan.basin.formulas.numbers import in_basin_units
from basinplan.basin.formulas.order import Dependencies, StageStep, Step, reached_from
from basinplan.basin.formulas.parser import (
    CALENDAR,
    NAME,
    NUMBER,
    PYTHON,
    READING,
    FormulaFault,
    Node,
    parse,
)
from basinplan.basin.formulas.timing import Timing
from basinplan.basin.rows import Description, Formula, names_of, summed_reservoirs
from basinplan.errors import bad_input

# Gives which stages are in force, as [stage, run], from the figures that are known so far.
StageRule = Callable[[Array], Array]


@dataclass(slots=True)
class _Now:
    """All that a formula can read. Arrays are [..., run]."""

    t: int
    volume: Array
    inflow: Array
    values: Array  # [figure]
    before: Array  # the memory as the period opens
    memory: Array  # as it is to be handed on
    stages: Array
    windows: list[Any]
    stage_rule: StageRule | None


class Formulas:
    """Its *figures* are the series and then the formulas.

    What it remembers is one array [item, run]: each formula's last value, then what each group
    last took, and then for each window how many periods it holds, and their values from the latest.
    """

    def __init__(self, basin: Description, network: Any, timing: Timing) -> None:
        self._basin, self._network, self.timing = basin, network, timing
        self.reads = reads = Dependencies(basin)
        self.names = (*(each.name for each in basin.series), *reads.names)
        self.index = {name: number for number, name in enumerate(self.names)}
        self.series_count, self.groups = len(basin.series), reads.read("taken")
        sizes = [
            len(reads.names),
            len(self.groups),
            *(int(w.parts[1].value[0]) for w in reads.windows),
        ]
        edges = np.cumsum([0, *sizes]).tolist()
        self.last_values, self.taken, *self.windows = map(slice, edges, edges[1:])
        self.first_memory = np.zeros((edges[-1], 1))
        for row in basin.formulas:
            if row.initial is not None:
                self.first_memory[self.index[row.name] - self.series_count] = row.initial
        self._steps: dict[Step, Callable[[_Now], None]] = {}
        self._by_period: dict[int, list[Callable[[_Now], None]]] = {}
        self._members: dict[int, tuple[Array, Array]] = {}
        if basin.memory is not None:
            self.first_memory[:, 0] = basin.memory

    def __len__(self) -> int:
        return len(self.names)

    def __getstate__(self) -> dict[str, Any]:
        """The steps are closures, which cannot be sent to a worker, and are soon made again."""
        return vars(self) | {"_steps": {}, "_by_period": {}}

    def read_state(self, names: set[str]) -> bool:
        """Whether any of these figures depends on how the basin has been operated."""
        reached = reached_from(names, self._basin.formulas)
        texts = {row.text for row in self._basin.formulas if row.name in reached}
        readings = {n.value[0] for text in texts for n in parse(text).walk() if n.kind == READING}
        return not readings.isdisjoint(("volume", "level", "taken"))

    @cached_property
    def memory_labels(self) -> list[str]:
        """A name for each item, by which it can be saved and found again."""
        labels = [f"previous[{name}]" for name in self.reads.names]
        labels += [f"taken[{group}]" for group in self.groups]
        for window, place in zip(self.reads.windows, self.windows, strict=True):
            tag = hashlib.sha256(
                ascii([(n.kind, n.value) for n in window.walk()]).encode()
            ).hexdigest()[:8]
            labels += [
                f"window {tag} {back or 'length'}" for back in range(place.stop - place.start)
            ]
        return labels

    def labelled(self, memory: Array) -> dict[str, float]:
        """One run's memory, without what is not a number."""
        items = zip(self.memory_labels, memory.tolist(), strict=True)
        return {label: value for label, value in items if np.isfinite(value)}

    def work_out(
        self,
        t: int,
        volume: Array,
        inflow: Array,
        series: Array | None,
        memory: Array | None,
        stage_rule: StageRule | None = None,
    ) -> tuple[Array, Array]:
        """The figures [figure, run] of the period with index t, and the memory after them.

        Args:
            t: The period, counted from 0.
            volume: [reservoir, run] as it opens.
            inflow: Likewise, in the period.
            series: [series, run], or None for their means.
            memory: None at the very start.
            stage_rule: Without one, every stage[...] is 0.
        """
        before = self.first_memory if memory is None else memory
        runs = max(volume.shape[1], inflow.shape[1], before.shape[1])
        values, after = np.empty((len(self), runs)), np.empty((len(before), runs))
        values[: self.series_count] = self.timing.series[:, t, None] if series is None else series
        values[self.series_count :], after[:] = before[self.last_values], before
        stages = np.zeros((self._network.stage_count, runs))
        now = _Now(
            t, volume, inflow, values, before, after, stages, [0] * len(self.windows), stage_rule
        )
        with np.errstate(all="ignore"):
            for step in self._steps_in(t):
                step(now)
        after[self.last_values] = values[self.series_count :]
        return values, after

    def note_taken(self, memory: Array, t: int, delivered: Array, flow: Array) -> None:
        """Write into the memory what each group took of the period's orders [entry, run]."""
        if self.groups:
            users, links = self._members.get(t) or self._members.setdefault(t, self._members_in(t))
            memory[self.taken] = users @ delivered + links @ flow

    def _members_in(self, t: int) -> tuple[Array, Array]:
        """[group, entry of the period], for releases and for flows."""
        users, links = (
            np.array(
                [
                    [group in names_of(kind.rows[n]) for n in kind.in_period(t)]
                    for group in self.groups
                ],
                float,
            )
            for kind in (self._network.releases, self._network.transfers)
        )
        return users, links

    def _steps_in(self, t: int) -> list[Callable[[_Now], None]]:
        if t not in self._by_period:
            order = self.reads.order(int(self.timing.period[t]), self.reads.watchers_in(t + 1))
            for step in order:
                if step not in self._steps:
                    self._steps[step] = self._step(step)
            self._by_period[t] = [self._steps[step] for step in order]
        return self._by_period[t]

    def _step(self, step: Step) -> Callable[[_Now], None]:
        if isinstance(step, Formula):
            return self._formula_step(step)
        return self._stage_step(step) if isinstance(step, StageStep) else self._window_step(step)

    def _formula_step(self, row: Formula) -> Callable[[_Now], None]:
        number, tree = self.index[row.name], parse(row.text)
        value = (function_evaluator if tree.kind == PYTHON else evaluator)(tree, self._leaf)

        def step(now: _Now) -> None:
            try:
                now.values[number] = value(now)
            except FormulaFault as fault:  # only a Python function can fail here
                message = f"for {row.name} in period {self.timing.period[now.t]}, {fault.message}"
                raise bad_input(message, fault.remedy, *row.place) from fault

        return step

    def _stage_step(self, stage: StageStep) -> Callable[[_Now], None]:
        names = self._basin.stage_names
        number = names.index(stage.name) if stage.name in names else None

        def step(now: _Now) -> None:
            if now.stage_rule and number is not None:
                now.stages[number] = now.stage_rule(now.values)[number]

        return step

    def _window_step(self, window: Node) -> Callable[[_Now], None]:
        number, value = self.reads.windows.index(window), evaluator(window.parts[0], self._leaf)
        place, is_mean = self.windows[number], window.value == "MEAN_LAST"

        def step(now: _Now) -> None:
            before, after, latest = now.before[place], now.memory[place], value(now)
            total = latest + before[1:].sum(axis=0)
            now.windows[number] = total / (before[0] + 1) if is_mean else total
            after[0] = np.minimum(before[0] + 1, len(before) - 1)
            after[1:2], after[2:] = latest, before[1:-1]

        return step

    def _leaf(self, node: Node) -> Evaluator:
        if node.is_window:
            number = self.reads.windows.index(node)
            return lambda now: now.windows[number]
        if node.kind == NAME:
            number = self.index[node.value]
            return lambda now: now.values[number]
        if node.kind == NUMBER:
            size, per = in_basin_units(node, self._basin.settings)
            lasts = {"day": self.timing.days, "month": self.timing.months}.get(per)
            return (lambda now: size) if lasts is None else (lambda now: size * lasts[now.t])
        if node.kind == CALENDAR:
            by_period = getattr(self.timing, node.value).astype(float)
            return lambda now: by_period[now.t]
        return self._reading(*node.value)

    def _reading(self, kind: str, name: str) -> Evaluator:
        index, stages = self._network.index, self._basin.stage_names
        if kind in ("previous", "taken"):
            item = (
                self.taken.start + self.groups.index(name)
                if kind == "taken"
                else self.reads.names.index(name)
            )
            return lambda now: now.before[item]
        if kind == "stage":  # a basin that was made for a plan has no stages left
            return (
                (lambda now: now.stages[stages.index(name)])
                if name in stages
                else (lambda now: 0.0)
            )
        if kind == "level":
            table = level_tables(self._basin.areas)[name]
            return lambda now: table.at(now.volume[index[name]])
        summed = [index[each] for each in summed_reservoirs(name, index)]
        if len(summed) == 1:
            return lambda now: getattr(now, kind)[summed[0]]
        return lambda now: getattr(now, kind)[summed].sum(axis=0)
