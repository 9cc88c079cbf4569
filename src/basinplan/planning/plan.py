"""The Plan type."""

from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import rest_positions
from basinplan.display import Displayed
from basinplan.simulation.decision import Decision, Operated
from basinplan.version import __version__

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, list[Any]]


class SoFar(NamedTuple):
    """A whole season's promises, deliveries and flows, of which the earlier ones have happened."""

    basin: Basin
    release: Array
    delivered: Array
    flow: Array


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Displayed):
    """A plan that has passed the checks on water balance and bounds."""

    method: str
    solver: str
    objective: float
    parts: dict[str, float]  # of the profit; `GAINS` add to it, and the others are costs
    gap: float | None  # the optimum is at most this much above the objective
    violation: float  # the most by which a limit is missed, in the basin's volume unit
    seconds: float
    warnings: tuple[str, ...]
    decision: Decision
    paths: dict[str, Array] = field(default_factory=dict)  # the columns of `storage`
    options: dict[str, Any] = field(default_factory=dict)
    linearised: bool = False
    first_period: int = 1
    input_sha256: str = ""
    status: str = "optimal"  # or "locally_optimal", or "feasible" within `gap`
    is_minimised: bool = False  # the model file's objective is the profit with its sign turned
    notes: tuple[str, ...] = ()
    simulation_notes: tuple[str, ...] = ()
    operated: dict[str, Any] | None = None  # how an adaptive plan fares when it is operated
    operation: tuple[Array, Array, Operated] | None = None  # those seasons, counts and decisions
    delivered: Array | None = None  # the mean of that, or what to deliver now
    this_period: dict[str, Any] | None = None  # what a re-plan of a promise says to do now
    past: "SoFar | None" = None
    choices: Any = None  # the PlanOptions that it was made with

    def __repr__(self) -> str:
        return (
            f"<Plan {self.method}: objective "
            f"{self.objective:.10g}{' (upper bound)' * self.is_upper_bound}>"
        )

    @property
    def profit(self) -> float:
        return -self.objective if self.is_minimised else self.objective

    @property
    def is_upper_bound(self) -> bool:
        """The adaptive program runs each sequence with foresight."""
        return self.method == "adaptive" and self.this_period is None

    @property
    def basin(self) -> Basin:
        return self.decision.basin

    @property
    def releases(self) -> "pd.DataFrame":
        return self._frame("releases")

    @property
    def transfers(self) -> "pd.DataFrame":
        return self._frame("transfers")

    @property
    def storage(self) -> "pd.DataFrame":
        return self._frame("storage")

    def _frame(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.tables()[name])

    def whole_season(self) -> SoFar:
        """With the earlier periods, if the plan starts later and knows them."""
        decision = self.decision
        delivered = decision.release if self.delivered is None else self.delivered
        if self.past is None:
            return SoFar(self.basin, decision.release, delivered, decision.flow)
        basin, release, given, flow = self.past.basin, *(each.copy() for each in self.past[1:])
        users, links = rest_positions(basin, self.basin)
        release[users], given[users], flow[links] = decision.release, delivered, decision.flow
        return SoFar(basin, release, given, flow)

    def tables(self) -> dict[str, Columns]:
        """The three tables as plain lists, by column."""
        basin, release, delivered, flow = self.whole_season()
        network, shift = basin.network, 0 if self.past else self.first_period - 1
        releases = {"release": release, "demand": network.releases.maximum}
        if self.delivered is not None:
            releases["delivered"] = delivered
        cells = list(product(network.names, range(1, self.basin.periods + 1)))
        return {
            "releases": _table(("reservoir", "user"), network.releases.keys, shift, releases),
            "transfers": _table(
                ("from", "to", "name"), network.transfers.keys, shift, {"flow": flow}
            ),
            "storage": _table(("reservoir",), cells, self.first_period - 1, self.paths),
        }

    def summary(self) -> dict[str, Any]:
        settings = self.basin.settings
        relative = (
            None if self.gap is None or not self.objective else self.gap / abs(self.objective)
        )
        return {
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
            "money_unit": settings.money_unit,
            "first_period": self.first_period,
            "initial_volumes": {row.name: row.initial for row in self.basin.reservoirs},
            "options": self.options,
            "warnings": list(self.warnings),
            "input_sha256": self.input_sha256 or self.basin.digest,
            "versions": versions(),
        } | self._more()

    def _more(self) -> dict[str, Any]:
        more = {
            "objective_is_upper_bound": self.is_upper_bound,
            "objective_is_minimised": self.is_minimised,
            "notes": list(self.notes),
            "operated": self.operated,
            "this_period": self.this_period,
        }
        return {key: each for key, each in more.items() if each}


def _table(names: tuple[str, ...], keys: Any, shift: int, values: dict[str, Array]) -> Columns:
    columns = {name: [key[n] for key in keys] for n, name in enumerate(names)}
    columns["period"] = [key[-1] + shift for key in keys]
    return columns | {name: _tidy(column.ravel()).tolist() for name, column in values.items()}


def versions() -> dict[str, str]:
    import highspy
    from pyomo.version import version

    highs = highspy.Highs().version()
    return {"basinplan": __version__, "pyomo": version, "highs": highs, "numpy": np.__version__}


def _tidy(values: Array) -> Array:
    """Twelve significant digits, so that 2.9999999999999996 reads 3."""
    size = np.floor(np.log10(np.abs(np.where(np.isfinite(values) & (values != 0), values, 1))))
    shift = 10.0 ** np.clip(11 - size, 0, 22)
    return np.round(values * shift) / shift + 0.0
