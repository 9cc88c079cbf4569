"""One fixed plan for many whole inflow sequences."""

from basinplan.formulation.kinds import SCENARIO
from basinplan.policies.method import SequenceMethod


class Scenario(SequenceMethod):
    name = "scenario"
    description = "weighs whole seasons, in which a wet period can cover a dry one."
    kind = SCENARIO
    is_usual = True


METHOD = Scenario()
