"""The Replay type: a run through real dates, and how well it retraces the log."""

from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.calendar import Spans, iso
from basinplan.basin.scales import negligible_volume
from basinplan.display import Displayed
from basinplan.frames import DataFrame, dated_frame
from basinplan.planning.plan import Columns, tidy, versions
from basinplan.studies.operated_periods import OperatedPeriods

_CLOSE = 0.01  # of the most that a lake held; a smaller gap is no parting
_MOST_OF_IT = 0.9


class Fit(TypedDict):
    """How well a run retraces one figure of a log, in the periods that have a reading."""

    nse: float | None
    bias: float
    logged_mean: float
    periods: int


# Where a run parts from the log. A gap is the run's volume less the log's.
Parting = TypedDict(
    "Parting",
    {
        "from": str,
        "to": str,
        "gap_before": float,
        "gap_after": float,
        "more_outflow": float | None,
        "periods_spilling": int,
    },
)


def nash_sutcliffe(run: Array, logged: Array, noise: float) -> float | None:
    """1 is a perfect fit, and 0 no better than the log's mean. A flat log can show only a 1."""
    misfit, spread = ((run - logged) ** 2).sum(), ((logged - logged.mean()) ** 2).sum()
    if np.ptp(logged) <= noise:
        return 1.0 if np.abs(run - logged).max() <= noise else None
    return float(1 - misfit / spread)


@dataclass(frozen=True, repr=False, eq=False)
class Replay(Displayed):
    """What the rules do through some real dates, beside what really happened.

    Attributes:
        fit: By reservoir, for its "volume" and its "outflow": the Nash-Sutcliffe efficiency "nse",
            and the "bias", which is the mean of the run less the log.
        volumes: A DataFrame of each reservoir's volume and outflow by date, as run and as logged.
        deliveries: A DataFrame of what each user asked for and got, by date.
        stages: A DataFrame of the drought stages in force, by date.
        warnings: What you should look into before relying on it.
        notes: What was assumed, and what bounded the work.
        summary: Call it for the dict that `--json` prints.
    """

    basin: Basin
    spans: Spans
    opening: Array  # [reservoir]
    lived: OperatedPeriods  # of one run
    logged: dict[str, Array]  # the volume and the outflow, as [period, reservoir]; NaN if unknown
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Replay of {self.basin.name!r}: {' to '.join(self.dates)}>"

    @property
    def dates(self) -> tuple[str, str]:
        return iso(self.spans.first[0]), iso(self.spans.after[-1] - 1)

    @property
    def as_run(self) -> dict[str, Array]:
        """Like `logged`."""
        return {"volume": self.lived.volume[..., 0], "outflow": self.lived.release[..., 0]}

    @property
    def fit(self) -> dict[str, dict[str, Fit]]:
        found: dict[str, dict[str, Fit]] = {}
        for what, every in self.logged.items():
            for n in np.flatnonzero(~np.isnan(every).all(axis=0)):
                is_known = ~np.isnan(every[:, n])
                run, logged = self.as_run[what][is_known, n], every[is_known, n]
                found.setdefault(self.basin.network.names[n], {})[what] = {
                    "nse": nash_sutcliffe(run, logged, negligible_volume(self.basin)),
                    "bias": float((run - logged).mean()),
                    "logged_mean": float(logged.mean()),
                    "periods": len(logged),
                }
        return found

    def parting(self, n: int) -> Parting | None:
        """The shortest stretch that holds most of the largest change in a season, of the gap
        between this lake's run and its log."""
        known = np.flatnonzero(~np.isnan(self.logged["volume"][:, n]))
        run, logged = self.as_run["volume"][known, n], self.logged["volume"][known, n]
        gap, ends = np.r_[0, run - logged], np.r_[0, known + 1]
        if np.abs(gap).max() <= _CLOSE * max(logged.max(initial=0), negligible_volume(self.basin)):
            return None
        # The change in the gap between each reading and each of those up to a season later.
        reach = min(self.basin.periods, len(gap) - 1)
        changes = [np.abs(gap[span:] - gap[:-span]) for span in range(1, reach + 1)]
        for span, change in enumerate(changes[1:], 2):
            change[ends[span:] - ends[:-span] > self.basin.periods] = 0
        enough = _MOST_OF_IT * max(each.max() for each in changes)
        span = next(span for span, each in enumerate(changes, 1) if each.max() >= enough)
        first = int(changes[span - 1].argmax())
        last = first + span
        periods = slice(ends[first], ends[last])
        more_out = float((self.as_run["outflow"] - self.logged["outflow"])[periods, n].sum())
        is_spilling = self.lived.spill[periods, n, 0] > negligible_volume(self.basin)
        return {
            "from": iso(self.spans.first[periods][0]),
            "to": iso(self.spans.after[periods][-1] - 1),
            "gap_before": float(gap[first]),
            "gap_after": float(gap[last]),
            "more_outflow": None if np.isnan(more_out) else more_out,
            "periods_spilling": int(is_spilling.sum()),
        }

    def summary(self) -> dict[str, Any]:
        """The figures that `basinplan run --from DATE --json` prints."""
        basin, network, lived = self.basin, self.basin.network, self.lived
        demand, delivered = lived.demand[..., 0], lived.delivered[..., 0]
        is_short = demand - delivered > negligible_volume(basin)
        users = [
            {
                "reservoir": reservoir,
                "user": user,
                "demand": float(demand[:, n].sum()),
                "delivered": float(delivered[:, n].sum()),
                "periods_short": int(is_short[:, n].sum()),
            }
            for n, (reservoir, user) in enumerate(network.releases.names)
        ]
        volume = self.as_run["volume"]
        return {
            **dict(zip(("from", "to"), self.dates, strict=True)),
            "periods": len(volume),
            "volume_unit": basin.settings.volume_unit,
            "fit": self.fit,
            "partings": {name: self.parting(network.index[name]) for name in self.fit},
            "users": users,
            "stages": {
                name: {"periods": int(lived.in_force[:, n].sum())}
                for n, name in enumerate(basin.drought_stages.names)
            },
            "reservoirs": {
                name: {"first": float(self.opening[n])}
                | {"lowest": float(volume[:, n].min()), "last": float(volume[-1, n])}
                for n, name in enumerate(network.names)
            },
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "input_sha256": basin.digest,
            "versions": versions(),
        }

    def tables(self) -> dict[str, Columns]:
        """Volumes, deliveries and stages by date, as plain lists by column."""
        network, lived, levels = self.basin.network, self.lived, self.basin.levels

        def table(keys: dict[str, Any], **figures: Array) -> Columns:
            count = len(next(iter(keys.values())))
            columns = {"date": [day for day in iso(self.spans.first) for _ in range(count)]}
            columns |= {name: list(each) * len(lived.volume) for name, each in keys.items()}
            return columns | {name: tidy(each.ravel()).tolist() for name, each in figures.items()}

        water = {"inflow": lived.inflow, **self.as_run, "spill": lived.spill}
        water |= {f"logged_{name}": each for name, each in self.logged.items()}
        for name in ("volume", "logged_volume") if levels.tables else ():
            by_lake = [levels.at(lake, water[name][:, n]) for n, lake in enumerate(network.names)]
            water[f"{name.replace('volume', 'level')} ({levels.unit})"] = np.stack(by_lake, axis=1)
        users = {
            name: [key[at] for key in network.releases.names]
            for at, name in enumerate(("reservoir", "user"))
        }
        return {
            "volumes": table({"reservoir": network.names}, **water),
            "deliveries": table(users, demand=lived.demand, delivered=lived.delivered),
            "stages": table(
                {"stage": self.basin.drought_stages.names}, in_force=lived.in_force * 1.0
            ),
        }

    @property
    def volumes(self) -> DataFrame:
        return dated_frame(self.tables()["volumes"])

    @property
    def deliveries(self) -> DataFrame:
        return dated_frame(self.tables()["deliveries"])

    @property
    def stages(self) -> DataFrame:
        return dated_frame(self.tables()["stages"])
