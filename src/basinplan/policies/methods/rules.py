"""The authority's own rules, counted in money so that they can stand beside the plans."""

import time

import numpy as np

from basinplan.basin.basin import Basin
from basinplan.errors import bad_input
from basinplan.formulation.data import Outlook
from basinplan.formulation.kinds import DETERMINISTIC
from basinplan.planning.edits.model_file import ModelFile
from basinplan.planning.edits.provenance import made_with
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import OPERATED, Plan
from basinplan.policies.method import AdaptingMethod
from basinplan.policies.rules.notes import rule_notes, rule_warnings
from basinplan.policies.rules.policy import PromisingRules, Rules, opening_allowance
from basinplan.policies.rules.season import longest_travel_time
from basinplan.simulation.remaining import remaining, remaining_entries
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.state import State

_SEASONS = 10, 1000
_MOST_WORK = 25_000_000  # seasons × periods × the square of a period's variables
_SMOOTH_WORK = 20


class OwnRules(AdaptingMethod):
    name = "rules"
    description = (
        "is no plan: it promises what the drought stages allow as the season opens, and then "
        "serves users period by period from what is there."
    )
    kind = DETERMINISTIC
    accepts = ("operated_seasons",)
    buys = False

    def model_file(self, options: PlanOptions) -> ModelFile:
        return options.model_for_one_inflow()

    def outlook(self, basin: Basin, options: PlanOptions, may_buy: bool = False) -> Outlook:
        raise bad_input(
            "the rules solve no model of the season, which this needs",
            "Name another method, or use `basinplan run` to follow the rules.",
        )

    def plan(self, basin: Basin, options: PlanOptions, start: State | None = None) -> Plan:
        """Its promise. The objective and the flows are filled in when that has been operated."""
        basin.require_prices()
        started, opening = time.monotonic(), start or State.opening(basin.network)
        users, links = remaining_entries(basin, opening.period)
        promise = opening_allowance(basin, opening)[users]
        return Plan(
            method=self.name,
            solver="highs",
            objective=np.nan,
            parts={},
            gap=None,
            violation=0.0,
            seconds=time.monotonic() - started,
            warnings=tuple(rule_warnings(basin)),
            schedule=Schedule(remaining(basin, opening), promise, np.zeros(len(links))),
            whole_basin=basin,
            start=start,
            options=options.stated(),
            status=OPERATED,
            notes=tuple(self.advice(basin)),
            adapts=True,
            made_with=made_with(self.model_file(options), basin),
            choices=options,
        )

    def plan_or_buy(self, basin: Basin, options: PlanOptions) -> tuple[Plan, bool]:
        return self.plan(basin, options), False

    def operator(self, basin: Basin, options: PlanOptions) -> Rules:
        return Rules(basin, options)

    def train(self, basin: Basin, options: PlanOptions, runs_on: bool = False) -> PromisingRules:
        return PromisingRules(basin, options, runs_on)

    def seasons_to_operate(self, basin: Basin, options: PlanOptions) -> int:
        network = basin.network
        each = 3 * len(network.names) + len(network.releases.names) + len(network.transfers.names)
        work = basin.periods * (each * (1 + longest_travel_time(network))) ** 2
        if network.releases.curves.smooth.any() or network.transfers.curves.smooth.any():
            work *= _SMOOTH_WORK
        return options.operated_seasons or int(np.clip(_MOST_WORK // work, *_SEASONS))

    def advice(self, basin: Basin) -> list[str]:
        return rule_notes(basin)


METHOD = OwnRules()
