"""Plan releases and transfers in a reservoir network under uncertain inflow."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from basinplan.basin.basin import Basin
    from basinplan.basin.examples import example
    from basinplan.basin.files.read import read_basin
    from basinplan.basin.files.write import write_basin
    from basinplan.basin.records.importing import import_record
    from basinplan.errors import (
        BasinplanError,
        InfeasibleError,
        InputError,
        SolverError,
        UnboundedError,
    )
    from basinplan.evaluation.backtesting import Backtest, backtest
    from basinplan.evaluation.comparison import Comparison, compare, simulate
    from basinplan.evaluation.sweeps import sweep
    from basinplan.reporting.report import figures, write_report
    from basinplan.solving.plan import Plan
    from basinplan.solving.plan_files import write_plan
    from basinplan.solving.planner import plan, replan

__all__ = [
    "Backtest",
    "Basin",
    "BasinplanError",
    "Comparison",
    "InfeasibleError",
    "InputError",
    "Plan",
    "SolverError",
    "UnboundedError",
    "backtest",
    "compare",
    "example",
    "figures",
    "import_record",
    "plan",
    "read_basin",
    "replan",
    "simulate",
    "sweep",
    "write_basin",
    "write_plan",
    "write_report",
]

# Names load on first use, so that `basinplan --help` does not wait for Pyomo or pandas.
_HOMES = {
    "basin.basin": "Basin",
    "basin.examples": "example",
    "basin.files.read": "read_basin",
    "basin.files.write": "write_basin",
    "basin.records.importing": "import_record",
    "errors": "BasinplanError InfeasibleError InputError SolverError UnboundedError",
    "evaluation.backtesting": "Backtest backtest",
    "evaluation.comparison": "Comparison compare simulate",
    "evaluation.sweeps": "sweep",
    "reporting.report": "figures write_report",
    "solving.plan": "Plan",
    "solving.plan_files": "write_plan",
    "solving.planner": "plan replan",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"basinplan.{module}"), name)
    raise AttributeError(f"module 'basinplan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
