"""A promise at a stated reliability, operated by the rules."""

import time

from basinplan.basin.basin import Basin
from basinplan.basin.changes import with_reserve
from basinplan.formulation.figures import figured
from basinplan.formulation.kinds import ASSURED
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.policies.assured.keeping import KeptPromise
from basinplan.policies.assured.promise import AssuredPromises, assure
from basinplan.policies.rules.method import RuledMethod
from basinplan.simulation.state import State


class Assured(RuledMethod):
    name = "assured"
    description = (
        "promises each priority the share of its demand that can be delivered with a stated "
        "reliability, and then serves it by the rules."
    )
    kind = ASSURED
    accepts = ("reliability", "operated_seasons")
    implied_by = ("reliability",)

    def reads(self, basin: Basin) -> Basin:
        return with_reserve(basin)

    def plan(self, basin: Basin, options: PlanOptions, start: State | None = None) -> Plan:
        started, rules = time.monotonic(), KeptPromise(basin, options)
        release, users, warnings = assure(rules, start or State.opening(basin.network), options)
        basin = figured(
            basin, options.sequences, options.seed, start if start and start.period else None
        )
        more = {"solver": options.settings_for(rules.basin).name, "warnings": tuple(warnings)}
        return self.unoperated(basin, options, start, release, started, assured=users, **more)

    def operator(self, basin: Basin, options: PlanOptions) -> KeptPromise:
        return KeptPromise(basin, options)

    def train(self, basin: Basin, options: PlanOptions) -> AssuredPromises:
        return AssuredPromises(basin, options)

    def advice(self, basin: Basin) -> list[str]:
        notes = []
        if basin.has_practices:
            notes.append(
                "An assured promise takes the place of the restrictions on users. "
                "It does not count on drought sources or on lower minimum flows."
            )
        if basin.is_priced and (basin.network.final > basin.reserve).any():
            notes.append(
                "An assured promise takes a blank final volume as no reserve. Its profit is still "
                "charged, like every plan's, for ending under the initial volume."
            )
        if basin.carryover:
            notes.append(
                "An assured promise keeps the stated final volumes, not carry-over curves."
            )
        return notes


METHOD = Assured()
