"""Merging the periods of a block, so that a program does not grow with the number of periods.

Within a block, each reservoir's volume runs in a straight line between the block's ends. The rows
that say the same of each period are added up. Columns that then enter the rows alike become one.
Ramps, totals and a user's own rows are never added up, so they hold in every period ahead.
"""

from collections.abc import Iterable
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.formulation.blocks.shared import ours
from basinplan.formulation.instance_transforms import PERIOD_AT
from basinplan.policies.lookahead.timeline import Timeline
from basinplan.solving.program import Rows

_GROUP_ROWS = ("group_total", "group_ratio")
_ALONE = -1


class Merging:
    """A series is one variable or constraint, in one sequence and place, through the periods."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._compiled = timeline, timeline.compiled
        self._is_volume = self._compiled.marks("volume")
        # Sums of these tell columns apart. A tail row holds prices, which a block averages.
        self._mark = 1 + np.random.default_rng(0).random(len(self._compiled.program.rows))
        self._mark[self._compiled.rows("tail")] = 0

    @cached_property
    def _column_series(self) -> Array:
        compiled, count = self._compiled, len(self._timeline.sequences)
        series = np.full(len(compiled.program), _ALONE)
        for name, own in self._timeline.first.items():
            keys = islice(ours(compiled.instance)[name], len(own))
            number = _numbered(_without(key, PERIOD_AT[name]) for key in keys)
            in_each = (np.arange(count)[:, None] * (number.max(initial=0) + 1) + number).ravel()
            series[compiled.columns(name)] = series.max() + 1 + in_each
        if curved := compiled.program.curved:
            of_argument = series[curved.argument]
            series[curved.column] = np.where(
                of_argument == _ALONE, _ALONE, series.max() + 1 + of_argument
            )
        return series

    @cached_property
    def _row_series(self) -> tuple[Array, Array]:
        """Each row's series, and its period."""
        compiled, rows = self._compiled, self._compiled.program.rows
        series, period = np.full(len(rows), _ALONE), np.zeros(len(rows), int)
        # One constraint may stand for its copies in every sequence, so its key does not tell which.
        sequence, count = np.zeros(len(rows), int), len(self._timeline.sequences)
        np.maximum.at(sequence, rows.row, self._timeline.sequence[rows.column])
        for name, own in compiled.known_rows.items():
            keys = [compiled.constraints[row].index() for row in own.tolist()]
            if name in _GROUP_ROWS:  # a key ends with the first period, the last, and its row
                own = own[[key[-3] == key[-2] for key in keys]]
                keys, at = [_without(key, -3) for key in keys if key[-3] == key[-2]], -2
            elif name in PERIOD_AT and name not in ("flow_change", "same_share"):
                at = PERIOD_AT[name]
            else:
                continue
            place = _numbered(_without(key, at)[1:] for key in keys)
            series[own] = series.max() + 1 + place * count + sequence[own]
            period[own] = [key[at] - 1 for key in keys]
        # A ramp may have to start early to meet a limit on orders, so that limit stays in sight.
        is_tying = np.isin(rows.row, np.r_[compiled.rows("flow_change"), compiled.own_rows])
        is_tied = np.bincount(rows.column[is_tying], minlength=len(compiled.program)) > 0
        is_tied &= self._timeline.period >= 0
        series[rows.touching(is_tied) & ~rows.touching(~self._timeline.is_order)] = _ALONE
        return series, period

    def leading_rows(self, ends: Array) -> Array:
        """For each row, the one to which it is added. `ends` are the blocks' last periods."""
        if _is_in_full(ends):
            return np.arange(len(self._mark))
        series, period = self._row_series
        merges = (series != _ALONE) & (period > ends[0])
        block = np.searchsorted(ends, period[merges])
        return _first_alike(merges, series[merges] * len(ends) + block)

    def inner_volumes(self, ends: Array) -> Array:
        """True for the volumes that lie within a block."""
        is_inner = np.arange(self._timeline.network.periods + 1) > ends[0]
        is_inner[ends] = False
        return self._is_volume & is_inner[self._timeline.period]

    def between_ends(self, rows: Rows, ends: Array) -> Rows:
        """The rows with each inner volume written in terms of those at its block's ends."""
        is_inner = self.inner_volumes(ends)[rows.column]
        row, column, value = (each[is_inner] for each in (rows.row, rows.column, rows.value))
        period = self._timeline.period[column]
        block = np.searchsorted(ends, period)
        since, until = period - ends[block - 1], ends[block] - period
        return Rows.joined(
            rows.lower,
            rows.upper,
            (rows.row[~is_inner], rows.column[~is_inner], rows.value[~is_inner]),
            (row, column - since, value * until / (since + until)),
            (row, column + until, value * since / (since + until)),
        )

    def leading_columns(self, rows: Rows, ends: Array) -> Array:
        """For each column, the one whose value it takes. `rows` have been added up already."""
        program, period = self._compiled.program, self._timeline.period
        if _is_in_full(ends):
            return np.arange(len(program))
        merges = (self._column_series != _ALONE) & (period > ends[0]) & ~self._is_volume
        merges[program.integer] = False
        place = self._column_series[merges] * len(ends) + np.searchsorted(ends, period[merges])
        mark = np.bincount(rows.column, rows.value * self._mark[rows.row], len(program))

        def leaders() -> Array:
            # Single precision passes over the rounding of sums.
            digits = (mark[merges].astype(np.float32) + 0).view(np.uint32)
            return _first_alike(merges, place << 32 | digits)

        # A curve or a product merges only as far as what it is made of does.
        if curved := program.curved:
            mark[curved.argument] += curved.value(np.full(len(curved.column), 0.1))
            mark[curved.column] = leaders()[curved.argument]
        if products := program.products:
            factors = np.stack([products.held, products.free], axis=1)
            pairs = np.unique(leaders()[factors], axis=0, return_inverse=True)[1]
            mark[products.column] = pairs.ravel()
        return leaders()


def _is_in_full(ends: Array) -> bool:
    """Whether every block is one period, so that nothing merges."""
    return bool((np.diff(ends) == 1).all())


def _first_alike(merges: Array, keys: Array) -> Array:
    """Each item's own position, or for one that `merges`, that of the first with its key."""
    leader, merging = np.arange(len(merges)), np.flatnonzero(merges)
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    leader[merging] = merging[first][group]
    return leader


def _without(key: tuple[Any, ...], at: int) -> tuple[Any, ...]:
    return key[:at] + key[len(key) + at + 1 :]


def _numbered(keys: Iterable[tuple[Any, ...]]) -> Array:
    """The same number for the same key."""
    numbers: dict[tuple[Any, ...], int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)
