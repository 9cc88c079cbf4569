"""The basin format as one table of fields, which feeds the readers, writers and checks."""

import math
from dataclasses import dataclass
from typing import Any, Literal

FORMAT = 3
PRICES_OPTIONAL_SINCE = 3

# A "limit" may be unlimited, a "fraction" may be a percentage, a "reading" may be missing.
# A "period" may be a range, which stands for a row in each; a "span" keeps its range whole.
# A "level" is a volume, or a percentage of a capacity.
Kind = Literal[
    "name", "choice", "number", "limit", "fraction", "reading", "level", "period", "span", "date"
]
# What a unit in the heading may be. A "flow" is a volume in a period, so it may be a rate.
Measure = Literal[
    "", "volume", "flow", "price", "area", "depth", "time", "height", "power", "energy price"
]

PROFIT_SHAPES = ("linear", "quadratic", "log", "exp")
COST_SHAPES = ("linear", "quadratic", "cubic", "exp")


@dataclass(frozen=True)
class Field:
    name: str
    kind: Kind
    default: Any = None
    required: bool = False
    choices: tuple[str, ...] = ()
    param: str = ""  # its name in a .dat file; empty for a column of the index
    measure: Measure = ""
    since: int = 1  # the format that brought it


@dataclass(frozen=True)
class Table:
    name: str
    fields: tuple[Field, ...]
    dat_set: str = ""
    about: str = ""
    # Rows that the index columns do not tell apart are numbered in a .dat file.
    counter: str = ""
    by_month: str = ""  # what columns headed by months hold, unless they say
    since: int = 1

    @property
    def columns(self) -> list[str]:
        return [field.name for field in self.fields]

    @property
    def index(self) -> list[Field]:
        return [field for field in self.fields if not field.param]

    @property
    def file(self) -> str:
        return f"{self.name}.csv"


RESERVOIR = Field("reservoir", "name", required=True)
PERIOD = Field("period", "period", required=True)
ANY_PERIOD = Field("period", "period")
USER = Field("user", "name", "")
LINK_INDEX = (
    Field("from", "name", required=True),
    Field("to", "name", ""),
    Field("name", "name", ""),
)


def _curve(prefix: str, shapes: tuple[str, ...]) -> tuple[Field, Field]:
    return (
        Field("shape", "choice", "linear", choices=shapes, param=f"{prefix}_shape"),
        Field("curvature", "number", param=f"{prefix}_curvature"),
    )


def _added(name: str, kind: Kind, default: Any, param: str, measure: Measure = "") -> Field:
    return Field(name, kind, default, param=param, measure=measure, since=2)


RESERVOIRS = Table(
    "reservoirs",
    (
        RESERVOIR,
        Field("capacity", "number", required=True, param="capacity", measure="volume"),
        Field("initial", "number", required=True, param="initial", measure="volume"),
        Field("final", "number", param="final", measure="volume"),
        Field("dead", "number", 0.0, param="dead", measure="volume"),
        Field("evaporation", "number", 0.0, param="evaporation", measure="flow"),
        Field("timing", "choice", "stored", choices=("stored", "same-period"), param="timing"),
        Field("spill_to", "name", "", param="spill_to"),
        _added("spill_cost", "number", 0.0, "spill_cost", "price"),
        _added("target", "number", None, "target", "volume"),
        _added("target_cost", "number", 0.0, "target_cost", "price"),
        _added("evaporation_depth", "number", 0.0, "evaporation_depth", "depth"),
        Field("hold_value", "number", 0.0, param="storage_hold_value", measure="price", since=3),
    ),
    "N",
    "Reservoirs. The final volume defaults to the initial one; capacity 0 makes a junction.",
)
STORAGE = Table(
    "storage",
    (
        RESERVOIR,
        PERIOD,
        Field("capacity", "number", param="storage_capacity", measure="volume"),
        Field("minimum", "number", param="storage_minimum", measure="volume"),
        Field("evaporation", "number", param="storage_evaporation", measure="flow"),
        _added("target", "number", None, "storage_target", "volume"),
        _added("target_cost", "number", None, "storage_target_cost", "price"),
        _added("evaporation_depth", "number", None, "storage_evaporation_depth", "depth"),
    ),
    "STORAGE",
    "Limits for single periods, such as a flood-control curve.",
    by_month="capacity",
)
DEMANDS = Table(
    "demands",
    (
        RESERVOIR,
        USER,
        ANY_PERIOD,
        Field("demand", "number", required=True, param="demand", measure="flow"),
        Field("value", "number", param="release_value", measure="price"),
        Field("minimum", "number", 0.0, param="release_minimum", measure="flow"),
        *_curve("release", PROFIT_SHAPES),
        _added("cut_cost", "number", None, "cut_cost", "price"),
        _added("late_value", "number", None, "late_value", "price"),
        _added("return_to", "name", "", "return_to"),
        _added("return_share", "fraction", 0.0, "return_share"),
        _added("group", "name", "", "release_group"),
        Field("priority", "number", param="release_priority", since=3),
        Field("reliability", "fraction", param="release_reliability", since=3),
        Field(
            "one_share", "choice", "no", choices=("no", "yes"), param="release_one_share", since=3
        ),
    ),
    "DEMANDS",
    "What users ask for, with the profit on a unit released to them or their priority.",
    by_month="demand",
)
LINKS = Table(
    "links",
    (
        *LINK_INDEX,
        ANY_PERIOD,
        Field("capacity", "limit", math.inf, param="link_capacity", measure="flow"),
        Field("minimum", "number", 0.0, param="link_minimum", measure="flow"),
        Field("cost", "number", 0.0, param="link_cost", measure="price"),
        Field("loss", "fraction", 0.0, param="link_loss"),
        *_curve("link", COST_SHAPES),
        _added("delay", "number", 0.0, "link_delay", "time"),
        _added("initial_flow", "number", None, "link_initial_flow", "flow"),
        _added("ramp", "limit", math.inf, "link_ramp", "flow"),
        _added("group", "name", "", "link_group"),
        Field("only_in", "name", "", param="link_only_in", since=3),
        Field("efficiency", "fraction", param="link_efficiency", since=3),
        Field("tailwater", "number", param="link_tailwater", measure="height", since=3),
        Field(
            "energy_price",
            "number",
            0.0,
            param="link_energy_price",
            measure="energy price",
            since=3,
        ),
        Field("power", "limit", math.inf, param="link_power", measure="power", since=3),
    ),
    "LINKS",
    'Pipes and rivers. A link to "" leaves the basin; a negative cost is a benefit.',
    by_month="capacity",
)
SHORTFALL = Table(
    "shortfall",
    (
        Field("reservoir", "name", ""),
        ANY_PERIOD,
        Field("up_to", "limit", math.inf, param="shortfall_up_to", measure="volume"),
        Field("cost", "number", required=True, param="shortfall_cost", measure="price"),
        *_curve("shortfall", COST_SHAPES),
    ),
    "SHORTFALL",
    'The price of a unit of missing water. Reservoir "" stands for every reservoir.',
    counter="tier",
    by_month="cost",
)
CARRYOVER = Table(
    "carryover",
    (
        RESERVOIR,
        Field("up_to", "limit", math.inf, param="carryover_up_to", measure="volume"),
        Field("value", "number", required=True, param="carryover_unit_value", measure="price"),
    ),
    "CARRYOVER",
    "What a unit left in store at the end is worth, in tiers of volume counted from 0.",
    counter="tier",
    since=2,
)
AREAS = Table(
    "areas",
    (
        RESERVOIR,
        Field("volume", "number", required=True, param="area_volume", measure="volume"),
        Field("area", "number", param="area", measure="area"),
        Field("level", "number", param="area_level", measure="height", since=3),
    ),
    "AREAS",
    "The area of each lake, or its water level, at some volumes.",
    counter="point",
    since=2,
)
OUTLETS = Table(
    "outlets",
    (
        Field("link", "name", required=True),
        ANY_PERIOD,
        Field("volume", "number", required=True, param="outlet_volume", measure="volume"),
        Field("capacity", "number", required=True, param="outlet_capacity", measure="flow"),
    ),
    "OUTLET_POINTS",
    "The most that a named link can carry, by the volume with which its source opens a period.",
    counter="point",
    since=3,
)
LIMITS = Table(
    "limits",
    (
        Field("group", "name", required=True),
        Field("period", "span"),
        Field("over", "choice", "each", choices=("each", "total")),
        Field("minimum", "number", 0.0, param="limit_minimum", measure="flow"),
        Field("maximum", "limit", math.inf, param="limit_maximum", measure="flow"),
        Field("per", "name", "", param="limit_per", since=3),
    ),
    "LIMITS",
    "Bounds on the sum of a group's releases and flows, in each period or in total.",
    by_month="maximum",
    since=2,
)
STAGE = Field("stage", "name", required=True)
STAGES = Table(
    "stages",
    (
        STAGE,
        RESERVOIR,
        ANY_PERIOD,
        Field("below", "level", required=True, param="stage_below", measure="volume"),
        Field("until", "level", param="stage_until", measure="volume"),
        Field("once_in", "number", param="stage_once_in"),
    ),
    "DROUGHT_STAGES",
    "The storage below which each drought stage comes into force.",
    by_month="below",
    since=3,
)
RESTRICTIONS = Table(
    "restrictions",
    (
        STAGE,
        Field("group", "name", required=True),
        ANY_PERIOD,
        Field("share", "fraction", required=True, param="restriction_share"),
    ),
    "STAGE_RESTRICTIONS",
    "The share of a demand, or of a link's minimum, that holds while a stage is in force.",
    by_month="share",
    since=3,
)
INFLOWS = Table(
    "inflows",
    (
        RESERVOIR,
        PERIOD,
        Field("inflow", "number", required=True, param="inflow", measure="flow"),
        Field("probability", "fraction", param="probability"),
    ),
    "INFLOWS",
    "Possible inflows, independent between reservoirs and periods.",
    counter="point",
    by_month="inflow",
)
HISTORY = Table(
    "history",
    (
        Field("date", "date", required=True),
        RESERVOIR,
        Field("inflow", "reading", math.nan, required=True, param="history_inflow", measure="flow"),
    ),
    "HISTORY",
    "Recorded inflow volumes.",
)
SCENARIOS = Table(
    "scenarios",
    (
        Field("scenario", "name", required=True),
        RESERVOIR,
        PERIOD,
        Field("inflow", "number", required=True, param="scenario_inflow", measure="flow"),
        Field("probability", "fraction", param="scenario_probability"),
    ),
    "SCENARIOS",
    "Whole inflow sequences, such as an ensemble forecast.",
    by_month="inflow",
)

NETWORK_TABLES = (
    *(RESERVOIRS, STORAGE, DEMANDS, LINKS, SHORTFALL),
    *(CARRYOVER, AREAS, LIMITS, STAGES, RESTRICTIONS, OUTLETS),
)
INFLOW_TABLES = (INFLOWS, HISTORY, SCENARIOS)
TABLES = {table.name: table for table in NETWORK_TABLES + INFLOW_TABLES}

SETTINGS = (
    "format",
    "name",
    "periods",
    "period_length",
    "start",
    "volume_unit",
    "money_unit",
    "overflow_penalty",
    "forecast_from",
)
FORECASTS_SINCE = 3  # the format that first allows scenarios beside a history
# These say how the files are spelled. They are not part of the basin, so exports drop them.
SPELLING = ("encoding", "decimal", "date_order")
