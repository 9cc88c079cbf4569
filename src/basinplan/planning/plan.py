"""The Plan type."""

from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.simulation.decision import Decision
from basinplan.version import __version__

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, list[Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """An optimal plan that has passed the checks on water balance and bounds."""

    method: str
    solver: str
    objective: float
    parts: dict[str, float]  # release_profit less the other entries is the objective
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
    status: str = "optimal"

    def __repr__(self) -> str:
        return f"<Plan {self.method}: objective {self.objective:.10g}>"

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

    def tables(self) -> dict[str, Columns]:
        """The three tables as plain lists, by column."""
        network, decision = self.basin.network, self.decision
        cells = list(product(network.names, range(1, network.periods + 1)))
        return {
            "releases": self._table(
                ("reservoir", "user"),
                network.releases.keys,
                {"release": decision.release, "demand": network.releases.maximum},
            ),
            "transfers": self._table(
                ("from", "to", "name"), network.transfers.keys, {"flow": decision.flow}
            ),
            "storage": self._table(("reservoir",), cells, self.paths),
        }

    def _table(self, names: tuple[str, ...], keys: Any, values: dict[str, Array]) -> Columns:
        columns = {name: [key[n] for key in keys] for n, name in enumerate(names)}
        columns["period"] = [key[-1] + self.first_period - 1 for key in keys]
        return columns | {name: _tidy(column.ravel()).tolist() for name, column in values.items()}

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
        }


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
