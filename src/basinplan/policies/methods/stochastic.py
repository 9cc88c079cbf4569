"""The paper's method: choose how much inflow to count on, and pay for the risk."""

from basinplan.basin.basin import Basin
from basinplan.formulation.data import ModelInput
from basinplan.formulation.kinds import STOCHASTIC
from basinplan.planning.options import PlanOptions
from basinplan.policies.method import Method


class Stochastic(Method):
    name = "stochastic"
    description = "weighs the risk of each period on its own."
    objective_note = (
        "It charges for every period that is drier than the plan counts on, as if water left over "
        "from a wet period could not be kept. The simulation keeps it, as an operator would."
    )
    kind = STOCHASTIC
    accepts = ("points",)
    is_usual = True

    def model_input(self, basin: Basin, options: PlanOptions, may_buy: bool = False) -> ModelInput:
        known = basin.distributions
        if options.points:
            known = known.thinned(options.points)
        return ModelInput(basin, known, may_buy=may_buy)


METHOD = Stochastic()
