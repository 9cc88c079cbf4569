"""Judging each method on years that it has not seen."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import with_sequences
from basinplan.basin.inflows import Sequences
from basinplan.display import Displayed
from basinplan.errors import bad_input
from basinplan.evaluation.comparison import reliability_table
from basinplan.evaluation.continuous import BLOCKS, run_continuously
from basinplan.evaluation.left_out_year import LeftOutYear, Season
from basinplan.evaluation.methods import choose_methods
from basinplan.evaluation.parallel import Executor, Progress
from basinplan.files.read import PathLike
from basinplan.planning.carryover import DISCOUNT, CarryoverCurves
from basinplan.planning.foresight import foresight_profits
from basinplan.planning.operator import lookahead
from basinplan.planning.options import prepare
from basinplan.simulation.monte_carlo import BASELINE
from basinplan.simulation.reliability import Reliability, user_service
from basinplan.simulation.statistics import Moments, as_counts, block_interval

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Backtest(Displayed):
    basin: Basin
    years: Sequences
    seasons: dict[str, list[Season]]
    foresight: Array  # of each year alone; NaN in a continuous backtest
    notes: tuple[str, ...]
    curves: CarryoverCurves | None = None  # those that credit storage, in a continuous backtest
    ceiling: float | None = None
    seed: int = 0

    @property
    def is_continuous(self) -> bool:
        return self.curves is not None

    def profits(self, method: str) -> Array:
        return np.array([season.profit for season in self.seasons[method]])

    def gain(self, profit: Array, reference: Array) -> tuple[float, float, float]:
        """The mean difference, and its 95% interval."""
        gain = Moments()
        gain.add(profit - reference, as_counts(self.years.probability))
        low, high = (
            block_interval(profit - reference, self.seed) if self.is_continuous else gain.interval
        )
        return gain.mean, low, high

    def summary(self) -> dict[str, Any]:
        methods, baseline = {}, self.profits(BASELINE)
        for method, seasons in self.seasons.items():
            methods[method] = figures = self._figures(seasons, baseline)
            if method.startswith("adaptive"):
                figures["promised_profit_is_upper_bound"] = True
            if self.ceiling is not None:
                room = self.ceiling - self._mean(baseline)
                is_open = room > 1e-9 * abs(self.ceiling)
                figures["share_of_ceiling_gap"] = figures["difference"] / room if is_open else None
            if rolling := [season.rolling for season in seasons if season.rolling]:
                moved = self._mean([season.release_moved for season in rolling])
                declared = figures["water_promised"]
                figures["rolling"] = self._figures(rolling, self.profits(method)) | {
                    "release_moved": moved,
                    "release_moved_share": moved / declared if declared else None,
                }
        summary: dict[str, Any] = {"years": len(self.years), "methods": methods}
        if self.is_continuous:
            summary |= {"continuous": True, "ceiling": self.ceiling}
        else:
            summary["perfect_foresight"] = {
                "mean_profit": self._mean(self.foresight),
                "worst_profit": float(self.foresight.min()),
            }
        return summary | {"by_year": self.rows(), "notes": list(self.notes)}

    def _mean(self, values: Any) -> float:
        return float(self.years.probability @ np.array(values))

    def _figures(self, seasons: list[Season], reference: Array) -> dict[str, Any]:
        profit = np.array([season.profit for season in seasons])
        weight, service = as_counts(self.years.probability), Reliability(self.basin)
        bought, outflow, top_up, promised, delivered = (
            np.array([getattr(s, name) for s in seasons]).T
            for name in ("bought", "outflow", "top_up", "promised", "delivered")
        )
        for t in range(self.basin.periods):
            service.add_period(t, bought[t], outflow[t], weight)
        service.add_end(top_up, weight)
        broken = (bought > service.negligible).any(axis=(0, 1))
        broken |= (promised - delivered > service.negligible).any(axis=0)
        gain = self.gain(profit, reference)
        return {
            "mean_profit": self._mean(profit),
            "worst_profit": float(profit.min()),
            "worst_year": self.years.labels[profit.argmin()],
            **dict(zip(("difference", "difference_low", "difference_high"), gain, strict=True)),
            "promised_profit": self._mean([season.promised_profit for season in seasons]),
            "water_promised": self._mean(promised.sum(axis=0)),
            "water_delivered": self._mean(delivered.sum(axis=0)),
            "water_bought": self._mean([season.water_bought for season in seasons]),
            "promise_kept_chance": self._mean(~broken),
            "forced_plans": sum(season.forced for season in seasons),
            "reservoirs": service.by_reservoir(),
            "users": user_service(self.basin, promised, delivered, self.years.probability),
        }

    def rows(self) -> list[dict[str, Any]]:
        return [
            {
                "year": label,
                "method": method,
                "profit": season.profit,
                "promised_profit": season.promised_profit,
                "water_promised": season.water_promised,
                "water_bought": season.water_bought,
            }
            | ({} if self.is_continuous else {"perfect_foresight": float(ceiling)})
            | ({"rolling_profit": season.rolling.profit} if season.rolling else {})
            | {
                "water_delivered": float(season.delivered.sum()),
                "final_storage": float(season.volume[:, -1].sum()),
            }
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
            | {key: each for key, each in figures.items() if not isinstance(each, dict | list)}
            for method, figures in self.summary()["methods"].items()
        )

    @property
    def reliability(self) -> "pd.DataFrame":
        return reliability_table(self.summary())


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
    continuous: bool = False,
    discount: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Backtest:
    """Leave each year out, plan from the rest, and run the plan on that year.

    `continuous` runs the years in order instead, each from where the last ended, both aiming at
    the final volumes and with carry-over curves.
    """
    basin, chosen = prepare(basin, options)
    years = basin.sequences
    executor = Executor(workers, scheduler, progress, continuous and len(years or ()) > 10)
    if continuous and rolling:
        raise bad_input(
            "--rolling cannot be combined with --continuous",
            "Use --method adaptive, which re-plans at a price.",
        )
    if discount is not None and not continuous:
        raise bad_input("--discount is for carry-over curves", "Add --continuous, or drop it.")
    if chosen.operated_seasons:
        raise bad_input("a backtest operates every year", "Drop --operated-seasons.")
    if not continuous and not can_backtest(basin):
        raise bad_input(
            "a backtest needs, for each sequence, another that shares no date with it",
            "Give several years in history.csv, or sequences in scenarios.csv.",
            basin.inflow.file,
        )
    names, notes = choose_methods(
        basin, methods, chosen, "continuous" if continuous else "backtest"
    )
    curves = ceiling = None
    if continuous:
        rate = DISCOUNT if discount is None else discount
        seasons, ceiling, curves, more = run_continuously(basin, names, chosen, rate, executor)
        assert years
        notes, foresight = notes + more, np.full(len(years), np.nan)
    else:
        assert years
        # The sums travel to the workers; a daily record would be far larger.
        trial = LeftOutYear(with_sequences(basin, years), years, tuple(names), chosen, rolling)
        identity = ("backtest", basin.digest, basin.model_data, names, chosen, rolling)
        results = executor.run(trial, len(years), identity, "Backtesting")
        seasons = {name: [result[name] for result in results] for name in names}
        foresight = foresight_profits(basin, years.inflow, chosen)
        if basin.carryover:
            notes.append(
                "The basin's carry-over curves may have been derived from the years on trial; "
                "--continuous derives them without."
            )
    for name, runs in seasons.items():
        forced = sum(
            season.forced + (season.rolling.forced if season.rolling else 0) for season in runs
        )
        if forced:
            notes.append(
                f"{name}: in {forced} of its plans the limits could be met only by buying water."
            )
    if "adaptive" in names:
        notes += [
            "--rolling does not apply to the adaptive method, which re-plans every period as it is."
        ] * rolling
        if lookahead(basin, chosen) < len(years) * (1 - 1 / BLOCKS if continuous else 1) - 1:
            notes.append(
                f"The adaptive method plans on {lookahead(basin, chosen)} of the other years, "
                "evenly spaced by inflow (--lookahead)."
            )
    notes += dict.fromkeys(
        note for runs in seasons.values() for season in runs for note in season.notes
    )
    return Backtest(basin, years, seasons, foresight, tuple(notes), curves, ceiling, chosen.seed)
