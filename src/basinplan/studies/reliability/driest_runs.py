"""Whether synthetic or supplied years hold droughts as deep as those on record."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.synthetic import follows_on
from basinplan.errors import all_of, amount
from basinplan.studies.reliability.inflow_years import InflowYears

LENGTHS = (1, 2, 3, 5)  # years
_MOST_YEARS = 20_000  # synthetic ones; more would tell nothing new, and take as long to make again
_SELDOM = 0.05


class DriestRun(NamedTuple):
    """The basin's lowest mean yearly inflow over so many years running.

    The set is cut into stretches as long as the record, since more years are bound to hold worse.
    """

    years: int
    record: float
    lowest: float  # in any stretch
    median: float
    highest: float
    share_as_dry: float  # of the stretches

    @property
    def is_milder(self) -> bool:
        return self.share_as_dry < _SELDOM


def driest_run_fields(runs: Sequence[DriestRun]) -> dict[str, Any]:
    """For a summary, if there are any."""
    rows = [each._asdict() | {"is_milder": each.is_milder} for each in runs]
    return {"driest_runs": rows} if rows else {}


def driest_runs(basin: Basin, source: InflowYears) -> list[DriestRun]:
    """For each length that both can show. There are none without a record to hold the set to."""
    record = basin.sequences
    if not source.replaces_record or record is None or record.span is None:
        return []
    years = basin.real_years if source.has_real_days and basin.real_years else record
    recorded = years.inflow.sum(axis=(1, 2))
    unbroken = np.split(recorded[None], 1 + np.flatnonzero(~follows_on(record)), axis=1)
    count = _MOST_YEARS // source.lengths[0] + 1 if source.generator else len(source.lengths)
    made = [
        source.inflow(batch)[:, :, : len(basin.reservoirs)].sum(axis=(2, 3))
        for batch in source.batches(range(min(count, len(source.lengths))))
    ]
    found, rounding = [], 1e-9 * np.abs(recorded).max()
    for length in LENGTHS if source.in_order else LENGTHS[:1]:
        theirs, ours = _running_means(unbroken, length), _running_means(made, length)
        if len(theirs) and len(ours):
            stretches = np.array_split(ours, max(len(ours) // len(theirs), 1))
            driest = np.array([each.min() for each in stretches])
            share = float(np.mean(driest <= theirs.min() + rounding))
            lowest, median, highest = np.quantile(driest, [0, 0.5, 1]).tolist()
            found.append(DriestRun(length, float(theirs.min()), lowest, median, highest, share))
    return found


def _running_means(parts: list[Array], length: int) -> Array:
    """Over every run of so many years in these totals, each [replicate, year]."""
    runs = [
        np.lib.stride_tricks.sliding_window_view(totals, length, axis=1).mean(axis=2).ravel()
        for totals in parts
        if totals.shape[1] >= length
    ]
    return np.concatenate([np.zeros(0), *runs])


def mildness_warnings(basin: Basin, source: InflowYears, runs: list[DriestRun]) -> list[str]:
    milder = [each for each in runs if each.is_milder]
    if not milder:
        return []
    worst, unit = min(milder, key=lambda each: each.share_as_dry), basin.settings.volume_unit
    lengths = all_of(each.years for each in milder)
    driest = "year" if worst.years == 1 else f"{worst.years} years running"
    matched = f"only {worst.share_as_dry:.1%} of their stretches of the record's length are as dry"
    if not worst.share_as_dry:
        matched = f"their driest had {amount(worst.lowest, unit)}"
    return [
        f"The {source.year_word}s are milder than the record, in droughts of {lengths} "
        f"{'year' if milder[-1].years == 1 else 'years'}. The record's driest {driest} had "
        f"{amount(worst.record, unit)} a year, and {matched}. So this answer may be too hopeful. "
        "Ask the same of the record, and trust the record's answer if it is the worse."
    ]
