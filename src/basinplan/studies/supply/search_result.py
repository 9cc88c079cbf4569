"""What the searches for a yield and for a size have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.rows import user_label
from basinplan.errors import SolverError, amount, counted
from basinplan.studies.reliability.running import Run, run_through
from basinplan.studies.supply.excused import ExcusedTotal
from basinplan.studies.supply.limiting import Limiting
from basinplan.studies.supply.threshold import PRECISION
from basinplan.studies.supply.trials import Candidates, Trials

CURVE_YEARS = 2000  # curves are drawn from at most about so many
_RETREATS = 10
_DRAWN_DOWN = 0.02  # of all that was delivered


@dataclass(frozen=True, repr=False, eq=False)
class SearchResult:
    basin: Basin  # as it is today
    trials: Trials
    run: Run
    limit: Limiting | None
    # The 95% interval, from resampling the replicates. An end is None if none was found.
    interval: tuple[float | None, float | None] | None = field(default=None, kw_only=True)
    fails_sooner: bool = field(default=False, kw_only=True)  # as in a Threshold

    @property
    def excused(self) -> list[ExcusedTotal]:
        """The shortfalls that do not count, of the users and limits that are short in its run."""
        if not self.trials.standard.excused:
            return []
        ran = self.run.summary()
        short = {each["limit"] for each in ran["missed_limits"]}
        short |= {user_label(u["reservoir"], u["user"]) for u in ran["users"] if u["years_failed"]}
        return [each for each in self.trials.standard.excused.figures() if each["limit"] in short]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the basin as it is today, as the search may have taken it far from that."""
        tried = self.run.basin.input_warnings
        return (*self.basin.input_warnings, *(w for w in self.run.warnings if w not in tried))

    @property
    def notes(self) -> tuple[str, ...]:
        doubts = self.trials.standard.doubts(self.basin, self.trials.source)
        return (*doubts, *self._excuse_notes(), *self._storage_notes(), *self.run.notes)

    def _excuse_notes(self) -> list[str]:
        unit = self.basin.settings.volume_unit
        each = [
            f"{row['limit']}, by {amount(row['volume'], unit)} in all, in "
            f"{counted(row['periods'], 'period')} of {counted(row['years'], 'year')}"
            for row in self.excused
        ]
        if not each:
            return []
        return [
            "Some shortfalls come even when that demand is taken away. Each is excused, up to that "
            f"amount in that period: {'; '.join(each)}."
        ]

    def _storage_notes(self) -> list[str]:
        """A large reservoir can hide a deficit for the whole length of a record."""
        figures, basin = self.run.summary(), self.run.basin
        last = sum(each["last"] for each in figures["reservoirs"].values())
        used = basin.network.initial.sum() - last
        delivered = sum(user["delivered"] for user in figures["users"]) / figures["replicates"]
        if not (self.trials.source.in_order and used > _DRAWN_DOWN * delivered > 0):
            return []
        return [
            f"Storage ends {amount(used, basin.settings.volume_unit)} lower than it starts, which "
            f"is {used / delivered:.0%} of all that is delivered. Inflow may not sustain that."
        ]

    def _interval_fields(self, name: str) -> dict[str, float | None]:
        low, high = self.interval or (None, None)
        return {f"{name}_low": low, f"{name}_high": high}

    def summary(self) -> dict[str, Any]:
        standard, ran = self.trials.standard, self.run.summary()
        return {
            "limited_by": self.limit and self.limit.cause,
            "critical_drought": self.limit and self.limit.drought,
            "droughts": self.limit and self.limit.droughts,
            "excused": self.excused,
            "reliability": standard.reliability,
            "measure": standard.measure,
            **ran,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "input_sha256": self.basin.digest,
        }


def confirmed(at: Callable[[float], Basin], stress: float, trials: Trials) -> tuple[float, Run]:
    """The stress and its run, once a whole, checked run of that very basin has shown that it holds.

    The search takes short cuts, so if it does not hold, the stress is eased.
    """
    for retreat in range(_RETREATS):
        basin = at(stress)
        run = run_through(basin, trials.options, trials.executor, trials.source, trials.standard)
        if not trials.standard.is_broken(basin, run.service.sums["tally"]).any():
            return stress, run
        stress -= PRECISION * 2**retreat
    raise SolverError("The search found no point that holds when it is run again in full.")


def reliabilities(
    basin: Basin, trials: Trials, candidates: Sequence[Candidates]
) -> dict[str, Array]:
    """Each candidate's reliability, and the share of its years with each tested stage in force."""
    lengths = trials.source.lengths
    count = max(CURVE_YEARS // lengths[0], 1) if trials.source.replaces_record else len(lengths)
    total = trials.run(candidates, range(min(count, len(lengths)))).tally.sum(axis=1)
    shares = total[..., 0] / np.where(total[..., 1] > 0, total[..., 1], 1)
    stages = (f"years with {name}" for name in basin.drought_stages.once_in)
    return {"reliability": 1 - shares[:, 0]} | dict(zip(stages, shares.T[1:], strict=True))
