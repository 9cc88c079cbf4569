"""What can be delivered if the season's inflow is known: the first step of an assured promise.

maximise    each priority's share of its demand, in turn
subject to  g ≥ share·demand, for each of that priority's users and periods
            v[t] = v[t−1] − out + arrive + inflow − spill
            v[T] ≥ final, which is the reserve; a blank one is no reserve
            the limits on releases, links and volumes

It needs no prices. The model is solved for each inflow sequence. A user is then promised the share
that is reached as often as its reliability asks, and the objective shown is the volume promised.

pyomo solve models/assured.py data/ang_puang/basin.toml --solver=highs
"""

import pyomo.environ as pyo

from basinplan.modelling import (
    BasinModel,
    add_flows,
    add_mean_inflow,
    add_physics,
    add_reservoirs,
    add_shares,
    add_storage,
    pyomo_create_dataportal,
    pyomo_print_results,
)

# `pyomo solve` calls the two hooks, to read and check the basin and to print the plan.
__all__ = ["model", "pyomo_create_dataportal", "pyomo_print_results"]

model = BasinModel("assured")  # an AbstractModel

add_reservoirs(model)  # N, T; capacity[n, t], initial[n], final[n], ...
add_flows(model)  # release[n, user, t] over USERS; flow[from, to, name, t] over ARCS
add_mean_inflow(model)  # predicted_inflow[n, t], a parameter that holds each sequence in turn
add_storage(model)  # volume[n, t], spill[n, t]; balance, availability, end
add_physics(model)  # travel time, return flows, lake evaporation, ramps, groups, shares, outlets
add_shares(model)  # granted[p] over PRIORITIES, the volume that is its share; served

# The terms are raised one at a time, from the first priority to the last.
model.in_turn = pyo.Objective(rule=lambda m: sum(m.granted.values()), sense=pyo.maximize)

# Add your own parameters, variables and constraints here.
