"""The parts from which the files in models/ are put together."""

from basinplan.formulation.flows import add_flows
from basinplan.formulation.model import BasinModel
from basinplan.formulation.network import add_reservoirs
from basinplan.formulation.risk import add_inflow_risk, add_mean_inflow
from basinplan.formulation.sequences import add_sequences, add_tail_risk
from basinplan.formulation.storage import add_storage
from basinplan.pyomo_hooks import (
    point_pyomo_at_solvers,
    pyomo_create_dataportal,
    pyomo_print_results,
)

__all__ = [
    "BasinModel",
    "add_flows",
    "add_inflow_risk",
    "add_mean_inflow",
    "add_reservoirs",
    "add_sequences",
    "add_storage",
    "add_tail_risk",
    "pyomo_create_dataportal",
    "pyomo_print_results",
]

point_pyomo_at_solvers()
