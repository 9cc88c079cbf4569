"""One plan for many whole inflow sequences, each buying what it lacks.

maximise    Σ G(g) − Σ C(q) − (1 − w)·mean cost − w·CVaR of cost
subject to  v[s,t] = v[s,t−1] + b[s,t] − out + arrive + inflow[s,t] − spill[s,t]
            cost[s] = Σ R(b[s,t]) + Σ R(e[s]),  v[s,T] + e[s] ≥ final
            the limits on releases, links and volumes

pyomo solve models/scenario.py data/ang_puang/basin.toml --solver=highs
"""

import pyomo.environ as pyo

from basinplan.modelling import (
    BasinModel,
    add_flows,
    add_reservoirs,
    add_sequences,
    add_tail_risk,
    pyomo_create_dataportal,
    pyomo_print_results,
)

# `pyomo solve` calls the two hooks, to read and check the basin and to print the plan.
__all__ = ["model", "pyomo_create_dataportal", "pyomo_print_results"]

model = BasinModel("scenario")  # an AbstractModel
add_reservoirs(model)  # N, T; capacity[n, t], initial[n], final[n], ...
add_flows(model)  # release[n, user, t] over USERS; flow[from, to, name, t] over ARCS
add_sequences(model)  # S; volume, spill, bought, top_up; balance, availability, end
add_tail_risk(model, weight=0.0, level=0.9)  # w and the CVaR level; risk_cost

model.profit = pyo.Objective(
    rule=lambda m: m.release_profit - m.transfer_cost - m.risk_cost,
    sense=pyo.maximize,
)

# Add your own parameters, variables and constraints here.
