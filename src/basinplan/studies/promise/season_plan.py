"""The plan for a season, by any method."""

from dataclasses import replace
from typing import Unpack

from basinplan import progress
from basinplan.basin.basin import Basin
from basinplan.files.read import PathLike
from basinplan.planning.edits.description import REMOVED
from basinplan.planning.options import Options, lists_options, prepare_ahead
from basinplan.planning.plan import Plan
from basinplan.policies.choice import one_method
from basinplan.studies.operation import with_operation


@lists_options
def plan(basin: Basin | PathLike, method: str | None = None, **options: Unpack[Options]) -> Plan:
    """Find the best plan.

    Args:
        basin: A Basin, or the path to one.
        method: The name of a method. Unless an option or the model file implies one, it is
            stochastic, or assured for a basin without prices.
        **options: The planning options of the command line, with underscores. `model` is an
            edited copy of a file in models/, or a BasinModel.
    """
    basin, chosen = prepare_ahead(basin, options)
    with progress.stage("Planning"):
        found = one_method(basin, method, chosen).plan(basin, chosen).with_input_notes()
    refusal = found.schedule.refusal
    if found.adapts and refusal and any(edit["change"] == REMOVED for edit in found.edits):
        # A model without one of our blocks is the user's own, and its optimum is all that is asked.
        unoperated = (
            "The plan was not operated, so its flows are the program's means, with foresight."
        )
        return replace(found, warnings=(*found.warnings, unoperated))
    return with_operation(found)
