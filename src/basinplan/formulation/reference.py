"""The model that the blocks build when nothing is edited. A user's model is compared with it.

It says what the files in models/ say, and a test holds the two to each other. It cannot be read
from those files, as users edit them where they stand.
"""

from functools import cache
from typing import Any

from pyomo.core import Objective, maximize

from basinplan.formulation.blocks.dams import add_turbines
from basinplan.formulation.blocks.deliveries import add_deliveries
from basinplan.formulation.blocks.flows import add_flows
from basinplan.formulation.blocks.network import add_reservoirs
from basinplan.formulation.blocks.physics import add_physics
from basinplan.formulation.blocks.risk import add_inflow_risk, add_mean_inflow
from basinplan.formulation.blocks.sequences import add_sequences, add_tail_risk
from basinplan.formulation.blocks.shares import add_shares
from basinplan.formulation.blocks.storage import add_storage
from basinplan.formulation.blocks.storage_value import add_carryover, add_storage_cost
from basinplan.formulation.kinds import ModelKind
from basinplan.formulation.model import BasinModel


@cache
def reference_model(kind: ModelKind) -> BasinModel:
    model = BasinModel(kind.name)
    model.takes_own_data = False  # those are for the components that a user has added
    add_reservoirs(model)
    add_flows(model)
    if kind.volumes_by_sequence:
        add_sequences(model)
    else:
        (add_inflow_risk if kind.chooses_inflow else add_mean_inflow)(model)
        add_storage(model)
    if kind.flows_by_sequence:
        add_deliveries(model)
    add_physics(model)
    if kind.finds_shares:
        add_shares(model)
        model.in_turn = Objective(rule=lambda m: sum(m.granted.values()), sense=maximize)
        return model
    add_storage_cost(model)
    add_carryover(model)
    add_turbines(model)
    if kind.volumes_by_sequence:
        add_tail_risk(model)
    model.profit = Objective(rule=_profit, sense=maximize)
    return model


def _profit(model: Any) -> Any:
    profit = model.release_profit - model.transfer_cost
    if model.kind.volumes_by_sequence:  # what storage costs and is worth is part of the risk
        return profit - model.risk_cost
    profit = profit - model.overflow_cost - model.storage_cost + model.carryover_value
    profit = profit + model.energy_value
    return profit - model.risk_cost if model.kind.chooses_inflow else profit
