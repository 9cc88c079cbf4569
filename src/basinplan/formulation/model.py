"""The AbstractModel that takes its data from a basin."""

import os
from dataclasses import replace
from typing import Any

from pyomo.core import AbstractModel, Param, Set

from basinplan.basin.basin import Basin
from basinplan.basin.changes import by_priority
from basinplan.basin.inflow.looking_ahead import looking_ahead
from basinplan.basin.terms.term import Target
from basinplan.errors import bad_input, suggest
from basinplan.files.read import read_files
from basinplan.formulation.blocks.shared import ours
from basinplan.formulation.data import ModelInput, model_data
from basinplan.formulation.figures import planning_sequences
from basinplan.formulation.instance import BasinInstance
from basinplan.formulation.instance_transforms import allow_purchases, forbid
from basinplan.formulation.kinds import KINDS
from basinplan.formulation.own_data import with_own_data, with_python_data

_ONLY_IN_BASINS = ("format", "basin_name")  # how a .dat that basinplan has written begins


class BasinModel(AbstractModel):
    """An AbstractModel whose `create_instance` takes a Basin, or paths to one and to more data.

    The files pass the same checks as in `basinplan check`. The instance keeps the Basin as `basin`.
    """

    def __init__(self, method: str) -> None:
        if (kind := KINDS.get(method)) is None:
            raise bad_input(f"there is no model {method!r}", suggest(method, KINDS))
        super().__init__(name=method)
        self.method, self.kind = method, kind
        self.basin_components: dict[str, Any] = {}
        self.basin_blocks: set[str] = set()
        self.takes_own_data = True

    def __getattr__(self, name: str) -> Any:
        # A DataPortal that is loading a basin's .dat asks the model for each name in it.
        if name in _ONLY_IN_BASINS:
            raise AttributeError(
                f"The model has no {name}. A DataPortal cannot load a basin: give its path to "
                "create_instance, which reads and checks it."
            )
        return super().__getattr__(name)

    def open_names(self) -> list[str]:
        """Sets and parameters that a basin does not fill, so a .dat file may."""
        filled = set(ours(self)) - {"cvar_weight", "cvar_level"}
        return [name for name in self.component_map([Set, Param]) if name not in filled]

    def create_instance(self, filename: Any = None, data: Any = None, **options: Any) -> Any:
        """An instance for a basin.

        Args:
            filename: A Basin, the path to one, or a list of that path and .dat files.
            data: A DataPortal or a data dict, for the model's own sets and parameters.
            **options: Pyomo's own, such as `namespaces`.
        """
        source, data = (data, None) if filename is None else (filename, data)
        if isinstance(source, str | os.PathLike):
            source = [source]
        if isinstance(source, list | tuple) and source:
            source = read_files(source, self.open_names())
        if isinstance(source, Basin):
            source = self.usual_input(source)
        if not isinstance(source, ModelInput):
            raise bad_input(
                "the model needs a basin, which it reads and checks itself",
                'Give the path to one, as in create_instance("basin.dat"). A DataPortal or a dict '
                "may follow as data=, for your own sets and parameters. The model in "
                "models/paper.py takes all its data that way.",
            )
        source = source.figured()
        if self.kind.finds_shares:
            source = replace(source, basin=by_priority(source.basin))
        elif source.needs_prices:
            source.basin.require_prices()
        self.require_blocks(source.basin)
        filled = ours(self)
        given = {k: v for k, v in model_data(source, self.kind).items() if k in filled}

        def build(portal: Any) -> Any:
            if data is not None:
                portal = with_python_data(self, portal, data)
            instance = AbstractModel.create_instance(self, data=portal, **options)
            instance.__class__ = BasinInstance  # as Pyomo has just made it a ConcreteModel
            return instance

        has_own = self.takes_own_data and source.basin.model_data.statements
        instance = (
            with_own_data(self, source.basin, given, build) if has_own else build({None: given})
        )
        instance.model_input, instance.basin = source, source.basin
        if self.kind.volumes_by_sequence:
            check_cvar(*cvar_of(instance))
            if source.cvar_weight and "cvar_weight" not in ours(instance):
                raise bad_input(
                    "this model has no cvar_weight to set",
                    "Keep add_tail_risk, or drop the option.",
                )
            if source.may_buy is False:
                forbid(instance, "bought", "top_up")
            if not source.may_adjust:
                forbid(instance, "cut", "late")
        elif source.may_buy:
            allow_purchases(instance)
        return instance

    def usual_input(self, basin: Basin) -> ModelInput:
        basin = looking_ahead(basin)
        sequences = planning_sequences(basin) if self.kind.volumes_by_sequence else None
        return ModelInput(basin, basin.distributions, sequences)

    def require_blocks(self, basin: Basin) -> None:
        """A model without the block for something that the basin has would ignore it."""
        network = basin.network
        has_terms = network.terms.has_losses or network.terms.on(Target.CAPACITY)
        has_physics = has_terms or network.has_memory or network.caps or network.in_transit.any()
        needs = {
            "add_physics": has_physics or len(network.same_share) or len(network.returns.entry),
            "add_shares": self.kind.finds_shares,
        }
        if not self.kind.finds_shares:
            needs["add_storage_cost"] = network.has_storage_cost
            needs["add_turbines"] = network.turbines.price.any()
            needs["add_carryover"] = network.carryover.given.any()
        if absent := [name for name in needs if needs[name] and name not in self.basin_blocks]:
            raise bad_input(
                f"the basin needs {' and '.join(absent)}, which this {self.method} model lacks",
                f"Copy those lines and the objective from basinplan's models/{self.method}.py.",
            )


def cvar_of(instance: Any) -> tuple[float, float]:
    """The weight and the level. A model without the block for them weighs only the mean."""
    own = ours(instance)
    if "cvar_weight" in own and "cvar_level" in own:
        return own["cvar_weight"].value, own["cvar_level"].value
    return 0.0, 0.0


def check_cvar(weight: float, level: float) -> None:
    if not 0 <= weight <= 1:
        raise bad_input(f"the CVaR weight cannot be {weight}", "Use 0 to 1.")
    if not 0 <= level < 1:
        raise bad_input(f"the CVaR level cannot be {level}", "Use 0 to below 1, such as 0.9.")
