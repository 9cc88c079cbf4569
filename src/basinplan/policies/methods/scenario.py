"""One fixed plan for many whole inflow sequences."""

from basinplan.formulation.kinds import SCENARIO
from basinplan.policies.method import SequenceMethod


class Scenario(SequenceMethod):
    name = "scenario"
    description = "weighs whole seasons, in which a wet period can cover a dry one."
    objective_note = (
        "It is the mean over the sequences that the plan was made from, with any extra weight on "
        "the worst (--cvar-weight). It counts on no overflow, and may buy water with foresight."
    )
    kind = SCENARIO
    is_usual = True


METHOD = Scenario()
