"""Judging each method on years that it has not seen."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import with_sequences
from basinplan.basin.inflows import Sequences
from basinplan.errors import bad_input
from basinplan.evaluation.comparison import reliability_table
from basinplan.evaluation.left_out_year import LeftOutYear, Season
from basinplan.evaluation.methods import choose_methods
from basinplan.evaluation.parallel import Executor, Progress
from basinplan.files.read import PathLike, as_basin
from basinplan.planning.foresight import foresight_profits
from basinplan.planning.options import PlanOptions
from basinplan.simulation.monte_carlo import BASELINE
from basinplan.simulation.reliability import Reliability
from basinplan.simulation.statistics import Moments

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Backtest:
    basin: Basin
    years: Sequences
    seasons: dict[str, list[Season]]
    foresight: Array
    notes: tuple[str, ...]

    def profits(self, method: str) -> Array:
        return np.array([season.profit for season in self.seasons[method]])

    def summary(self) -> dict[str, Any]:
        methods = {}
        for method, seasons in self.seasons.items():
            methods[method] = self._figures(seasons, self.profits(BASELINE))
            if rolling := [season.rolling for season in seasons if season.rolling]:
                moved = self._mean([season.release_moved for season in rolling])
                declared = methods[method]["water_promised"]
                methods[method]["rolling"] = self._figures(rolling, self.profits(method)) | {
                    "release_moved": moved,
                    "release_moved_share": moved / declared if declared else None,
                }
        return {
            "years": len(self.years),
            "methods": methods,
            "perfect_foresight": {
                "mean_profit": self._mean(self.foresight),
                "worst_profit": float(self.foresight.min()),
            },
            "by_year": self.rows(),
            "notes": list(self.notes),
        }

    def _mean(self, values: Any) -> float:
        return float(self.years.probability @ np.array(values))

    def _figures(self, seasons: list[Season], reference: Array) -> dict[str, Any]:
        profit = np.array([season.profit for season in seasons])
        # Unequally likely sequences count as fewer, so the interval widens.
        weight = self.years.probability / (self.years.probability**2).sum()
        gain, service = Moments(), Reliability(self.basin)
        gain.add(profit - reference, weight * (1 + 1e-12))
        bought, outflow = (
            np.array([getattr(s, name) for s in seasons]).T for name in ("bought", "outflow")
        )
        for t in range(self.basin.periods):
            service.add_period(t, bought[t], outflow[t], weight)
        service.add_end(np.array([season.top_up for season in seasons]).T, weight)
        return {
            "mean_profit": self._mean(profit),
            "worst_profit": float(profit.min()),
            "worst_year": self.years.labels[profit.argmin()],
            "difference": gain.mean,
            "difference_low": gain.interval[0],
            "difference_high": gain.interval[1],
            "promised_profit": self._mean([season.promised_profit for season in seasons]),
            "water_promised": self._mean([season.water_promised for season in seasons]),
            "water_bought": self._mean([_bought(season) for season in seasons]),
            "forced_plans": sum(season.forced for season in seasons),
            "reservoirs": service.by_reservoir(),
        }

    def rows(self) -> list[dict[str, Any]]:
        return [
            {
                "year": label,
                "method": method,
                "profit": season.profit,
                "promised_profit": season.promised_profit,
                "water_promised": season.water_promised,
                "water_bought": _bought(season),
                "perfect_foresight": float(ceiling),
            }
            | ({"rolling_profit": season.rolling.profit} if season.rolling else {})
            for method, seasons in self.seasons.items()
            for label, season, ceiling in zip(
                self.years.labels, seasons, self.foresight, strict=True
            )
        ]

    @property
    def by_year(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows())

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each method."""
        import pandas as pd

        return pd.DataFrame(
            {"method": method}
            | {key: each for key, each in figures.items() if not isinstance(each, dict)}
            for method, figures in self.summary()["methods"].items()
        )

    @property
    def reliability(self) -> "pd.DataFrame":
        return reliability_table(self.summary())


def _bought(season: Season) -> float:
    return float(season.bought.sum() + season.top_up.sum())


def can_backtest(basin: Basin) -> bool:
    years = basin.sequences
    return years is not None and all(
        years.probability[years.apart_from(s)].any() for s in range(len(years))
    )


def backtest(
    basin: Basin | PathLike,
    methods: Iterable[str] | None = None,
    *,
    rolling: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Backtest:
    """Leave each year out, plan from the rest, and run the plan on that year."""
    basin, chosen = as_basin(basin), PlanOptions(**options)
    years = basin.sequences
    if years is None or not can_backtest(basin):
        raise bad_input(
            "a backtest needs, for each sequence, another that shares no date with it",
            "Give several years in history.csv, or sequences in scenarios.csv.",
            basin.inflow.file,
        )
    names, notes = choose_methods(basin, methods, chosen)
    # The sums travel to the workers; a daily record would be far larger.
    trial = LeftOutYear(with_sequences(basin, years), years, tuple(names), chosen, rolling)
    identity = ("backtest", basin.digest, names, chosen, rolling)
    results = Executor(workers, scheduler, progress).run(trial, len(years), identity)
    seasons = {name: [result[name] for result in results] for name in names}
    for name, runs in seasons.items():
        forced = sum(
            season.forced + (season.rolling.forced if season.rolling else 0) for season in runs
        )
        if forced:
            notes.append(
                f"{name}: {forced} plans could not meet the limits, and were made to buy "
                "what was missing."
            )
    return Backtest(basin, years, seasons, foresight_profits(basin, years.inflow), tuple(notes))
