"""Plan on the mean inflow, as if it were certain.

maximise    Σ G(g) − Σ C(q) − storage cost + carry-over value + energy value
subject to  v[t] = v[t−1] − out + arrive + mean inflow − spill
            the limits on releases, links and volumes

pyomo solve models/deterministic.py data/ang_puang/basin.toml --solver=highs
"""

import pyomo.environ as pyo

from basinplan.modelling import (
    BasinModel,
    add_carryover,
    add_flows,
    add_mean_inflow,
    add_physics,
    add_reservoirs,
    add_storage,
    add_storage_cost,
    add_turbines,
    pyomo_create_dataportal,
    pyomo_print_results,
)

# `pyomo solve` calls the two hooks, to read and check the basin and to print the plan.
__all__ = ["model", "pyomo_create_dataportal", "pyomo_print_results"]

model = BasinModel("deterministic")  # an AbstractModel

add_reservoirs(model)  # N, T; capacity[n, t], initial[n], final[n], ...
add_flows(model)  # release[n, user, t] over USERS; flow[from, to, name, t] over ARCS
add_mean_inflow(model)  # predicted_inflow[n, t], a parameter
add_storage(model)  # volume[n, t], spill[n, t]; balance, availability, end
add_physics(model)  # travel time, return flows, lake evaporation, ramps, groups, shares, outlets
add_storage_cost(model)  # storage_cost: spill damage and soft rule curves
add_carryover(model)  # carryover_value: what the water left at the end is worth
add_turbines(model)  # head and energy (MWh) over TURBINES; energy_value

model.profit = pyo.Objective(
    rule=lambda m: (
        m.release_profit
        - m.transfer_cost
        - m.overflow_cost
        - m.storage_cost
        + m.carryover_value
        + m.energy_value
    ),
    sense=pyo.maximize,
)

# Add your own parameters, variables and constraints here.
