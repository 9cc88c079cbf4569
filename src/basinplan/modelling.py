"""The parts from which the files in models/ are put together."""

from typing import Any

from basinplan.formulation import model as _model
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
from basinplan.formulation.data import ModelInput
from basinplan.pyomo_solve.hooks import pyomo_create_dataportal, pyomo_print_results
from basinplan.solving.discovery import offer_solvers_to_pyomo

__all__ = [
    "BasinModel",
    "add_carryover",
    "add_deliveries",
    "add_flows",
    "add_inflow_risk",
    "add_mean_inflow",
    "add_physics",
    "add_reservoirs",
    "add_sequences",
    "add_shares",
    "add_storage",
    "add_storage_cost",
    "add_tail_risk",
    "add_turbines",
    "pyomo_create_dataportal",
    "pyomo_print_results",
]


class BasinModel(_model.BasinModel):
    """An AbstractModel whose `create_instance` takes a Basin, or the path to one."""

    def create_instance(self, filename: Any = None, data: Any = None, **options: Any) -> Any:
        if not isinstance(filename, ModelInput):  # a user's own script, which will want a solver
            offer_solvers_to_pyomo()
        return super().create_instance(filename, data, **options)
