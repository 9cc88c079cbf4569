"""One plan for many whole inflow sequences, each buying what it lacks.

maximise    Σ G(g) − Σ C(q) − (1 − w)·mean cost − w·CVaR of cost
subject to  v[s,t] = v[s,t−1] + b[s,t] − out + arrive + inflow[s,t] − spill[s,t]
            v[s,T] + e[s] ≥ final
            cost[s] = Σ R(b[s,t]) + Σ R(e[s]) + storage cost[s] − carry-over value[s]
                      − energy value[s]
            the limits on releases, links and volumes

pyomo solve models/scenario.py data/ang_puang/basin.toml --solver=highs
"""

import pyomo.environ as pyo

from basinplan.modelling import (
    BasinModel,
    add_carryover,
    add_flows,
    add_physics,
    add_reservoirs,
    add_sequences,
    add_storage_cost,
    add_tail_risk,
    add_turbines,
    pyomo_create_dataportal,
    pyomo_print_results,
)

# `pyomo solve` calls the two hooks, to read and check the basin and to print the plan.
__all__ = ["model", "pyomo_create_dataportal", "pyomo_print_results"]

model = BasinModel("scenario")  # an AbstractModel

add_reservoirs(model)  # N, T, S; capacity[n, t], initial[n], final[n], ...
add_flows(model)  # release[n, user, t] over USERS; flow[from, to, name, t] over ARCS
add_sequences(model)  # volume, spill, bought, top_up; balance, availability, end; sequence_cost
add_physics(model)  # travel time, return flows, lake evaporation, ramps, groups, shares, outlets
add_storage_cost(model)  # storage_cost: spill damage and soft rule curves
add_carryover(model)  # carryover_value: what the water left at the end is worth
add_turbines(model)  # head and energy (MWh) over TURBINES; energy_value
add_tail_risk(model, weight=0.0, level=0.9)  # w and the CVaR level; risk_cost

model.profit = pyo.Objective(
    rule=lambda m: m.release_profit - m.transfer_cost - m.risk_cost,
    sense=pyo.maximize,
)

# Add your own parameters, variables and constraints here.
