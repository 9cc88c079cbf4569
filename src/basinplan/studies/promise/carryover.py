"""Deriving carry-over curves: a tier is worth what its water would earn next season."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.date_notes import shared_limit_notes
from basinplan.basin.rows import Carryover
from basinplan.basin.schema import CARRYOVER
from basinplan.errors import bad_input
from basinplan.files.read import PathLike
from basinplan.files.table_edit import check_replaceable, replace_table
from basinplan.frames import DataFrame, data_frame
from basinplan.planning.options import Options, PlanOptions, lists_options, prepare
from basinplan.policies.choice import check_options
from basinplan.policies.method import Method
from basinplan.policies.methods import all_methods
from basinplan.progress import stage
from basinplan.studies.promise.opening_values import OpeningValues

DISCOUNT = 0.97
TIERS = 6
_MOST_ROUNDS = 30
_SETTLED = 0.005  # of the highest value
_UNDAMPED_ROUNDS = 12


@dataclass(frozen=True)
class CarryoverCurves:
    """What water left in store is worth.

    Attributes:
        basin: The Basin with these curves.
        table: A DataFrame of each reservoir's tiers.
        settled: Whether the curves stopped changing from one round to the next.
        notes: What was assumed, and what bounded the work.
        summary: Call it for the dict that `--json` prints.
    """

    basin: Basin
    discount: float
    rounds: int
    change: float  # the most that a tier moved in the last round, as a share of the highest value
    notes: tuple[str, ...] = ()

    @property
    def settled(self) -> bool:
        return self.change <= _SETTLED

    @property
    def table(self) -> DataFrame:
        return data_frame(self.summary()["curves"])

    def summary(self) -> dict[str, Any]:
        return {
            "settled": self.settled,
            "rounds": self.rounds,
            "last_change": self.change,
            "discount": self.discount,
            "curves": [
                dict(zip(CARRYOVER.columns, row.cells(), strict=True))
                for row in self.basin.carryover
            ],
            "notes": list(self.notes),
            "warnings": [*self.basin.input_warnings, *shared_limit_notes(self.basin)],
            **self.basin.inflow_used.fields(),
        }


@lists_options
def carryover(
    basin: Basin | PathLike,
    *,
    discount: float = DISCOUNT,
    write: bool = False,
    force: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **options: Unpack[Options],
) -> CarryoverCurves:
    """Derive what water left in store is worth.

    Args:
        basin: A Basin, or the path to one.
        discount: What a unit of next season's profit is worth now.
        write: Whether to put the curves in the basin's files.
        force: Whether to replace any curves that are there.
        progress: Called with the rounds done, and the most that there may be.
        **options: The options of `plan` that the scenario method takes.
    """
    basin, chosen = prepare(basin, options)
    check_options([curve_method(chosen)], chosen)
    if write:
        if not basin.home:
            raise bad_input("this basin was not read from a file", "Use write_basin on the result.")
        check_replaceable(basin.files[0], CARRYOVER, force)
    with stage(f"Deriving curves, in at most {_MOST_ROUNDS} rounds", _MOST_ROUNDS) as show:

        def after_round(done: int, most: int) -> None:
            show(done)
            if progress:
                progress(done, most)

        curves = derive_curves(basin, chosen, discount, after_round)
    if write:
        replace_table(
            basin.files[0], CARRYOVER, [row.cells() for row in curves.basin.carryover], force
        )
    return curves


def curve_method(options: PlanOptions) -> Method:
    """The first method that plans on sequences, or the first such that has a user's model file."""
    methods = [method for method in all_methods() if method.kind.volumes_by_sequence]
    return next((m for m in methods if m.is_modelled_in(options)), methods[0])


def derive_curves(
    basin: Basin,
    options: PlanOptions,
    discount: float = DISCOUNT,
    progress: Callable[[int, int], None] | None = None,
) -> CarryoverCurves:
    if not 0 < discount <= 1:
        raise bad_input(
            f"--discount cannot be {discount}", "Use above 0 and up to 1, such as 0.97."
        )
    network, notes = basin.network, list(basin.inflow_used.notes)
    least, most = network.lower[:, -1], network.capacity[:, -1]
    stores = np.flatnonzero(most > least)
    if not len(stores):
        raise bad_input(
            "no reservoir can hold water at the end of the season", "It needs no curves."
        )
    if not basin.is_a_year:
        notes.append(
            "The season is not known to be a year. The curves take it that the same season "
            "follows at once."
        )
    edges = least[:, None] + np.outer(most - least, np.linspace(0, 1, TIERS + 1))
    middles = ((edges[:, 1:] + edges[:, :-1]) / 2).T

    def with_curves(values: Array) -> Basin:
        rows = (
            Carryover(
                network.names[n], float(f"{edges[n, k + 1]:.10g}"), float(f"{values[n, k]:.6g}")
            )
            for n in stores
            for k in range(TIERS)
        )
        return replace(basin, carryover=tuple(rows))

    values, change = np.zeros((len(least), TIERS)), np.inf
    opening_values = OpeningValues(with_curves(values), middles, curve_method(options), options)
    for done in range(1, _MOST_ROUNDS + 1):
        worth = opening_values.under(with_curves(values))
        worth = np.maximum(discount * worth.T, 0)
        if network.turbines.price.any():
            worth = _pooled(worth)
        falling = np.minimum.accumulate(worth, axis=1)
        # Duals move in steps, so late rounds are averaged lest they swing between two.
        step = (falling - values) / max(1, (done - _UNDAMPED_ROUNDS) / 2 + 1)
        change = float(np.abs(falling - values)[stores].max() / (falling[stores].max() or 1))
        values += step
        if progress:
            progress(_MOST_ROUNDS if change <= _SETTLED else done, _MOST_ROUNDS)
        if change <= _SETTLED:
            break
    return CarryoverCurves(with_curves(values), discount, done, change, tuple(notes))


def _pooled(values: Array) -> Array:
    """Each row made to fall, by giving tiers that rise their mean (isotonic regression).

    With head, water is often worth more in a fuller lake. A curve must be concave, and to cut
    every tier down to the lowest would lose that worth.
    """
    pooled = values.copy()
    for row in pooled:
        first = 0
        while first < len(row):
            means = np.cumsum(row[first:]) / np.arange(1, len(row) - first + 1)
            after = first + int(means.argmax()) + 1
            row[first:after], first = means.max(), after
    return pooled
