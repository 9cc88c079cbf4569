"""How often the rest of a season falls outside the outlook's band, with each year left out."""

from pathlib import Path

import numpy as np

import basinplan
from basinplan.basin.changes import with_sequences
from basinplan.basin.inflow.distributions import Distributions, Sequences
from basinplan.basin.inflow.looking_ahead import ahead_from
from basinplan.errors import bad_input
from basinplan.reporting.text import layout

_DRY = 1 / 3  # the share of years that count as having had a dry start


def run(paths: list[Path], periods_over: list[int]) -> None:
    for over in periods_over:
        counts = np.array([misses(basinplan.read_basin(path), over) for path in paths])
        names = [*(path.name for path in paths), "all"]
        rows = [[name, *row] for name, row in zip(names, [*counts, counts.sum(0)], strict=True)]
        header = ["basin", "dry starts", "under p10: record", "scaled", "years"]
        header += ["under p10: record", "scaled", "over p90: record", "scaled"]
        print(layout(f"The rest of the season, after {over} periods", header, rows), end="\n\n")


def misses(basin: basinplan.Basin, over: int) -> list[int]:
    """The row for one record. Each year's band comes from the other years alone."""
    years = basin.sequences
    if years is None or not 0 < over < basin.periods:
        raise bad_input("this needs a record, and periods on both sides", "Check --after.")
    is_under, is_over = np.zeros((2, 2, len(years)), bool)
    for year, inflow in enumerate(years.inflow):
        others = with_sequences(basin, years.subset(years.apart_from(year)))
        for way, observed in enumerate((None, inflow[:, :over])):
            ahead = ahead_from(others, over, observed=observed).basin.sequences
            assert ahead
            to_come = _totals(ahead, over)
            came, rounding = inflow[:, over:].sum(), 1e-9 * np.abs(inflow).sum()
            is_under[way, year] = came < to_come.quantile(0.1).item() - rounding
            is_over[way, year] = came > to_come.quantile(0.9).item() + rounding
    so_far = years.inflow[:, :, :over].sum(axis=(1, 2))
    is_dry = so_far <= np.quantile(so_far, _DRY)
    dry = [is_dry.sum(), *is_under[:, is_dry].sum(axis=1)]
    return [int(n) for n in (*dry, len(years), *is_under.sum(axis=1), *is_over.sum(axis=1))]


def _totals(ahead: Sequences, over: int) -> Distributions:
    totals = ahead.inflow[:, :, over:].sum(axis=(1, 2), keepdims=True)
    return Sequences(totals, ahead.probability, ahead.labels).distributions()
