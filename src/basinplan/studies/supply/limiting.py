"""What stops a basin from holding beyond a threshold, and in which drought."""

from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from basinplan.basin.basin import Basin
from basinplan.basin.calendar import iso
from basinplan.basin.real_years import YearLayout
from basinplan.basin.rows import user_label
from basinplan.basin.scales import negligible_volume
from basinplan.errors import listing
from basinplan.simulation.under_rules.service import negligible_shortage
from basinplan.simulation.under_rules.years import Years
from basinplan.studies.reliability.inflow_years import InflowYears
from basinplan.studies.reliability.rule_runs import one_replicate
from basinplan.studies.reliability.run_tables import period_dates, year_labels
from basinplan.studies.reliability.running import Run
from basinplan.studies.supply.standard import breaches
from basinplan.studies.supply.threshold import Threshold
from basinplan.studies.supply.trials import Trials

_FULL = 0.999  # of the fullest that storage has been


# Its year, when storage began to fall, and when the limit is met.
Drought = TypedDict(
    "Drought", {"year": str, "from": str, "to": str, "replicate": NotRequired[int | str]}
)


class Limiting(NamedTuple):
    cause: str
    drought: Drought
    holds_again: bool
    droughts: int  # runs of years in which that limit is met, the critical one among them


def limiting(threshold: Threshold, holding: Run | None, failing: Basin, trials: Trials) -> Limiting:
    """From a run that holds, and the basin just beyond the threshold."""
    options, source, test = trials.options, trials.source, threshold.broken_test
    years, labels = one_replicate(failing, options, source, threshold.critical_replicate)
    years = trials.standard.forgiven(years, years.replicate, labels)
    layout = YearLayout(failing, source.has_real_days)
    worsening = trials.standard.tally(layout.basin, years)[:, test, 0]
    is_broken = is_new = breaches(layout.basin, years)[test]
    if holding:
        before = holding.replicate(threshold.critical_replicate)
        before = trials.standard.forgiven(before, before.replicate, holding.limit_labels)
        worsening -= trials.standard.tally(holding.layout.basin, before)[:, test, 0]
        was_broken = breaches(holding.layout.basin, before)[test]
        is_new = is_broken & ~was_broken
    year, droughts = int(worsening.argmax()), 1
    if holding:
        is_counted = was_broken[:, max(year - 1, 0) : year + 2].any()
        droughts = int(holding.service.sums["droughts"][test]) + (not is_counted)
    t = int((is_new if is_new[:, year].any() else is_broken)[:, year].argmax())
    if test:
        stage, once_in = list(failing.drought_stages.once_in.items())[test - 1]
        cause = f"the level of service of {stage} (1 in {once_in:g})"
    else:
        cause = _failure(layout.basin, labels, years, year, t)
    return Limiting(
        cause, _drought(layout, source, years, year, t), threshold.holds_again, droughts
    )


def _failure(basin: Basin, labels: list[str], years: Years, year: int, t: int) -> str:
    users = basin.network.releases
    has_failed = (years.allowed - years.delivered > negligible_shortage(basin))[:, year]
    names = [user_label(*users.keys[n][:2]) for n in users.in_period(t) if has_failed[n]]
    causes = [f"the failure of {listing(names, 4)}"] if names else []
    if len(missed := np.flatnonzero(years.missed[:, t, year] > negligible_volume(basin))):
        causes.insert(0, listing((labels[n] for n in missed), 4))
    return " and ".join(causes)


def _drought(layout: YearLayout, source: InflowYears, years: Years, year: int, t: int) -> Drought:
    """It starts when the reservoirs were last at their fullest."""
    basin = layout.basin
    end = year * basin.periods + t
    capacity = np.maximum(basin.network.capacity.sum(axis=0), 1e-300)
    closing = (years.volume.sum(axis=0) / capacity[:, None]).T.ravel()
    opening = np.r_[years.opening[:, 0].sum() / capacity[0], closing[:end]]
    start = int(np.flatnonzero(opening >= _FULL * opening.max())[-1])
    labels, dates = year_labels(source, years), period_dates(layout, source, years)

    def when(time: int) -> str:
        number, period = divmod(time, basin.periods)
        if dates is not None:
            return iso(dates[number, period])
        name = basin.period_names[period] if basin.calendar else f"period {period + 1}"
        return f"{name} of {'year' if source.replaces_record else 'sequence'} {labels[number]}"

    drought: Drought = {"year": labels[year], "from": when(start), "to": when(end)}
    if source.replaces_record:
        drought["replicate"] = source.name_of(int(years.replicate[0]))
    return drought
