"""What `pyomo solve` and `pyomo convert` call in a model file.

Every model file imports these, so they load the rest only when they are called.
"""

from typing import Any


def pyomo_create_dataportal(options: Any, model: Any) -> Any:
    """Read and check the basin in Pyomo's stead, and put our driver in front of the solver."""
    from basinplan.pyomo_solve.driver import take_over

    return take_over(options, model)


def pyomo_print_results(options: Any, instance: Any, results: Any) -> None:
    from basinplan.pyomo_solve.driver import print_plan

    print_plan(instance)
