"""What every method has to say about itself."""

from abc import ABC, abstractmethod

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.formulation.data import ModelInput
from basinplan.formulation.figures import planning_sequences
from basinplan.formulation.kinds import DETERMINISTIC, ModelKind
from basinplan.planning.certain_input import certain_input
from basinplan.planning.edits.model_file import ModelFile
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.planning.planner import make_plan, plan_or_buy
from basinplan.policies.planned import Planned, TrainedPolicy
from basinplan.simulation.policy import Policy
from basinplan.simulation.state import State


class Method(ABC):
    """A way to make a promise and carry it out. Commands know a method only through this."""

    name: str
    description: str  # ends the sentence "The <name> plan ..." in a report
    objective_note = ""  # why its objective may differ from the profit in simulation
    kind: ModelKind  # the model that it solves
    accepts: tuple[str, ...] = ()  # of the options that only some methods take
    implied_by: tuple[str, ...] = ()  # the options that ask for this method without naming it
    is_usual = False  # whether studies judge it when no method is named
    adapts = False  # whether it decides period by period; see AdaptingMethod
    buys = True  # whether it buys missing water, or else lets users go short
    heeds_restrictions = False  # whether drought stages restrict its users

    def reads(self, basin: Basin) -> Basin:
        """The basin with its blanks filled in as this method understands them."""
        return basin

    def plan(self, basin: Basin, options: PlanOptions, start: State | None = None) -> Plan:
        """Its plan for the season, or for what remains of it from `start`."""
        return make_plan(basin, self, options, start)

    def plan_or_buy(self, basin: Basin, options: PlanOptions) -> tuple[Plan, bool]:
        """Its plan, and whether that had to count on buying water to meet the limits."""
        return plan_or_buy(basin, self, options)

    def model_file(self, options: PlanOptions) -> ModelFile:
        """The model to solve: the user's, if one was given for this method."""
        return options.model_of(self.kind)

    def is_modelled_in(self, options: PlanOptions) -> bool:
        """Whether it solves a model file that the user has named, or has edited in models/."""
        file = self.model_file(options)
        return file in options.model or not file.is_stock

    @abstractmethod
    def model_input(self, basin: Basin, options: PlanOptions, may_buy: bool = False) -> ModelInput:
        """The inflow to plan on. `may_buy` lets a model for one inflow buy what is missing."""

    def advice(self, basin: Basin) -> list[str]:
        """What its user should know before relying on it in this basin."""
        return []

    def effort(self, basin: Basin, options: PlanOptions) -> list[str]:
        """The counts that bound its work here, each with the option that sets it."""
        return []

    def train(self, basin: Basin, options: PlanOptions) -> TrainedPolicy:
        """A policy that promises afresh for each season, knowing only this basin's inflows."""
        return Planned(basin, self, options)


class OneInflowMethod(Method):
    """Plans as if one inflow were certain."""

    kind = DETERMINISTIC
    objective_note = "It is what the plan would earn if exactly the inflow that it counts on came."
    accepts: tuple[str, ...] = ("points",)  # thinning keeps the mean and the extremes

    @abstractmethod
    def inflow(self, basin: Basin, options: PlanOptions) -> Array:
        """The inflow to count on, as [reservoir, period]."""

    def model_file(self, options: PlanOptions) -> ModelFile:
        return options.model_for_one_inflow()

    def model_input(self, basin: Basin, options: PlanOptions, may_buy: bool = False) -> ModelInput:
        return certain_input(basin, self.inflow(basin, options), self.model_file(options), may_buy)


class SequenceMethod(Method):
    """Plans on whole inflow sequences, each of which buys what it lacks."""

    accepts: tuple[str, ...] = ("cvar_weight", "cvar_level")

    def model_input(self, basin: Basin, options: PlanOptions, may_buy: bool = False) -> ModelInput:
        sequences = planning_sequences(basin, options.sequences, options.seed)
        return ModelInput(
            basin, basin.distributions, sequences, options.cvar_weight, options.cvar_level
        )


class AdaptingMethod(Method):
    """Fixes only the promise. It is judged by operating that, a period at a time."""

    adapts = True

    @abstractmethod
    def operator(self, basin: Basin, options: PlanOptions) -> Policy:
        """The policy that operates whatever promise stands in the state from which it starts."""

    @abstractmethod
    def seasons_to_operate(self, basin: Basin, options: PlanOptions) -> int:
        """The most seasons through which a promise is operated to judge it."""
