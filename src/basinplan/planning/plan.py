"""The Plan type."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.date_notes import shared_limit_notes
from basinplan.basin.terms.term import Target
from basinplan.display import Displayed
from basinplan.frames import DataFrame, data_frame
from basinplan.planning.edits.description import Edit
from basinplan.planning.edits.provenance import SourceFile
from basinplan.planning.options import Options, PlanOptions
from basinplan.planning.plan_energy import fixed_plan_generation
from basinplan.planning.plan_parts import (
    AssuredShare,
    Operated,
    OperatedWater,
    Orders,
)
from basinplan.planning.plan_warnings import why_not_a_bound
from basinplan.simulation.conditions import conditions, stages_in_doubt
from basinplan.simulation.energy import Energy, Generation, in_mwh
from basinplan.simulation.outcome import Outcome
from basinplan.simulation.remaining import remaining_entries
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.state import State
from basinplan.simulation.trace import Trace
from basinplan.version import __version__

Columns = dict[str, list[Any]]
OPERATED = "operated"  # the status of a promise whose objective is what operating it earned


class OperatedSeasons(NamedTuple):
    """The seasons through which a promise was operated. The last axis of each is the season."""

    counts: Array
    trace: Trace
    delivered: Array
    flow: Array
    outcome: Outcome
    violation: float
    own_orders: dict[str, float]  # a user's own variables in the first period
    end: State


class WholeSeason(NamedTuple):
    """A plan's figures for each release and link entry, from the season's first period."""

    promise: Array
    delivered: Array
    flow: Array


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Displayed):
    """A plan that has passed the checks on water balance and bounds.

    Attributes:
        releases: A DataFrame of what each user is promised in each period.
        transfers: A DataFrame of the flow in each link and period.
        storage: A DataFrame of each reservoir's inflow, volume, spill and water value.
        objective: What the solver optimised.
        parts: The gains and costs that add up to it.
        gap: The most by which a better plan could exceed it, if that is known.
        status: "optimal", "locally_optimal", or "feasible" if a search stopped short.
        method: The name of its method.
        solver: The name of its solver.
        energy: Each plant's energy, if the basin has turbines.
        is_upper_bound: Whether the objective rests on foresight, and so cannot be exceeded.
        operated: For an adaptive or assured plan, how the promise fared in operation.
        assured: For an assured plan, each user's share and reliability.
        this_period: For a re-plan of a promise, the orders for the coming period.
        warnings: What you should look into before relying on it.
        notes: What was assumed, and what bounded the work.
        summary: Call it for the dict that `--json` prints.
    """

    method: str
    solver: str
    objective: float
    parts: dict[str, float]  # of the profit; `GAINS` add to it, and the others are costs
    gap: float | None  # the optimum is at most this much above the objective
    violation: float  # the most by which a limit is missed, in the basin's volume unit
    seconds: float
    warnings: tuple[str, ...]
    schedule: Schedule  # for the periods from `start` on
    whole_basin: Basin  # with the earlier periods too
    start: State | None = None  # if it is not the basin's own opening
    paths: dict[str, Array] = field(default_factory=dict)  # the columns of `storage`
    options: Options = field(default_factory=Options)  # those that were stated
    linearised: bool = False
    status: str = "optimal"  # or "locally_optimal", or "feasible" within `gap`
    is_minimised: bool = False  # the model file's objective is the profit with its sign turned
    notes: tuple[str, ...] = ()
    adapts: bool = False  # only the promise is fixed; the rest is decided period by period
    operated: Operated | None = None  # how such a plan fares when it is operated
    operation: OperatedSeasons | None = None
    delivered: Array | None = None  # the mean of that, or what to deliver now
    this_period: Orders | None = None  # what a re-plan of a promise says to do now
    edits: tuple[Edit, ...] = ()  # how its model differs from the shipped one
    own_values: dict[str, float] = field(default_factory=dict)  # of the user's own variables
    made_with: tuple[SourceFile, ...] = ()  # the user's model file, its data, what it read
    assured: list[AssuredShare] | None = None  # each user's share, and its stated reliability
    choices: PlanOptions = field(default_factory=PlanOptions)  # all that it was made with
    planned_energy: Array | None = None  # MWh of each turbine entry, as its program has them

    def __repr__(self) -> str:
        bound = " (upper bound)" if self.is_upper_bound else ""
        return f"<Plan {self.method}: objective {self.objective:.10g}{bound}>"

    @property
    def profit(self) -> float:
        if self.assured and self.operated:  # its objective is a volume
            return float(self.operated["mean_profit"])
        return -self.objective if self.is_minimised else self.objective

    @property
    def has_foresight(self) -> bool:
        """Whether the objective comes from running each sequence with all its inflow known."""
        return self.adapts and self.status != OPERATED and self.assured is None

    @property
    def is_upper_bound(self) -> bool:
        """Whether no operation on those sequences can earn more than the objective."""
        return self.has_foresight and not why_not_a_bound(self.basin)

    @property
    def first_period(self) -> int:
        return self.start.period + 1 if self.start else 1

    @property
    def holds_past(self) -> bool:
        """Whether it is a re-plan that also knows what was done before it starts."""
        return bool(self.start and self.start.knows_past)

    @property
    def input_sha256(self) -> str:
        return self.whole_basin.digest

    @property
    def decision(self) -> Schedule:
        """Another name for `schedule`, which programs may rely on."""
        return self.schedule

    @property
    def basin(self) -> Basin:
        return self.schedule.basin

    @property
    def releases(self) -> DataFrame:
        return data_frame(self.tables()["releases"])

    @property
    def transfers(self) -> DataFrame:
        return data_frame(self.tables()["transfers"])

    @property
    def storage(self) -> DataFrame:
        return data_frame(self.tables()["storage"])

    @cached_property
    def energy(self) -> Energy | None:
        """The season's energy and firm energy, in all and by plant. None if there is no turbine."""
        network = self.basin.network
        if not len(network.turbines):
            return None
        if self.operation:
            made = Generation.of(network, self._operated_energy, self.operation.counts)
            return made.figures(network)
        made = fixed_plan_generation(self.schedule, self.choices.seed)
        figures = made.figures(network, self.planned_energy)
        if self.adapts:  # its mean flows are not orders, so only operating it can show what is firm
            figures["firm_mwh"] = None
            for plant in figures["plants"]:
                plant["firm_mwh"] = None
        return figures

    @property
    def _operated_energy(self) -> Array:
        assert self.operation
        network, trace = self.basin.network, self.operation.trace
        opening = network.initial[:, None]
        return network.turbines.in_season(self.operation.flow, opening, trace.volume, trace.bought)

    def _energy_of_links(self) -> Array:
        """For each link entry of the whole season. It is 0 where there is no turbine."""
        assert self.energy
        network, passed = self.whole_basin.network, self.first_period - 1
        by_plant = {
            (plant["from"], plant["to"], plant["name"]): [np.nan] * passed + plant["mwh_by_period"]
            for plant in self.energy["plants"]
        }
        keys = network.transfers.keys
        return np.array(
            [by_plant[key[:3]][key[3] - 1] if key[:3] in by_plant else 0 for key in keys]
        )

    @cached_property
    def losses(self) -> dict[str, dict[str, float]]:
        """What each kind of loss takes from each reservoir that has it, at the planned volumes."""
        network, losses = self.basin.network, {}
        opening = np.c_[network.initial, self.paths["volume"][:, :-1]]
        for term in network.terms.on(Target.LOSS):
            reservoir, period = np.divmod(term.entries, network.periods)
            lost = np.zeros(len(opening))
            for t in np.unique(period):
                now = period == t
                lost[reservoir[now]] += term.value(opening[:, [t]], term.entries[now])[:, 0]
            losses[term.name] = {network.names[n]: float(lost[n]) for n in reservoir}
        return losses

    @property
    def stages_in_force(self) -> dict[str, bool]:
        """Whether each drought stage holds in its first period. Empty if that is not known."""
        names, ages = self.whole_basin.drought_stages.names, self._stage_ages()
        return {name: age > 0 for name, age in zip(names, ages, strict=False)}

    def _stage_ages(self) -> list[int]:
        basin = self.whole_basin
        start = self.start or State.opening(basin.network)
        if start.stages is None and stages_in_doubt(basin, start):
            return []
        ages = conditions(basin, start, self._first_inflow()).ages
        assert ages is not None
        return ages[:, 0].tolist()

    def _first_inflow(self) -> Array:
        """[reservoir, 1]: the real one, in orders that knew it."""
        if self.this_period and self.this_period["inflow_known"]:
            return self.paths["inflow"][:, :1]
        return self.basin.distributions.mean[:, :1]

    def _remembered(self) -> dict[str, Any]:
        """What a later month needs of the state in which the plan starts."""
        basin, start, kept = self.whole_basin, self.start, dict[str, Any]()
        if (basin.drought_stages.at_least > 1).any():
            kept["stage_ages"] = dict(
                zip(basin.drought_stages.names, self._stage_ages(), strict=False)
            )
        if start and start.memory is not None:
            kept["formula_memory"] = basin.network.formulas.labelled(start.memory[:, 0])
        if basin.formulas and self.this_period and self.this_period["inflow_known"]:
            kept["known_inflow"] = dict(
                zip(basin.network.names, self._first_inflow()[:, 0].tolist(), strict=True)
            )
        return kept

    def with_input_notes(self) -> "Plan":
        """With the warnings from reading its basin, and the notes on which inflow it used."""
        basin = self.whole_basin
        notes = (*basin.inflow_used.notes, *self.notes)
        warnings = (*basin.input_warnings, *shared_limit_notes(basin), *self.warnings)
        return replace(self, notes=notes, warnings=warnings)

    def whole_season(self) -> WholeSeason:
        """With what was done before it starts, which is 0 where that is not known."""
        schedule, past = self.schedule, self.start or State.opening(self.basin.network)
        season = WholeSeason(
            past.promise.copy(), past.delivered[:, 0].copy(), past.flow[:, 0].copy()
        )
        users, links = remaining_entries(self.whole_basin, past.period)
        season.promise[users], season.flow[links] = schedule.release, schedule.flow
        season.delivered[users] = schedule.release if self.delivered is None else self.delivered
        return season

    def state_at(self, period: int, volumes: Array) -> State:
        """The start of the period with this index, if the plan has been followed until then."""
        network = self.whole_basin.network
        state = State.observed(network, period, volumes).with_past(network, *self.whole_season())
        return replace(state, own_values=self.own_values)

    def tables(self) -> dict[str, Columns]:
        """The three tables as plain lists, by column."""
        network, season = self.whole_basin.network, self.whole_season()
        first = 1 if self.holds_past else self.first_period
        demand = network.releases.maximum.copy()  # a formula's is the mean that was counted on
        demand[network.releases.period >= self.first_period - 1] = (
            self.basin.network.releases.maximum
        )
        releases = {"release": season.promise, "demand": demand}
        if self.delivered is not None:
            releases["delivered"] = season.delivered
        cells = list(product(network.names, range(self.first_period, network.periods + 1)))
        flows = {"flow": season.flow} | ({"energy": self._energy_of_links()} if self.energy else {})
        return {
            "releases": _table(("reservoir", "user"), network.releases.keys, first, releases),
            "transfers": _table(("from", "to", "name"), network.transfers.keys, first, flows),
            "storage": _table(("reservoir",), cells, first, self.paths),
        }

    def summary(self) -> dict[str, Any]:
        settings = self.basin.settings
        relative = (
            None if self.gap is None or not self.objective else self.gap / abs(self.objective)
        )
        figures = {
            "status": self.status,
            "method": self.method,
            "solver": self.solver,
            "objective": self.objective,
            **self.parts,
            "gap": self.gap,
            "relative_gap": relative,
            "linearised": self.linearised,
            "violation": self.violation,
            "seconds": self.seconds,
            "basin": settings.name,
            "volume_unit": settings.volume_unit,
            **self.basin.if_priced(money_unit=settings.money_unit),
            "first_period": self.first_period,
            "initial_volumes": {row.name: row.initial for row in self.basin.reservoirs},
            "options": self.options,
            "warnings": list(self.warnings),
            "input_sha256": self.input_sha256,
            "versions": versions(),
        }
        return figures | self._more()

    def _more(self) -> dict[str, Any]:
        more: dict[str, Any] = {
            "objective_is_minimised": self.is_minimised,
            "notes": list(self.notes),
            **self.whole_basin.inflow_used.fields(),
            "stages_in_force": self.stages_in_force,
            **self._remembered(),
            "energy": self.energy,
            "assured": self.assured,
            "operated": self.operated,
            "this_period": self.this_period,
            "edits": list(self.edits),
            "own_variables": self.own_values,
            "made_with": list(self.made_with),
        }
        if not self.basin.is_priced:
            water, orders = OperatedWater.__annotations__, (self.this_period or {}).items()
            more["this_period"] = {name: each for name, each in orders if name != "bought"}
            more["energy"] = self.energy and in_mwh(self.energy)
            more["operated"] = {k: v for k, v in (self.operated or {}).items() if k in water}
        return self.bound_field() | {key: each for key, each in more.items() if each}

    def bound_field(self) -> dict[str, bool]:
        """The output field that only an objective with foresight has."""
        return {"objective_is_upper_bound": self.is_upper_bound} if self.has_foresight else {}


def _table(names: tuple[str, ...], keys: Any, first: int, values: dict[str, Array]) -> Columns:
    """The rows from period `first` on. Each key ends with its period."""
    is_shown = np.array([key[-1] >= first for key in keys], bool)
    keys = list(compress(keys, is_shown))
    columns = {name: [key[n] for key in keys] for n, name in enumerate((*names, "period"))}
    return columns | {name: tidy(each.ravel()[is_shown]).tolist() for name, each in values.items()}


def versions() -> dict[str, str]:
    import highspy
    from pyomo.version import version

    highs = highspy.Highs().version()
    return {"basinplan": __version__, "pyomo": version, "highs": highs, "numpy": np.__version__}


def tidy(values: Array) -> Array:
    """Twelve significant digits, so that 2.9999999999999996 reads 3."""
    size = np.floor(np.log10(np.abs(np.where(np.isfinite(values) & (values != 0), values, 1))))
    shift = 10.0 ** np.clip(11 - size, 0, 22)
    return np.round(values * shift) / shift + 0.0
