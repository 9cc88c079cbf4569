"""Whether stated reliabilities and intervals come true, on made-up rivers whose law is known.

The truth comes from a lake simulated here in a few lines, which shares no code with basinplan.
"""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

import basinplan
from basinplan.arrays import Array
from basinplan.parallel.executor import Executor
from basinplan.planning.options import PlanOptions
from basinplan.reporting.text import layout
from basinplan.studies.reliability.inflow_years import InflowYears
from basinplan.studies.supply.aims import ForYield
from basinplan.studies.supply.resampling import gain_between
from basinplan.studies.supply.standard import ServiceStandard
from basinplan.studies.supply.trials import Trials

# Each gives a year's inflow from its normal score.
RIVERS: dict[str, Callable[[Array], Array]] = {
    "skewed": lambda score: 70 * np.exp(0.9 * score),
    "dry in 3 years of 10": lambda score: (
        90 * np.maximum(score - NormalDist().inv_cdf(0.3), 0) ** 1.5
    ),
}
YEARS, CAPACITY, DEMAND = 50, 250.0, 60.0
_PERSISTENCE, _CUT = 0.3, 0.6  # a stage leaves the town this share
_MANY_REPLICATES = 8000


def inflows(river: str, replicates: int, seed: Any) -> Array:
    """[replicate, year]"""
    scores = np.random.default_rng(seed).standard_normal((replicates, YEARS))
    for year in range(1, YEARS):
        scores[:, year] *= np.sqrt(1 - _PERSISTENCE**2)
        scores[:, year] += _PERSISTENCE * scores[:, year - 1]
    return RIVERS[river](scores)


def true_reliability(inflow: Array, demand: float, stage_below: float = 0) -> float:
    volume, failures = np.full(len(inflow), CAPACITY), 0
    for water in inflow.T:
        left = volume + water - np.where(volume < stage_below, _CUT * demand, demand)
        failures += int(np.count_nonzero(left < 0))
        volume = np.clip(left, 0, CAPACITY)
    return 1 - failures / inflow.size


def true_yield(inflow: Array, reliability: float, stage_below: float = 0) -> float:
    low, high = 0.0, 5 * DEMAND
    for _ in range(20):
        middle = (low + high) / 2
        holds = true_reliability(inflow, middle, stage_below) >= reliability
        low, high = (middle, high) if holds else (low, middle)
    return low


def lake(record: Array, stage_below: float = 0) -> basinplan.Basin:
    stage: dict[str, Any] = {
        "stages": [{"stage": "ban", "reservoir": "Lake", "below": stage_below}],
        "restrictions": [{"stage": "ban", "group": "town", "share": _CUT}],
    }
    return basinplan.Basin.from_tables(
        periods=1,
        period_length="year",
        start="January",
        reservoirs=[
            {
                "reservoir": "Lake",
                "capacity": CAPACITY,
                "initial": CAPACITY,
                "timing": "same-period",
            }
        ],
        demands=[{"reservoir": "Lake", "user": "town", "demand": DEMAND, "priority": 1}],
        history={"date": [f"{1950 + n}-01-01" for n in range(YEARS)], "Lake": record.tolist()},
        **(stage if stage_below else {}),
    )


def as_table(inflow: Array) -> pd.DataFrame:
    replicate, year = np.indices(inflow.shape).reshape(2, -1) + 1
    return pd.DataFrame({"replicate": replicate, "year": year, "period": 1, "Lake": inflow.ravel()})


def reliability_reached(river: str, stated: float, records: int) -> float:
    """The true reliability of a yield from synthetic years, as a mean over so many records."""
    many = inflows(river, _MANY_REPLICATES, 0)
    yields = (
        basinplan.safe_yield(lake(record), reliability=stated, synthetic=2000, workers=1).volume
        for record in inflows(river, records, 1)
    )
    return float(np.mean([true_reliability(many, each) for each in yields]))


def share_covered(river: str, stated: float, replicates: int, sets: int) -> float:
    """How often the interval of a yield, from a set of so many replicates, holds the true one."""
    truth, covered = true_yield(inflows(river, _MANY_REPLICATES, 0), stated), 0
    basin = lake(inflows(river, 1, 1)[0])
    for number in range(sets):
        table = as_table(inflows(river, replicates, [2, number]))
        found = basinplan.safe_yield(basin, reliability=stated, replicates=table, workers=1)
        assert found.interval
        low, high = found.interval
        covered += (low or 0) <= truth <= (high or np.inf)
    return covered / sets


def share_of_gains_covered(river: str, stated: float, replicates: int, sets: int) -> float:
    """The same for the interval that `tune` gives the gain of one control curve over another."""
    many, levels, covered = inflows(river, _MANY_REPLICATES, 0), (80, 120), 0
    truth = true_yield(many, stated, levels[1]) - true_yield(many, stated, levels[0])
    basins = [lake(inflows(river, 1, 1)[0], level) for level in levels]
    for number in range(sets):
        table = as_table(inflows(river, replicates, [2, number]))
        source = InflowYears.of(basins[0], replicates=table)
        trials = Trials(PlanOptions(), source, ServiceStandard(stated), Executor(1))
        gain = gain_between(*(ForYield(each, None).score(each, trials) for each in basins))
        covered += gain.low <= truth <= gain.high
    return covered / sets


def run(trials: int) -> None:
    rows = [
        [
            river,
            f"{stated:.0%}",
            f"{reliability_reached(river, stated, trials):.1%}",
            *(f"{share_covered(river, stated, count, trials):.0%}" for count in (10, 120)),
            f"{share_of_gains_covered(river, stated, 120, trials):.0%}",
        ]
        for river in RIVERS
        for stated in (0.9, 0.98)
    ]
    heads = ["river", "stated", "reached", "yield, 500 years", "6,000 years", "gain, 6,000 years"]
    title = f"True reliability, and how often a 95% interval holds the truth, in {trials} trials"
    print(layout(title, heads, rows))
