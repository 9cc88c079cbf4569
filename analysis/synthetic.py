"""How closely synthetic years keep the statistics of the record that they are made from."""

from pathlib import Path

import numpy as np

import basinplan
from basinplan.basin.inflow.synthetic import correlation, lag_one
from basinplan.reporting.text import layout
from basinplan.studies.reliability.inflow_years import InflowYears


def misfits(basin: basinplan.Basin, years: int) -> dict[str, float]:
    """The largest difference at any site whose inflow varies.

    Means and spreads are relative; a period's is against that site's mean over all periods.
    """
    source = InflowYears.of(basin, years)
    assert source.sequences
    whole = [batch for batch in source.batches() if batch.length == source.lengths[0]]
    made, record = (
        np.concatenate([source.inflow(batch) for batch in whole]),
        source.sequences.inflow,
    )
    varies = np.ptp(record.sum(axis=2), axis=0) > 1e-9
    made, record = made[:, :, varies], record[:, varies]
    sites, seasons = varies.sum(), made.reshape(-1, *record.shape[1:])
    ours, theirs, runs = seasons.sum(axis=2), record.sum(axis=2), made.sum(axis=3)
    next_year = correlation(runs[:, :-1].reshape(-1, sites), runs[:, 1:].reshape(-1, sites))
    mean, spread = record.mean(axis=0), record.std(axis=0, ddof=1)
    differences = {
        "yearly mean": ours.mean(axis=0) / theirs.mean(axis=0) - 1,
        "yearly spread": ours.std(axis=0) / theirs.std(axis=0, ddof=1) - 1,
        "period's mean": (seasons.mean(axis=0) - mean) / np.abs(mean).mean(axis=1, keepdims=True),
        "period's spread": (seasons.std(axis=0) - spread) / spread.mean(axis=1, keepdims=True),
        "between sites": np.corrcoef(ours.T) - np.corrcoef(theirs.T),
        "between years": next_year - lag_one(source.sequences, theirs),
    }
    return {name: float(np.abs(each).max()) for name, each in differences.items()}


def run(paths: list[Path], years: int) -> None:
    found = {path.name: misfits(basinplan.read_basin(path), years) for path in paths}
    rows = [[name, *(f"{size:.3f}" for size in each.values())] for name, each in found.items()]
    title = f"The largest misfit at any site, over {years:,} synthetic years"
    print(layout(title, ["basin", *next(iter(found.values()))], rows))
