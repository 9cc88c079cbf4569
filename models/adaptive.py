"""Fix the promise, not the pipes: each inflow sequence has its own flows, cuts and late water.

maximise    Σ G(g) − (1 − w)·mean cost − w·CVaR of cost
subject to  d[s] = g − cut[s] + late[s],  minimum ≤ d[s] ≤ demand
            v[s,t] = v[s,t−1] + b[s,t] − out[s] + arrive[s] + inflow[s,t] − spill[s,t]
            v[s,T] + e[s] ≥ final
            cost[s] = Σ C(q[s]) + Σ cut_cost·cut[s] − Σ late_value·late[s]
                      + Σ R(b[s,t]) + Σ R(e[s]) + storage cost[s] − carry-over value[s]
                      − energy value[s]
            the limits on releases, links and volumes

Each sequence is run with foresight here, so the objective is an upper bound. Operation solves this
same model period by period, with the past fixed and the period's decisions shared.

pyomo solve models/adaptive.py data/ang_puang/basin.toml --solver=highs
"""

import pyomo.environ as pyo

from basinplan.modelling import (
    BasinModel,
    add_carryover,
    add_deliveries,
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

model = BasinModel("adaptive")  # an AbstractModel

add_reservoirs(model)  # N, T, S; capacity[n, t], initial[n], final[n], ...
add_flows(model)  # release[n, user, t] over USERS; flow[s, from, to, name, t] over ARCS
add_sequences(model)  # volume, spill, bought, top_up; balance, availability, end; sequence_cost
add_deliveries(model)  # cut, late and delivery, each [s, n, user, t]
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
