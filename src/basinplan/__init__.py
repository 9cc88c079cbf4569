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
    from basinplan.files.examples import example
    from basinplan.files.read import read_basin
    from basinplan.files.write import write_basin
    from basinplan.planning.plan import Plan
    from basinplan.records.importing import import_record
    from basinplan.report import figures, write_report
    from basinplan.reporting.month.outlook_page import write_outlook
    from basinplan.reporting.supply.side_by_side_page import write_side_by_side
    from basinplan.saved_plans.writing import write_plan
    from basinplan.studies.month.outlook import outlook
    from basinplan.studies.month.replanning import replan
    from basinplan.studies.month.season_outlook import SeasonOutlook
    from basinplan.studies.promise.allocation import allocation
    from basinplan.studies.promise.backtesting import Backtest, backtest
    from basinplan.studies.promise.carryover import CarryoverCurves, carryover
    from basinplan.studies.promise.comparison import Comparison, compare, simulate
    from basinplan.studies.promise.season_plan import plan
    from basinplan.studies.reliability.inflow_years import synthetic_years
    from basinplan.studies.reliability.replay import Replay
    from basinplan.studies.reliability.replaying import replay
    from basinplan.studies.reliability.running import Run, run
    from basinplan.studies.supply.side_by_side import SideBySide
    from basinplan.studies.supply.sizes import Size, size
    from basinplan.studies.supply.sweeps import sweep
    from basinplan.studies.supply.tuning import Tuning, tune
    from basinplan.studies.supply.yields import Yield, safe_yield

__all__ = [
    "Backtest",
    "Basin",
    "BasinplanError",
    "CarryoverCurves",
    "Comparison",
    "InfeasibleError",
    "InputError",
    "Plan",
    "Replay",
    "Run",
    "SeasonOutlook",
    "SideBySide",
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
    "replay",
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
    "write_side_by_side",
]

# Names load on first use, so that `basinplan --help` does not wait for Pyomo or pandas.
_HOMES = {
    "basin.basin": "Basin",
    "files.examples": "example",
    "files.read": "read_basin",
    "files.write": "write_basin",
    "records.importing": "import_record",
    "errors": "BasinplanError InfeasibleError InputError SolverError UnboundedError",
    "studies.promise.allocation": "allocation",
    "studies.promise.carryover": "CarryoverCurves carryover",
    "studies.promise.backtesting": "Backtest backtest",
    "studies.promise.comparison": "Comparison compare simulate",
    "studies.supply.sweeps": "sweep",
    "report": "figures write_report",
    "planning.plan": "Plan",
    "saved_plans.writing": "write_plan",
    "studies.promise.season_plan": "plan",
    "studies.month.replanning": "replan",
    "studies.month.outlook": "outlook",
    "studies.month.season_outlook": "SeasonOutlook",
    "reporting.month.outlook_page": "write_outlook",
    "studies.reliability.replay": "Replay",
    "studies.reliability.replaying": "replay",
    "studies.reliability.running": "Run run",
    "studies.reliability.inflow_years": "synthetic_years",
    "studies.supply.yields": "Yield safe_yield",
    "studies.supply.side_by_side": "SideBySide",
    "reporting.supply.side_by_side_page": "write_side_by_side",
    "studies.supply.sizes": "Size size",
    "studies.supply.tuning": "Tuning tune",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"basinplan.{module}"), name)
    raise AttributeError(f"module 'basinplan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
