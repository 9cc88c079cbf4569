"""The AbstractModel that takes its data from a basin."""

import os
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core import AbstractModel, Objective, Param, Set, maximize

from basinplan.basin.basin import Basin
from basinplan.basin.inflows import Sequences
from basinplan.errors import bad_input, suggest
from basinplan.files.read import read_files
from basinplan.formulation.data import Data, Outlook, model_data
from basinplan.formulation.flows import add_flows
from basinplan.formulation.network import add_reservoirs
from basinplan.formulation.risk import add_inflow_risk, add_mean_inflow
from basinplan.formulation.sequences import add_sequences, add_tail_risk
from basinplan.formulation.storage import add_storage

COSTS = ("transfer_cost", "risk_cost", "overflow_cost")
MODELS = ("deterministic", "stochastic", "scenario")
SEQUENCES = 200
_PLANNING_STREAM = 1  # simulation draws from stream 0, so no plan is judged on its own sample


class BasinModel(AbstractModel):
    """An AbstractModel whose `create_instance` takes a Basin, or a path to one in any format.

    The files pass the same checks as in `basinplan check`. The instance keeps the Basin as `basin`.
    """

    def __init__(self, method: str) -> None:
        if method not in MODELS:
            raise bad_input(f"there is no model {method!r}", suggest(method, MODELS))
        super().__init__(name=method)
        self.method = method

    def open_names(self) -> list[str]:
        """Sets and parameters that a basin does not fill, so a .dat file may."""
        ours = set(library_model(self.method).component_map()) - {"cvar_weight", "cvar_level"}
        return [name for name in self.component_map([Set, Param]) if name not in ours]

    def create_instance(self, filename: Any = None, data: Any = None, **options: Any) -> Any:
        source = data if filename is None else filename
        if isinstance(source, str | os.PathLike):
            source = read_files([source], self.open_names())
        if isinstance(source, Basin):
            sequences = planning_sequences(source) if self.method == "scenario" else None
            source = Outlook(source, source.distributions, sequences)
        if not isinstance(source, Outlook):
            raise bad_input(
                "the model needs a basin", "Name its folder, basin.toml, .dat or .xlsx."
            )
        instance = super().create_instance(data=self._portal(source), **options)
        instance.outlook, instance.basin = source, source.basin
        if self.method == "scenario":
            check_cvar(instance.cvar_weight.value, instance.cvar_level.value)
        return instance

    def _portal(self, outlook: Outlook) -> Any:
        data: Data = model_data(outlook, self.method)
        if outlook.basin.model_data:
            from pyomo.environ import DataPortal

            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "model.dat")
                path.write_text(outlook.basin.model_data)
                data = DataPortal(model=self, filename=str(path))._data[None] | data
        return {None: data}


@cache
def library_model(method: str) -> BasinModel:
    """What the files in models/ state, kept apart so that editing those changes only them."""
    model = BasinModel(method)
    add_reservoirs(model)
    add_flows(model)
    if method == "scenario":
        add_sequences(model)
        add_tail_risk(model)
    else:
        (add_inflow_risk if method == "stochastic" else add_mean_inflow)(model)
        add_storage(model)
    costs = [name for name in COSTS if model.component(name) is not None]
    model.profit = Objective(
        rule=lambda m: m.release_profit - sum(m.component(name) for name in costs), sense=maximize
    )
    return model


def planning_sequences(basin: Basin, count: int = SEQUENCES, seed: int = 0) -> Sequences:
    """The basin's own sequences, or else a seeded sample of its distributions."""
    random = np.random.default_rng([seed, _PLANNING_STREAM])
    return basin.sequences or basin.distributions.sample(count, random)


def check_cvar(weight: float, level: float) -> None:
    if not 0 <= weight <= 1:
        raise bad_input(f"the CVaR weight cannot be {weight}", "Use 0 to 1.")
    if not 0 <= level < 1:
        raise bad_input(f"the CVaR level cannot be {level}", "Use 0 to below 1, such as 0.9.")
