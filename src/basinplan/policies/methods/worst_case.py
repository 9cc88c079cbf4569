"""Planning on the least inflow that each period has had."""

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.planning.options import PlanOptions
from basinplan.policies.method import OneInflowMethod


class WorstCase(OneInflowMethod):
    name = "worst_case"
    description = "counts on the least inflow of every period."

    def inflow(self, basin: Basin, options: PlanOptions) -> Array:
        return basin.distributions.least


METHOD = WorstCase()
