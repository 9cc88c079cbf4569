"""The basin format as one table of fields, which feeds the readers, writers and checks."""

import math
from dataclasses import dataclass
from typing import Any, Literal

FORMAT = 1

# A "limit" may be unlimited, a "fraction" may be a percentage, a "reading" may be missing.
Kind = Literal["name", "choice", "number", "limit", "fraction", "reading", "period", "date"]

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


@dataclass(frozen=True)
class Table:
    name: str
    fields: tuple[Field, ...]
    dat_set: str = ""
    about: str = ""
    # Rows that the index columns do not tell apart are numbered in a .dat file.
    counter: str = ""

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


RESERVOIRS = Table(
    "reservoirs",
    (
        RESERVOIR,
        Field("capacity", "number", required=True, param="capacity"),
        Field("initial", "number", required=True, param="initial"),
        Field("final", "number", param="final"),
        Field("dead", "number", 0.0, param="dead"),
        Field("evaporation", "number", 0.0, param="evaporation"),
        Field("timing", "choice", "stored", choices=("stored", "same-period"), param="timing"),
        Field("spill_to", "name", "", param="spill_to"),
    ),
    "N",
    "Reservoirs. The final volume defaults to the initial one; capacity 0 makes a junction.",
)
STORAGE = Table(
    "storage",
    (
        RESERVOIR,
        PERIOD,
        Field("capacity", "number", param="storage_capacity"),
        Field("minimum", "number", param="storage_minimum"),
        Field("evaporation", "number", param="storage_evaporation"),
    ),
    "STORAGE",
    "Limits for single periods, such as a flood-control curve.",
)
DEMANDS = Table(
    "demands",
    (
        RESERVOIR,
        USER,
        ANY_PERIOD,
        Field("demand", "number", required=True, param="demand"),
        Field("value", "number", required=True, param="release_value"),
        Field("minimum", "number", 0.0, param="release_minimum"),
        *_curve("release", PROFIT_SHAPES),
    ),
    "DEMANDS",
    "What users ask for, and the profit on a unit released to them.",
)
LINKS = Table(
    "links",
    (
        *LINK_INDEX,
        ANY_PERIOD,
        Field("capacity", "limit", math.inf, param="link_capacity"),
        Field("minimum", "number", 0.0, param="link_minimum"),
        Field("cost", "number", 0.0, param="link_cost"),
        Field("loss", "fraction", 0.0, param="link_loss"),
        *_curve("link", COST_SHAPES),
    ),
    "LINKS",
    'Pipes and rivers. A link to "" leaves the basin; a negative cost is a benefit.',
)
SHORTFALL = Table(
    "shortfall",
    (
        Field("reservoir", "name", ""),
        ANY_PERIOD,
        Field("up_to", "limit", math.inf, param="shortfall_up_to"),
        Field("cost", "number", required=True, param="shortfall_cost"),
        *_curve("shortfall", COST_SHAPES),
    ),
    "SHORTFALL",
    'The price of a unit of missing water. Reservoir "" stands for every reservoir.',
    counter="tier",
)
INFLOWS = Table(
    "inflows",
    (
        RESERVOIR,
        PERIOD,
        Field("inflow", "number", required=True, param="inflow"),
        Field("probability", "fraction", param="probability"),
    ),
    "INFLOWS",
    "Possible inflows, independent between reservoirs and periods.",
    counter="point",
)
HISTORY = Table(
    "history",
    (
        Field("date", "date", required=True),
        RESERVOIR,
        Field("inflow", "reading", math.nan, required=True, param="history_inflow"),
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
        Field("inflow", "number", required=True, param="scenario_inflow"),
        Field("probability", "fraction", param="scenario_probability"),
    ),
    "SCENARIOS",
    "Whole inflow sequences, such as an ensemble forecast.",
)

NETWORK_TABLES = (RESERVOIRS, STORAGE, DEMANDS, LINKS, SHORTFALL)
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
)
# These say how the files are spelled. They are not part of the basin, so exports drop them.
SPELLING = ("encoding", "decimal", "date_order")
