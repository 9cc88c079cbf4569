"""The rows of a basin's tables. Fields are in the order of the columns in `schema`."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cache, cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Self

from basinplan.errors import Place

if TYPE_CHECKING:
    from basinplan.basin.formulas.series import Series
    from basinplan.basin.formulas.timing import Timing


class Named(float):
    """A cell that names a formula or a series. As a number it is NaN, which passes every check.

    A `factor`, as on demand in a yield, multiplies the figure.
    """

    name: str
    factor: float

    def __new__(cls, name: str, factor: float = 1.0) -> Self:
        cell = super().__new__(cls, math.nan)
        cell.name, cell.factor = name, factor
        return cell

    def __reduce__(self) -> tuple[Any, ...]:
        return Named, (self.name, self.factor)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Named) and (self.name, self.factor) == (other.name, other.factor)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((self.name, self.factor))

    def __repr__(self) -> str:
        return f"Named({self.name!r}, {self.factor!r})"

    def __str__(self) -> str:
        return self.name if self.factor == 1 else f"{self.factor:g} × {self.name}"

    def __mul__(self, factor: float) -> "Named":
        return Named(self.name, self.factor * float(factor))


@dataclass(frozen=True)
class Row:
    place: Place = field(default=Place(), compare=False, repr=False, kw_only=True)

    @classmethod
    @cache
    def columns(cls) -> tuple[str, ...]:
        return tuple(column.name for column in fields(cls) if column.compare)

    def cells(self) -> list[Any]:
        """As a file would give them, whatever kinds of number the row was made with."""
        names = self.columns()
        return [
            cell if type(cell) in _AS_READ else _as_read(name, cell)
            for name, cell in zip(names, attrgetter(*names)(self), strict=True)
        ]

    def in_period(self, period: int | None) -> Self:
        """A copy for another period. A daily basin has thousands, and `replace` is slow."""
        moved = object.__new__(type(self))
        vars(moved).update(vars(self), period=period)
        return moved


_AS_READ = {type(None), float, str, Named}


def _as_read(column: str, cell: Any) -> Any:
    if isinstance(cell, tuple):
        return tuple(map(int, cell))
    if hasattr(cell, "__float__") and not isinstance(cell, str):
        return int(float(cell)) if column in ("period", "periods") else float(cell)
    return cell


@dataclass(frozen=True)
class Settings(Row):
    periods: int
    name: str = ""
    period_length: str = ""
    start: str = ""
    volume_unit: str = ""
    money_unit: str = ""
    overflow_penalty: float | None = None
    forecast_from: str = ""  # the forecast's first day, as 2015-02-01


@dataclass(frozen=True)
class Reservoir(Row):
    name: str
    capacity: float
    initial: float
    final: float | None = None
    dead: float = 0.0
    evaporation: float = 0.0
    timing: str = "stored"
    spill_to: str = ""
    spill_cost: float = 0.0
    target: float | None = None
    target_cost: float = 0.0
    evaporation_depth: float = 0.0
    hold_value: float = 0.0
    priority: float | None = None  # of its target, and of its final volume in an assured promise
    inflow_factor: float = 1.0


@dataclass(frozen=True)
class Storage(Row):
    reservoir: str
    period: int
    capacity: float | None = None
    minimum: float | None = None
    evaporation: float | None = None
    target: float | None = None
    target_cost: float | None = None
    evaporation_depth: float | None = None
    inflow_factor: float | None = None
    # Its period's days over the usual number, in a real year's last week. No file holds it.
    stretch: float = field(default=1.0, compare=False, kw_only=True)


@dataclass(frozen=True)
class Demand(Row):
    reservoir: str
    user: str
    period: int | None
    demand: float
    value: float | None = None
    minimum: float = 0.0
    shape: str = "linear"
    curvature: float | None = None
    cut_cost: float | None = None
    late_value: float | None = None
    return_to: str = ""
    return_share: float = 0.0
    group: str = ""
    priority: float | None = None
    reliability: float | None = None
    one_share: str = "no"

    @property
    def key(self) -> tuple[str, ...]:
        return self.reservoir, self.user


@dataclass(frozen=True)
class Link(Row):
    source: str  # blank for water from outside
    target: str = ""
    name: str = ""
    period: int | None = None
    capacity: float = math.inf
    minimum: float = 0.0
    cost: float = 0.0
    loss: float = 0.0
    shape: str = "linear"
    curvature: float | None = None
    delay: float = 0.0
    initial_flow: float | None = None
    ramp: float = math.inf
    group: str = ""
    only_in: str = ""
    efficiency: float | None = None  # a link that has one is a turbine
    tailwater: float | None = None  # metres
    energy_price: float = 0.0  # of a MWh
    power: float = math.inf  # MW
    priority: float | None = None  # makes its minimum a request

    @property
    def key(self) -> tuple[str, ...]:
        return self.source, self.target, self.name


@dataclass(frozen=True)
class Shortfall(Row):
    reservoir: str
    period: int | None
    up_to: float
    cost: float
    shape: str = "linear"
    curvature: float | None = None


@dataclass(frozen=True)
class Carryover(Row):
    reservoir: str
    up_to: float
    value: float


@dataclass(frozen=True)
class Area(Row):
    reservoir: str
    volume: float
    area: float | None = None
    level: float | None = None  # metres


@dataclass(frozen=True)
class Outlet(Row):
    link: str
    period: int | None
    volume: float
    capacity: float


@dataclass(frozen=True)
class Limit(Row):
    group: str
    # The first and the last; None is the whole season. A total may run on into the next season.
    period: tuple[int, int] | None = None
    over: str = "each"
    minimum: float = 0.0
    maximum: float = math.inf
    per: str = ""  # another group, of whose sum the two bounds are then multiples
    # Set in a limit that was made from another, as for the rest of a season: what the two groups
    # of a ratio have had so far. No file holds it.
    so_far: tuple[float, float] | None = field(default=None, compare=False, kw_only=True)

    @property
    def is_cut(self) -> bool:
        """Whether the season's end cuts its range, as it does Nov-Feb in a season from January."""
        return self.period is not None and self.period[0] > self.period[1]


@dataclass(frozen=True)
class Percentage:
    """A level that is given as a share of capacity."""

    share: float

    def __str__(self) -> str:
        return f"{100 * self.share:.15g}%"


@dataclass(frozen=True)
class Stage(Row):
    stage: str
    reservoir: str  # or several joined by +, or a formula or series
    period: int | None
    below: float | Percentage
    until: float | Percentage | None = None
    once_in: float | None = None
    at_least: float = 1.0  # periods

    @property
    def key(self) -> tuple[str, ...]:
        return self.stage, self.reservoir


@dataclass(frozen=True)
class Restriction(Row):
    stage: str  # blank for always
    group: str
    period: int | None
    share: float

    @property
    def key(self) -> tuple[str, ...]:
        return self.stage, self.group


@dataclass(frozen=True)
class Formula(Row):
    name: str
    period: int | None
    initial: float | None
    text: str


@dataclass(frozen=True)
class Description:
    """Everything about a basin but its inflow, as the user wrote it."""

    settings: Settings
    reservoirs: tuple[Reservoir, ...]
    storage: tuple[Storage, ...]
    demands: tuple[Demand, ...]
    links: tuple[Link, ...]
    shortfall: tuple[Shortfall, ...]
    carryover: tuple[Carryover, ...] = field(default=(), kw_only=True)
    areas: tuple[Area, ...] = field(default=(), kw_only=True)
    limits: tuple[Limit, ...] = field(default=(), kw_only=True)
    stages: tuple[Stage, ...] = field(default=(), kw_only=True)
    restrictions: tuple[Restriction, ...] = field(default=(), kw_only=True)
    outlets: tuple[Outlet, ...] = field(default=(), kw_only=True)
    formulas: tuple[Formula, ...] = field(default=(), kw_only=True)
    series: tuple["Series", ...] = field(default=(), kw_only=True)
    # In a basin that was made from another: where its periods fall, and what its formulas remember
    # as it opens. No file holds them.
    timing: "Timing | None" = field(default=None, kw_only=True, compare=False)
    memory: tuple[float, ...] | None = field(default=None, kw_only=True)
    # (reservoir, period, volume) of water sent earlier, where that is known. No file holds it.
    in_transit: tuple[tuple[str, int, float], ...] | None = field(default=None, kw_only=True)

    @property
    def stage_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(row.stage for row in self.stages))

    @cached_property
    def figure_names(self) -> dict[str, None]:
        """The names of its series and then of its formulas, as the keys."""
        return dict.fromkeys([*(s.name for s in self.series), *(r.name for r in self.formulas)])

    def is_figure(self, name: str) -> bool:
        return name in self.figure_names

    @property
    def has_practices(self) -> bool:
        """Whether it has stages or restrictions, which the rules follow and plans do not."""
        return bool(self.stages or self.restrictions)

    @cached_property
    def has_priorities(self) -> bool:
        return any(row.priority is not None for row in self.demands)

    @cached_property
    def has_values(self) -> bool:
        """Whether its users have values. A basin with no users has only its links' prices."""
        return all(row.value is not None for row in self.demands)

    @property
    def is_priced(self) -> bool:
        """Whether it has all that a profit needs."""
        return self.has_values and bool(self.shortfall)

    def if_priced(self, **figures: Any) -> dict[str, Any]:
        """Figures of money, for an answer to include. Without prices they would mean nothing."""
        return figures if self.is_priced else {}


ROW_TYPES: dict[str, type[Any]] = {
    "reservoirs": Reservoir,
    "storage": Storage,
    "demands": Demand,
    "links": Link,
    "shortfall": Shortfall,
    "carryover": Carryover,
    "areas": Area,
    "limits": Limit,
    "stages": Stage,
    "restrictions": Restriction,
    "outlets": Outlet,
    "formulas": Formula,
}
# The tables in which a row is for one period, or with none for all.
BY_PERIOD = ("storage", "demands", "links", "shortfall", "stages", "restrictions", "outlets")


def rows_in_force(rows: Sequence[Any], periods: int) -> dict[tuple[str, ...], list[int]]:
    """For each key, the position of its row in each period, or −1 where it has none.

    A row for the period replaces one for all.
    """
    chosen: dict[tuple[str, ...], dict[int | None, int]] = {}
    for number, row in enumerate(rows):
        chosen.setdefault(row.key, {})[row.period] = number
    in_force = {}
    for key, own in chosen.items():
        for_all = own.get(None, -1)
        picks = [own.get(period, for_all) for period in range(1, periods + 1)]
        if max(picks, default=-1) >= 0:
            in_force[key] = picks
    return in_force


def periods_in_force(rows: Sequence[Any], periods: int) -> Iterator[tuple[Any, list[int]]]:
    """Each row that is ever in force, with the indices of the periods in which it is."""
    for picks in rows_in_force(rows, periods).values():
        held: dict[int, list[int]] = {number: [] for number in dict.fromkeys(picks)}
        for t, number in enumerate(picks):
            held[number].append(t)
        yield from ((rows[number], own) for number, own in held.items() if number >= 0)


def groups_of(row: Demand | Link) -> set[str]:
    return {name.strip() for name in row.group.split("+")} - {""}


def names_of(row: Demand | Link) -> set[str]:
    """All that a restriction may call this user or link: its groups, and its own name."""
    own = row.user if isinstance(row, Demand) else row.name
    return (groups_of(row) | {own}) - {""}


def all_names(rows: Iterable[Demand | Link]) -> set[str]:
    distinct = {(row.key, row.group): row for row in rows}
    return set().union(*map(names_of, distinct.values()))


def summed_reservoirs(cell: str, known: Collection[str]) -> list[str]:
    """The names that a cell joins by +, unless the whole of it is one reservoir's name."""
    return [cell] if cell in known else [name.strip() for name in cell.split("+")]


def span_label(span: tuple[int, int]) -> str:
    return str(span[0]) if span[0] == span[1] else f"{span[0]}-{span[1]}"


def link_label(source: str, target: str, name: str = "") -> str:
    route = f"{source or 'outside'} to {target or 'outside'}"
    return f"{route} ({name})" if name else route


def user_label(reservoir: str, user: str) -> str:
    return f"{user} at {reservoir}" if user else reservoir
