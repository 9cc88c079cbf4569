"""A basin's Pyomo instance as a scaled program."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import ProductExpression

from basinplan.basin.scales import power_of_two, typical_scales
from basinplan.formulation.blocks.dams import PRODUCTS
from basinplan.formulation.blocks.shared import ours
from basinplan.solving.compiling.compiler import Compiled, Guide, Product, compile_instance


def compile_model(instance: Any) -> Compiled:
    smooth = instance.smooth_costs
    (volume, money), turbines = typical_scales(instance.basin), instance.basin.network.turbines
    sizes = {"excess": money, "value_at_risk": money}
    if len(turbines):
        head = power_of_two(turbines.highest_head.max())
        energy = power_of_two(turbines.factor.max() * head * volume)
        sizes |= {
            "head": head,
            "head_times_flow": head * volume,
            "energy": energy,
            "bend_switch": 1,
        }
    known = ours(instance)
    products = list(_products(known))
    return compile_instance(
        instance, Guide(known, sizes, smooth, volume, money, products, "energy")
    )


def _products(known: dict[str, Any]) -> Iterator[Product]:
    """Those that still read as the block wrote them. Any other is a user's nonlinear row."""
    for name in PRODUCTS:
        for index, row in known.get(name, {}).items():
            result, product = row.expr.args[:2]
            if row.active and row.equality and type(product) is ProductExpression:
                held, free = product.args
                if all(isinstance(each, VarData) for each in (result, held, free)):
                    is_switch = name == "multiply_switch"
                    bend = known["head_bend"][index[-5:]][0] if is_switch else np.nan
                    yield Product(row, result, held, free, bend)
