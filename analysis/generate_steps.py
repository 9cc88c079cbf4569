"""One seeded, made-up basin, with its year cut into any number of periods."""

from pathlib import Path

import numpy as np

from basinplan.arrays import Array
from basinplan.files.tables.sheets import csv_bytes
from basinplan.output import write_files

_DAYS = 365
_LENGTHS = {12: "month", 52: "week", 365: "day"}
_FIRST_YEAR = 1950
_LAKES = "Upper", "Lower"


def generate_in_steps(
    folder: Path, periods: int, years: int, dated: bool = False, seed: int = 0
) -> Path:
    """Two lakes, with a river down, a pump back, a town, and farms that may be cut.

    A seed gives the same daily weather and the same demand, whatever the number of periods.
    With `dated`, the years are a history of months, weeks or days. Otherwise they are sequences.
    """
    time = (np.arange(_DAYS) + 0.5) / _DAYS
    inflow = _in_periods(_daily_inflow(np.random.default_rng(seed), years, time), periods)
    summer = np.maximum(-np.sin(2 * np.pi * time), 0)
    farms = _in_periods(260 * summer / summer.sum(), periods).round(5).tolist()
    tables: dict[str, list[list]] = {
        "reservoirs": [
            ["reservoir", "capacity", "initial", "dead", "timing"],
            ["Upper", 260, 150, 10, "same-period"],
            ["Lower", 140, 80, 5, "same-period"],
        ],
        "demands": [
            ["reservoir", "user", "period", "demand", "value", "cut_cost"],
            ["Lower", "town", "", 190 / periods, 2, ""],
            *(["Upper", "farms", t, each, 1, 1.6] for t, each in enumerate(farms, 1) if each),
        ],
        "links": [
            ["from", "to", "capacity", "cost", "loss"],
            ["Upper", "Lower", 300 / periods, 0.02, ""],
            ["Lower", "Upper", 80 / periods, 0.15, 0.03],
        ],
        "shortfall": [["cost"], [3]],
    }
    settings = f'name = "Two lakes (made-up data)"\nperiods = {periods}\n'
    inflow = inflow.round(5)
    if dated:
        cells = inflow.transpose(0, 2, 1).reshape(-1, len(_LAKES)).tolist()
        settings += f'period_length = "{_LENGTHS[periods]}"\nstart = "January"\n'
        tables["history"] = [["date", *_LAKES]]
        for date, each in zip(_dates(years, periods), cells, strict=True):
            tables["history"].append([date, *each])
    else:
        tables["scenarios"] = [["scenario", "reservoir", "period", "inflow"]]
        for (year, n, t), water in np.ndenumerate(inflow):
            tables["scenarios"].append([year + 1, _LAKES[n], t + 1, float(water)])
    files = {folder / f"{name}.csv": csv_bytes(rows) for name, rows in tables.items()}
    write_files(files | {folder / "basin.toml": settings.encode()})
    return folder


def _daily_inflow(random: np.random.Generator, years: int, time: Array) -> Array:
    """[year, lake, day], with wet and dry years, and spells that fade over some weeks."""
    spell = np.zeros((years, 2, _DAYS))
    shocks = random.normal(0, 0.12, (years, 1, _DAYS)) + random.normal(0, 0.08, spell.shape)
    for day in range(1, _DAYS):
        spell[:, :, day] = 0.96 * spell[:, :, day - 1] + shocks[:, :, day]
    wetness = random.lognormal(-0.15, 0.25, (years, 1, 1))
    usual = np.outer([330, 130], 1 + 0.8 * np.sin(2 * np.pi * time)) / _DAYS
    return usual * wetness * np.exp(spell)


def _in_periods(daily: Array, periods: int) -> Array:
    """Sums over equal parts of the last axis. A day on an edge is shared."""
    edges = np.linspace(0, _DAYS, periods + 1)
    share = np.diff(np.clip(edges - np.arange(_DAYS)[:, None], 0, 1))
    return daily @ share


def _dates(years: int, periods: int) -> list[str]:
    starts = (np.arange(years) + _FIRST_YEAR - 1970).astype("M8[Y]")[:, None]
    if periods == 12:
        dates = starts + np.arange(periods).astype("m8[M]")
    else:
        dates = starts + (np.arange(periods) * (_DAYS // periods)).astype("m8[D]")
    return dates.astype("M8[D]").astype(str).ravel().tolist()
