"""The basin format as one table of fields, which feeds the readers, writers and checks."""

import math
from dataclasses import dataclass
from typing import Any, Literal

FORMAT = 4
PRICES_OPTIONAL_SINCE = 3

# A "limit" may be unlimited, a "fraction" may be a percentage, a "reading" may be missing.
# A "period" may be a range, which stands for a row in each; a "span" keeps its range whole.
# A "level" is a volume, or a percentage of a capacity.
# A "share" is a fraction that may be above 1. "names" may be several, joined by +.
Kind = Literal[
    "name", "names", "formula", "choice", "period", "span", "date",
    "number", "limit", "fraction", "share", "reading", "level",
]  # fmt: skip
# What a unit in the heading may be. A "flow" is a volume in a period, so it may be a rate.
# A "storage" is a volume in store, so it may be a level.
Measure = Literal[
    "", "volume", "storage", "flow", "price", "area", "depth", "time", "height", "power",
    "energy price",
]  # fmt: skip

PROFIT_SHAPES = ("linear", "quadratic", "log", "exp")
COST_SHAPES = ("linear", "quadratic", "cubic", "exp")


@dataclass(frozen=True)
class Field:
    name: str
    kind: Kind
    about: str  # its meaning, as the manual gives it
    default: Any = None
    required: bool = False
    choices: tuple[str, ...] = ()
    param: str = ""  # its name in a .dat file; empty for a column of the index
    measure: Measure = ""
    since: int = 1  # the format that brought it
    if_blank: str = ""  # what a blank means, where the default does not say
    takes_formula: bool = False  # whether a cell may name a formula or a series
    in_row: str = ""  # the attribute of a row that holds it, if that has another name

    @property
    def attribute(self) -> str:
        """Its name in the table's class in `rows`."""
        return self.in_row or self.name

    @property
    def may_be_blank(self) -> bool:
        """A required column may have blank cells, if those mean something."""
        return not self.required or bool(self.if_blank)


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


def _curve(prefix: str, shapes: tuple[str, ...], about: str) -> tuple[Field, Field]:
    bend = "How strongly a curved shape bends."
    return (
        Field("shape", "choice", about, "linear", choices=shapes, param=f"{prefix}_shape"),
        Field("curvature", "number", bend, param=f"{prefix}_curvature", if_blank="none"),
    )


def _group(prefix: str) -> Field:
    about = "The groups that it counts in, for limits.csv and restrictions.csv. Join several by +."
    return Field("group", "name", about, "", param=f"{prefix}_group", since=2, if_blank="none")


RESERVOIRS = Table(
    "reservoirs",
    (
        Field(
            "reservoir",
            "name",
            "Its name, by which the other tables refer to it.",
            required=True,
            in_row="name",
        ),
        Field(
            "capacity",
            "number",
            "The most that it holds. 0 makes a junction, where links meet.",
            required=True,
            param="capacity",
            measure="storage",
        ),
        Field(
            "initial",
            "number",
            "The volume in store as the season starts.",
            required=True,
            param="initial",
            measure="storage",
        ),
        Field(
            "final",
            "number",
            "The volume that a plan must leave at the end of the season.",
            param="final",
            measure="storage",
            if_blank="initial",
        ),
        Field(
            "dead",
            "number",
            "Storage that can never be released.",
            0.0,
            param="dead",
            measure="storage",
        ),
        Field(
            "evaporation",
            "number",
            "A fixed loss in each period.",
            0.0,
            param="evaporation",
            takes_formula=True,
            measure="flow",
        ),
        Field(
            "timing",
            "choice",
            "With stored, only water that is in store as a period starts may leave in it. With "
            "same-period, that period's inflow may pass through too.",
            "stored",
            choices=("stored", "same-period"),
            param="timing",
        ),
        Field(
            "spill_to",
            "name",
            "The reservoir or junction that its overflow reaches.",
            "",
            param="spill_to",
            if_blank="it is lost",
        ),
        Field(
            "spill_cost",
            "number",
            "The damage done by each unit that spills.",
            0.0,
            param="spill_cost",
            measure="price",
            since=2,
        ),
        Field(
            "target",
            "number",
            "A rule curve: the volume to stay above, at a cost if it is missed.",
            param="target",
            takes_formula=True,
            measure="storage",
            since=2,
            if_blank="none",
        ),
        Field(
            "target_cost",
            "number",
            "The cost of each unit below the target at the end of a period.",
            0.0,
            param="target_cost",
            measure="price",
            since=2,
        ),
        Field(
            "evaporation_depth",
            "number",
            "The depth lost from the lake's surface in each period. Negative is net rain. It "
            "needs areas.csv.",
            0.0,
            param="evaporation_depth",
            takes_formula=True,
            measure="depth",
            since=2,
        ),
        Field(
            "hold_value",
            "number",
            "What a unit kept in store is worth to the rules, in a basin with values and no "
            "priorities.",
            0.0,
            param="storage_hold_value",
            measure="price",
            since=3,
        ),
        Field(
            "priority",
            "number",
            "Makes the target a request, which the rules serve with the users of this priority. "
            "In an assured promise, only earlier priorities may draw on the final volume.",
            param="storage_priority",
            since=4,
            if_blank="none",
        ),
        Field(
            "inflow_factor",
            "share",
            "Multiplies its inflow, as for a climate scenario.",
            1.0,
            param="inflow_factor",
            since=4,
        ),
    ),
    "N",
    "Reservoirs. The final volume defaults to the initial one; capacity 0 makes a junction.",
)
STORAGE = Table(
    "storage",
    (
        Field("reservoir", "name", "The reservoir.", required=True),
        Field("period", "period", "The periods in which these limits hold.", required=True),
        Field(
            "capacity",
            "number",
            "The most that it may hold, as for a flood-control curve.",
            param="storage_capacity",
            takes_formula=True,
            measure="storage",
            if_blank="as usual",
        ),
        Field(
            "minimum",
            "number",
            "The least that it must hold at the end of the period.",
            param="storage_minimum",
            takes_formula=True,
            measure="storage",
            if_blank="dead storage",
        ),
        Field(
            "evaporation",
            "number",
            "The fixed loss in these periods.",
            param="storage_evaporation",
            takes_formula=True,
            measure="flow",
            if_blank="as usual",
        ),
        Field(
            "target",
            "number",
            "The rule curve in these periods.",
            param="storage_target",
            takes_formula=True,
            measure="storage",
            since=2,
            if_blank="as usual",
        ),
        Field(
            "target_cost",
            "number",
            "The cost of each unit below it.",
            param="storage_target_cost",
            measure="price",
            since=2,
            if_blank="as usual",
        ),
        Field(
            "evaporation_depth",
            "number",
            "The depth lost in these periods.",
            param="storage_evaporation_depth",
            takes_formula=True,
            measure="depth",
            since=2,
            if_blank="as usual",
        ),
        Field(
            "inflow_factor",
            "share",
            "Multiplies its inflow in these periods.",
            param="storage_inflow_factor",
            since=4,
            if_blank="as usual",
        ),
    ),
    "STORAGE",
    "Limits for single periods, such as a flood-control curve.",
    by_month="capacity",
)
DEMANDS = Table(
    "demands",
    (
        Field(
            "reservoir",
            "name",
            "The reservoir or junction that the user draws from.",
            required=True,
        ),
        Field("user", "name", "The user's name.", "", if_blank="no name"),
        Field("period", "period", "The periods of this demand.", if_blank="all"),
        Field(
            "demand",
            "number",
            "What the user asks for in each period.",
            required=True,
            param="demand",
            takes_formula=True,
            measure="flow",
        ),
        Field(
            "value",
            "number",
            "The profit on each unit promised. Every user has one, or none has.",
            param="release_value",
            measure="price",
            if_blank="no prices",
        ),
        Field(
            "minimum",
            "number",
            "The least that the user must get in each period.",
            0.0,
            param="release_minimum",
            takes_formula=True,
            measure="flow",
        ),
        *_curve("release", PROFIT_SHAPES, "How profit grows with the amount."),
        Field(
            "cut_cost",
            "number",
            "What each promised unit costs if it is not delivered, its lost value included. At "
            "least the value.",
            param="cut_cost",
            measure="price",
            since=2,
            if_blank="never cut",
        ),
        Field(
            "late_value",
            "number",
            "What each unit beyond the promise earns. At most the value.",
            param="late_value",
            measure="price",
            since=2,
            if_blank="none offered",
        ),
        Field(
            "return_to",
            "name",
            "Where part of the delivery comes back, in the same period.",
            "",
            param="return_to",
            since=2,
            if_blank="nowhere",
        ),
        Field(
            "return_share",
            "fraction",
            "The share of the delivery that comes back.",
            0.0,
            param="return_share",
            since=2,
        ),
        _group("release"),
        Field(
            "priority",
            "number",
            "Who is served first, as a whole number from 1. Every user has one, or none has.",
            param="release_priority",
            since=3,
            if_blank="none",
        ),
        Field(
            "reliability",
            "fraction",
            "The share of years in which an assured promise must hold, such as 0.95.",
            param="release_reliability",
            since=3,
            if_blank="--reliability, or 0.9",
        ),
        Field(
            "one_share",
            "choice",
            "Whether it is promised the same share of its demand in every period.",
            "no",
            choices=("no", "yes"),
            param="release_one_share",
            since=3,
        ),
    ),
    "DEMANDS",
    "What users ask for, with the profit on a unit released to them or their priority.",
    by_month="demand",
)
LINKS = Table(
    "links",
    (
        Field(
            "from",
            "name",
            "The reservoir or junction that the water leaves.",
            "",
            required=True,
            if_blank="it comes from outside",
            in_row="source",
        ),
        Field(
            "to", "name", "Where it arrives.", "", if_blank="it leaves the basin", in_row="target"
        ),
        Field(
            "name",
            "name",
            "A name, to tell apart links between the same places.",
            "",
            if_blank="no name",
        ),
        Field(
            "period", "period", "The periods in which the link exists like this.", if_blank="all"
        ),
        Field(
            "capacity",
            "limit",
            "The most that can be sent in each period.",
            math.inf,
            param="link_capacity",
            takes_formula=True,
            measure="flow",
        ),
        Field(
            "minimum",
            "number",
            "The least that must be sent in each period.",
            0.0,
            param="link_minimum",
            takes_formula=True,
            measure="flow",
        ),
        Field(
            "cost",
            "number",
            "The cost of sending each unit. A negative cost is a benefit.",
            0.0,
            param="link_cost",
            measure="price",
        ),
        Field(
            "loss",
            "fraction",
            "The share of the flow that does not arrive.",
            0.0,
            param="link_loss",
        ),
        *_curve("link", COST_SHAPES, "How cost grows with the flow."),
        Field(
            "delay",
            "number",
            "The travel time, in periods. 1.25 brings 75% after one period and 25% after two.",
            0.0,
            param="link_delay",
            measure="time",
            since=2,
        ),
        Field(
            "initial_flow",
            "number",
            "What was sent in each period before the season.",
            param="link_initial_flow",
            measure="flow",
            since=2,
            if_blank="not known",
        ),
        Field(
            "ramp",
            "limit",
            "The most that the flow may change from one period to the next.",
            math.inf,
            param="link_ramp",
            measure="flow",
            since=2,
        ),
        _group("link"),
        Field(
            "only_in",
            "name",
            "A drought stage. The link is closed unless that stage is in force.",
            "",
            param="link_only_in",
            since=3,
            if_blank="always open",
        ),
        Field(
            "efficiency",
            "fraction",
            "The share of the water's energy that is captured. It makes the link a turbine.",
            param="link_efficiency",
            since=3,
            if_blank="no turbine",
        ),
        Field(
            "tailwater",
            "number",
            "The level of the water below the turbine.",
            param="link_tailwater",
            measure="height",
            since=3,
            if_blank="none",
        ),
        Field(
            "energy_price",
            "number",
            "What a MWh earns.",
            0.0,
            param="link_energy_price",
            measure="energy price",
            since=3,
        ),
        Field(
            "power",
            "limit",
            "The most that the plant can generate, in MW.",
            math.inf,
            param="link_power",
            measure="power",
            since=3,
        ),
        Field(
            "priority",
            "number",
            "Makes the minimum a request, which the rules serve with the users of this priority.",
            param="link_priority",
            since=4,
            if_blank="none",
        ),
    ),
    "LINKS",
    'Pipes and rivers. A link to "" leaves the basin; a negative cost is a benefit.',
    by_month="capacity",
)
SHORTFALL = Table(
    "shortfall",
    (
        Field("reservoir", "name", "Where this price holds.", "", if_blank="everywhere"),
        Field("period", "period", "When this price holds.", if_blank="all"),
        Field(
            "up_to",
            "limit",
            "The total bought in a period, up to which this price holds.",
            math.inf,
            param="shortfall_up_to",
            measure="volume",
        ),
        Field(
            "cost",
            "number",
            "The price of each unit of missing water.",
            required=True,
            param="shortfall_cost",
            measure="price",
        ),
        *_curve("shortfall", COST_SHAPES, "How cost grows with the amount bought."),
    ),
    "SHORTFALL",
    'The price of a unit of missing water. Reservoir "" stands for every reservoir.',
    counter="tier",
    by_month="cost",
)
CARRYOVER = Table(
    "carryover",
    (
        Field("reservoir", "name", "The reservoir.", required=True),
        Field(
            "up_to",
            "limit",
            "The volume at which this tier ends.",
            math.inf,
            param="carryover_up_to",
            measure="storage",
        ),
        Field(
            "value",
            "number",
            "What each unit in this tier is worth. It may not rise from one tier to the next.",
            required=True,
            param="carryover_unit_value",
            measure="price",
        ),
    ),
    "CARRYOVER",
    "What a unit left in store at the end is worth, in tiers of volume counted from 0.",
    counter="tier",
    since=2,
)
AREAS = Table(
    "areas",
    (
        Field("reservoir", "name", "The reservoir.", required=True),
        Field(
            "volume",
            "number",
            "A volume in store.",
            required=True,
            param="area_volume",
            measure="volume",
        ),
        Field(
            "area",
            "number",
            "The area of the lake at that volume, for evaporation.",
            param="area",
            measure="area",
            if_blank="not given",
        ),
        Field(
            "level",
            "number",
            "The water level at that volume, for turbines and for typing levels.",
            param="area_level",
            measure="height",
            since=3,
            if_blank="not given",
        ),
    ),
    "AREAS",
    "The area of each lake, or its water level, at some volumes.",
    counter="point",
    since=2,
)
OUTLETS = Table(
    "outlets",
    (
        Field("link", "name", "The name of the link.", required=True),
        Field("period", "period", "The periods in which this table holds.", if_blank="all"),
        Field(
            "volume",
            "number",
            "The volume with which the link's source starts a period.",
            required=True,
            param="outlet_volume",
            measure="storage",
        ),
        Field(
            "capacity",
            "number",
            "The most that the link can then carry.",
            required=True,
            param="outlet_capacity",
            measure="flow",
        ),
    ),
    "OUTLET_POINTS",
    "The most that a named link can carry, by the volume with which its source opens a period.",
    counter="point",
    since=3,
)
LIMITS = Table(
    "limits",
    (
        Field("group", "name", "The users and links whose sum is limited.", required=True),
        Field("period", "span", "The periods in which the limit holds.", if_blank="all"),
        Field(
            "over",
            "choice",
            "With each, the limit holds in each period, as for a shared pump. With total, it "
            "holds for their sum, as for a licence, and is renewed as its range starts.",
            "each",
            choices=("each", "total"),
        ),
        Field(
            "minimum",
            "number",
            "The least that the sum may be.",
            0.0,
            param="limit_minimum",
            takes_formula=True,
            measure="flow",
        ),
        Field(
            "maximum",
            "limit",
            "The most that the sum may be.",
            math.inf,
            param="limit_maximum",
            takes_formula=True,
            measure="flow",
        ),
        Field(
            "per",
            "name",
            "A second group. The minimum and maximum are then multiples of its sum.",
            "",
            param="limit_per",
            since=3,
            if_blank="none",
        ),
    ),
    "LIMITS",
    "Bounds on the sum of a group's releases and flows, in each period or in total.",
    by_month="maximum",
    since=2,
)
STAGES = Table(
    "stages",
    (
        Field("stage", "name", "The name of the drought stage.", required=True),
        Field(
            "reservoir",
            "names",
            "The reservoir whose storage counts. Join several by + to add them up. It may instead "
            "be a formula or a series, and the levels are then plain numbers.",
            required=True,
        ),
        Field("period", "period", "The periods in which this level holds.", if_blank="all"),
        Field(
            "below",
            "level",
            "The stage starts when a period opens with less than this in store. It is a volume, "
            "or a percentage of capacity such as 40%.",
            required=True,
            param="stage_below",
            measure="storage",
        ),
        Field(
            "until",
            "level",
            "The stage lasts while there is less than this.",
            param="stage_until",
            measure="storage",
            if_blank="below",
        ),
        Field(
            "once_in",
            "number",
            "The level of service: the stage may be in force in at most one year of this many.",
            param="stage_once_in",
            if_blank="none",
        ),
        Field(
            "at_least",
            "number",
            "Each time that the stage comes into force, it stays for at least this many periods.",
            1.0,
            param="stage_at_least",
            since=4,
        ),
    ),
    "DROUGHT_STAGES",
    "The storage below which each drought stage comes into force.",
    by_month="below",
    since=3,
)
RESTRICTIONS = Table(
    "restrictions",
    (
        Field("stage", "name", "The drought stage.", "", if_blank="always in force"),
        Field("group", "name", "A group, or the name of a user or link.", required=True),
        Field("period", "period", "The periods in which the restriction holds.", if_blank="all"),
        Field(
            "share",
            "share",
            "Multiplies a user's demand and minimum, or a link's minimum. Of several in force, "
            "the lowest below 1 is multiplied by the highest above 1.",
            required=True,
            param="restriction_share",
            takes_formula=True,
        ),
    ),
    "STAGE_RESTRICTIONS",
    "The share of a demand, or of a link's minimum, that holds while a stage is in force.",
    by_month="share",
    since=3,
)
FORMULAS = Table(
    "formulas",
    (
        Field("name", "name", "The name by which cells and other formulas use it.", required=True),
        Field(
            "period",
            "period",
            "The periods in which this row is worked out. Where there is no row, the value stays.",
            if_blank="all",
        ),
        Field(
            "initial",
            "number",
            "Its value before it is first worked out. It must be given if it is read before then.",
            param="formula_initial",
            if_blank="0",
        ),
        Field(
            "formula", "formula", "The formula.", required=True, param="formula_text", in_row="text"
        ),
    ),
    "FORMULAS",
    "Named figures, each worked out afresh as a period opens.",
    since=4,
)
SERIES = Table(
    "series",
    (
        Field("date", "date", "The first day of the reading.", required=True),
        Field("series", "name", "Its name, with any unit in brackets.", required=True),
        Field(
            "value",
            "reading",
            "The reading.",
            math.nan,
            required=True,
            param="series_value",
            if_blank="no reading",
        ),
    ),
    "SERIES",
    "Dated figures that formulas and cells may name.",
    since=4,
)
OPERATIONS = Table(
    "operations",
    (
        Field("date", "date", "The day or month of the readings.", required=True),
        Field("reservoir", "name", "Whose log it is.", required=True),
        Field(
            "volume",
            "reading",
            "In store at the end of that day or month.",
            math.nan,
            param="operations_volume",
            if_blank="no reading",
            measure="storage",
        ),
        Field(
            "outflow",
            "reading",
            "All that left in it, but for evaporation.",
            math.nan,
            param="operations_outflow",
            if_blank="no reading",
            measure="flow",
        ),
    ),
    "OPERATIONS",
    "What the reservoirs really held and let go.",
    since=4,
)
INFLOWS = Table(
    "inflows",
    (
        Field("reservoir", "name", "Where the water comes in.", required=True),
        Field("period", "period", "The period. One that is left out has no inflow.", required=True),
        Field(
            "inflow",
            "number",
            "One amount that may come. Give a row for each.",
            required=True,
            param="inflow",
            measure="flow",
        ),
        Field(
            "probability",
            "fraction",
            "The chance of that amount.",
            param="probability",
            if_blank="all equal",
        ),
    ),
    "INFLOWS",
    "Possible inflows, independent between reservoirs and periods.",
    counter="point",
    by_month="inflow",
)
HISTORY = Table(
    "history",
    (
        Field("date", "date", "The day, week, dekad or month of the reading.", required=True),
        Field("reservoir", "name", "Where the water came in.", required=True),
        Field(
            "inflow",
            "reading",
            "The volume that came.",
            math.nan,
            required=True,
            param="history_inflow",
            if_blank="a gap in the record",
            measure="flow",
        ),
    ),
    "HISTORY",
    "Recorded inflow volumes.",
)
SCENARIOS = Table(
    "scenarios",
    (
        Field("scenario", "name", "The name of the sequence.", required=True),
        Field("reservoir", "name", "Where the water comes in.", required=True),
        Field("period", "period", "The period.", required=True),
        Field(
            "inflow",
            "number",
            "The volume that comes.",
            required=True,
            param="scenario_inflow",
            measure="flow",
        ),
        Field(
            "probability",
            "fraction",
            "The chance of the sequence.",
            param="scenario_probability",
            if_blank="all equal",
        ),
    ),
    "SCENARIOS",
    "Whole inflow sequences, such as an ensemble forecast.",
    by_month="inflow",
)

# The columns that other tables, such as those of a saved plan, share with these.
RESERVOIR, PERIOD = STORAGE.fields[:2]
USER, LINK_INDEX = DEMANDS.fields[1], LINKS.fields[:3]

NETWORK_TABLES = (
    *(RESERVOIRS, STORAGE, DEMANDS, LINKS, SHORTFALL),
    *(CARRYOVER, AREAS, LIMITS, STAGES, RESTRICTIONS, OUTLETS, FORMULAS),
)
INFLOW_TABLES = (INFLOWS, HISTORY, SCENARIOS)
TABLES = {table.name: table for table in (*NETWORK_TABLES, SERIES, *INFLOW_TABLES, OPERATIONS)}
DATED_TABLES = (HISTORY, OPERATIONS)  # a rate in these lasts for its row's real days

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
BASED_ON = "based_on"  # makes a variant. An export is whole, and so drops this too.
REMOVE = Field(
    "remove", "choice", "In a variant, yes drops the base's row.", "no", choices=("no", "yes")
)
