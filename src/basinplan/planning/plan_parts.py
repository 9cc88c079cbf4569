"""The parts of a Plan that are plain dicts, as `--json` prints them, with their keys and types."""

from typing import NotRequired, TypedDict

from basinplan.simulation.reliability import MissedLimit, UserSeason


class OperatedWater(TypedDict):
    seasons: int
    promise_kept_chance: float
    users: list[UserSeason]
    in_sample: bool
    lookahead: NotRequired[int]
    reserve_chance: NotRequired[float]
    missed_limits: NotRequired[list[MissedLimit]]


class Operated(OperatedWater):
    """How a promise fared in operation. The mean of each part of the profit is there too."""

    mean_profit: float
    standard_error: float
    worst_5_percent: float
    water_bought: float


class UserOrder(TypedDict):
    reservoir: str
    user: str
    promised: float
    deliver: float
    cut: float
    late: float


FlowOrder = TypedDict("FlowOrder", {"from": str, "to": str, "name": str, "flow": float})


class SpillOrder(TypedDict):
    """What must be let go beyond the orders. Unless the inflow is known, `release` is a mean."""

    reservoir: str
    release: float
    least: float
    most: float
    chance: float
    down_to: float  # the capacity or flood curve


class Orders(TypedDict):
    """What to do in the coming period."""

    period: int
    inflow_known: bool
    flows: list[FlowOrder]
    users: list[UserOrder]
    spills: list[SpillOrder]
    bought: dict[str, float]
    keep_chance: float
    later_keep_chance: float
    own_variables: NotRequired[dict[str, float]]


class AssuredShare(TypedDict):
    reservoir: str
    user: str
    priority: int
    reliability: float
    share: float
