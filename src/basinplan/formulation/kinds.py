"""The models, and what each lets vary with the inflow."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelKind:
    """`name` is that of the file in models/."""

    name: str
    chooses_inflow: bool = False  # the inflow to count on is a variable, at a risk
    volumes_by_sequence: bool = False  # each inflow sequence has its own volumes and purchases
    flows_by_sequence: bool = False  # and its own flows, cuts and late water too
    finds_shares: bool = False  # it raises each priority's share of demand, and needs no prices

    @property
    def path_variables(self) -> tuple[str, ...]:
        """The variables that turn out differently with the inflow."""
        return (
            (*STORAGE_VARIABLES, *ORDER_VARIABLES) if self.flows_by_sequence else STORAGE_VARIABLES
        )


TURBINE_VARIABLES = (
    *("mean_volume", "head", "head_times_flow", "energy", "bend_switch", "switch_times_volume"),
)
STORAGE_VARIABLES = (
    *("volume", "spill", "overflow", "bought", "top_up", "below_target", "carried_over"),
    *TURBINE_VARIABLES,
)
ORDER_VARIABLES = ("flow", "cut", "late")

DETERMINISTIC = ModelKind("deterministic")
STOCHASTIC = ModelKind("stochastic", chooses_inflow=True)
SCENARIO = ModelKind("scenario", volumes_by_sequence=True)
ADAPTIVE = ModelKind("adaptive", volumes_by_sequence=True, flows_by_sequence=True)
ASSURED = ModelKind("assured", finds_shares=True)

KINDS = {kind.name: kind for kind in (DETERMINISTIC, STOCHASTIC, SCENARIO, ADAPTIVE, ASSURED)}
