"""The authority's own rules as a method, so that they can stand beside the plans."""

import time

from basinplan.basin.basin import Basin
from basinplan.basin.changes import with_limits_in_shares
from basinplan.formulation.kinds import DETERMINISTIC
from basinplan.planning.edits.model_file import ModelFile
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import OPERATED, Plan
from basinplan.policies.rules.method import RuledMethod
from basinplan.policies.rules.notes import rule_notes, rule_warnings
from basinplan.policies.rules.policy import PromisingRules, Rules, opening_allowance
from basinplan.simulation.remaining import remaining_entries
from basinplan.simulation.state import State


class OwnRules(RuledMethod):
    name = "rules"
    description = (
        "is the authority's own practice. It promises what the drought stages allow as the season "
        "opens, and then serves users period by period from what is there."
    )
    kind = DETERMINISTIC
    accepts = ("operated_seasons",)
    heeds_restrictions = True

    def model_file(self, options: PlanOptions) -> ModelFile:
        return options.model_for_rules()

    def plan(self, basin: Basin, options: PlanOptions, start: State | None = None) -> Plan:
        started, opening = time.monotonic(), start or State.opening(basin.network)
        promise = opening_allowance(basin, opening)[remaining_entries(basin, opening.period)[0]]
        more = {"solver": "highs", "status": OPERATED, "warnings": tuple(rule_warnings(basin))}
        return self.unoperated(basin, options, start, promise, started, **more)

    def operator(self, basin: Basin, options: PlanOptions) -> Rules:
        return Rules(with_limits_in_shares(basin), options)

    def train(self, basin: Basin, options: PlanOptions) -> PromisingRules:
        # A season that stands alone would otherwise have a licence twice, and outdo any plan.
        return PromisingRules(
            basin if options.is_followed else with_limits_in_shares(basin), options
        )

    def advice(self, basin: Basin) -> list[str]:
        return rule_notes(basin)


METHOD = OwnRules()
