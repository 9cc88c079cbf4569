"""A basin's Pyomo instance as a scaled program."""

from typing import Any

from basinplan.basin.scales import typical_scales
from basinplan.formulation.blocks import ours
from basinplan.solving.compiler import Compiled, Guide, compile_instance


def compile_model(instance: Any) -> Compiled:
    smooth = [(instance.smooth_cost[c.number], c.argument, c.terms) for c in instance.smooth_costs]
    scales = typical_scales(instance.basin)
    return compile_instance(
        instance, Guide(ours(instance), ("excess", "value_at_risk"), smooth, *scales)
    )
