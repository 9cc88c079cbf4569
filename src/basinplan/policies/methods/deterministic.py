"""Planning on the mean inflow."""

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.planning.options import PlanOptions
from basinplan.policies.method import OneInflowMethod


class Deterministic(OneInflowMethod):
    name = "deterministic"
    description = "counts on mean inflow."
    is_usual = True

    def inflow(self, basin: Basin, options: PlanOptions) -> Array:
        return basin.distributions.mean


METHOD = Deterministic()
