"""Plan releases and transfers in a reservoir network under uncertain inflow."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from basinplan.version import __version__ as __version__

if TYPE_CHECKING:
    from basinplan.basin.basin import Basin
    from basinplan.errors import (
        BasinplanError,
        InfeasibleError,
        InputError,
        SolverError,
        UnboundedError,
    )
    from basinplan.evaluation.allocation import allocation
    from basinplan.evaluation.backtesting import Backtest, backtest
    from basinplan.evaluation.carryover import CarryoverCurves, carryover
    from basinplan.evaluation.comparison import Comparison, compare, simulate
    from basinplan.evaluation.inflow_years import synthetic_years
    from basinplan.evaluation.looking_out import outlook
    from basinplan.evaluation.replanning import replan
    from basinplan.evaluation.running import Run, run
    from basinplan.evaluation.search.sizes import Size, size
    from basinplan.evaluation.search.tuning import Tuning, tune
    from basinplan.evaluation.search.yields import Yield, safe_yield
    from basinplan.evaluation.season_outlook import SeasonOutlook
    from basinplan.evaluation.season_plan import plan
    from basinplan.evaluation.sweeps import sweep
    from basinplan.files.examples import example
    from basinplan.files.read import read_basin
    from basinplan.files.write import write_basin
    from basinplan.planning.plan import Plan
    from basinplan.records.importing import import_record
    from basinplan.report import figures, write_report
    from basinplan.reporting.outlook_page import write_outlook
    from basinplan.saved_plans.writing import write_plan

__all__ = [
    "Backtest",
    "Basin",
    "BasinplanError",
    "CarryoverCurves",
    "Comparison",
    "InfeasibleError",
    "InputError",
    "Plan",
    "Run",
    "SeasonOutlook",
    "Size",
    "SolverError",
    "Tuning",
    "UnboundedError",
    "Yield",
    "allocation",
    "backtest",
    "carryover",
    "compare",
    "example",
    "figures",
    "import_record",
    "outlook",
    "plan",
    "read_basin",
    "replan",
    "run",
    "safe_yield",
    "simulate",
    "size",
    "sweep",
    "synthetic_years",
    "tune",
    "write_basin",
    "write_outlook",
    "write_plan",
    "write_report",
]

# Names load on first use, so that `basinplan --help` does not wait for Pyomo or pandas.
_HOMES = {
    "basin.basin": "Basin",
    "files.examples": "example",
    "files.read": "read_basin",
    "files.write": "write_basin",
    "records.importing": "import_record",
    "errors": "BasinplanError InfeasibleError InputError SolverError UnboundedError",
    "evaluation.allocation": "allocation",
    "evaluation.carryover": "CarryoverCurves carryover",
    "evaluation.backtesting": "Backtest backtest",
    "evaluation.comparison": "Comparison compare simulate",
    "evaluation.sweeps": "sweep",
    "report": "figures write_report",
    "planning.plan": "Plan",
    "saved_plans.writing": "write_plan",
    "evaluation.season_plan": "plan",
    "evaluation.replanning": "replan",
    "evaluation.looking_out": "outlook",
    "evaluation.season_outlook": "SeasonOutlook",
    "reporting.outlook_page": "write_outlook",
    "evaluation.running": "Run run",
    "evaluation.inflow_years": "synthetic_years",
    "evaluation.search.yields": "Yield safe_yield",
    "evaluation.search.sizes": "Size size",
    "evaluation.search.tuning": "Tuning tune",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"basinplan.{module}"), name)
    raise AttributeError(f"module 'basinplan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
