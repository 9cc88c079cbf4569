"""What it takes for a basin to hold: few enough failures, and no stage declared too often."""

from dataclasses import dataclass

import numpy as np

from basinplan.arrays import Array, summed_by
from basinplan.basin.basin import Basin
from basinplan.basin.reliability import is_return_period, read_reliability
from basinplan.basin.scales import negligible_volume
from basinplan.errors import bad_input, counted, suggest
from basinplan.simulation.under_rules.service import negligible_shortage
from basinplan.simulation.under_rules.years import Years
from basinplan.studies.reliability.inflow_years import RECORD, SYNTHETIC, InflowYears
from basinplan.studies.supply.excused import Excused

MEASURES = {"annual": "years", "time": "periods", "volume": "volume"}
_MORE_YEARS = {RECORD: "--synthetic YEARS tries worse droughts.", SYNTHETIC: "Raise --synthetic."}
_ROUNDING = 1e-9
_RARE = 19.5  # years; a failure as rare as this is usually given as a return period


@dataclass(frozen=True)
class ServiceStandard:
    """Its *tests* are that of failures, and then one for each stage with a level of service.

    A tally is [..., test, 2]: how much broke the test, and how much there was in all.
    """

    reliability: float = 1.0
    measure: str = "annual"
    excused: Excused | None = None  # which holds for one set of years only

    @staticmethod
    def of(reliability: float | str, measure: str) -> "ServiceStandard":
        """`reliability` may be a return period, such as "1:500"."""
        standard = ServiceStandard(read_reliability(reliability), measure)
        if is_return_period(reliability) and measure != "annual":
            message = f"a return period counts years, but --measure {measure} does not"
            raise bad_input(message, f"Give a share, such as {standard.reliability:g}.")
        return standard

    def __post_init__(self) -> None:
        if not 0 < self.reliability <= 1:
            remedy = "Use a share above 0 and up to 1, such as 0.95, or a return period like 1:500."
            raise bad_input(f"--reliability cannot be {self.reliability:g}", remedy)
        if self.measure not in MEASURES:
            raise bad_input(
                f"there is no measure {self.measure!r}", suggest(self.measure, MEASURES)
            )

    def __str__(self) -> str:
        if self.reliability == 1:
            return "no failure"
        share = f"{100 * self.reliability:.6g}%"
        if self.measure == "volume":
            return f"{share} of the allowed volume delivered"
        years = 1 / (1 - self.reliability)
        if self.measure == "annual" and years >= _RARE and abs(years - round(years)) < 1e-6:
            return f"no failure in {share} of years (1 in {years:,.0f} may fail)"
        return f"no failure in {share} of {MEASURES[self.measure]}"

    def forgiven(self, years: Years, replicates: Array, limit_labels: list[str]) -> Years:
        """The years, which are of these `replicates`, without the shortfalls that are excused."""
        return self.excused.forgiven(years, replicates, limit_labels) if self.excused else years

    def tally(self, basin: Basin, years: Years) -> Array:
        """[year, test, 2], for the basin of the years' layout."""
        broken = breaches(basin, years)
        tally = np.ones((len(years.year), len(broken), 2))
        tally[:, :, 0] = broken.any(axis=1).T
        if self.measure == "time":
            tally[:, 0] = np.c_[broken[0].sum(axis=0), (years.stretch > 0).sum(axis=0)]
        elif self.measure == "volume":
            lack = (years.allowed - years.delivered).sum(axis=0) + years.missed.sum(axis=(0, 1))
            tally[:, 0] = np.c_[np.where(tally[:, 0, 0], lack, 0), years.allowed.sum(axis=0)]
        return tally

    def most_shares(self, basin: Basin) -> Array:
        """The share that may break each test."""
        once_in = np.array(list(basin.drought_stages.once_in.values()))
        return np.r_[1 - self.reliability, 1 / once_in]

    def is_broken(self, basin: Basin, total: Array) -> Array:
        """For each test, from a tally that has been summed over the years."""
        return total[..., 0] > self.most_shares(basin) * total[..., 1] * (1 + _ROUNDING)

    def doubts(self, basin: Basin, source: InflowYears) -> list[str]:
        """What so few years cannot show."""
        years, more = len(source), _MORE_YEARS.get(source.kind, "")
        held, doubts = counted(years, source.year_word if source.replaces_record else "year"), []
        too_few = "These years are too few" if source.replaces_record else "The record is too short"
        cases = years * (basin.periods if self.measure == "time" else 1)
        if self.reliability == 1:
            doubts.append(
                f"This holds through the worst drought in {held}, but a year has about 1 chance in "
                f"{years + 1:,} of being worse."
            )
        elif self.measure != "volume" and cases * (1 - self.reliability) < 1 - _ROUNDING:
            doubts.append(f"{too_few} for that reliability: {held} may hold no failure.")
        for stage, once_in in basin.drought_stages.once_in.items():
            if years < once_in:
                doubts.append(
                    f"{too_few} for {stage}'s 1 in {once_in:g}: in {held} it may never be declared."
                )
        return [" ".join([*doubts, more]).strip()] if doubts else []


def breaches(basin: Basin, years: Years) -> Array:
    """[test, period, year]: where there is a failure, and where each tested stage is in force."""
    stages, users = basin.drought_stages, basin.network.releases
    has_failed = years.allowed - years.delivered > negligible_shortage(basin)
    failure = summed_by(users.period, has_failed, basin.periods) > 0
    failure |= (years.missed > negligible_volume(basin)).any(axis=0)
    tested = [stages.names.index(name) for name in stages.once_in]
    return np.concatenate([failure[None], years.stages[tested]])
