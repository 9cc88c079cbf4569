"""Any of the models, on one inflow."""

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.distributions import Distributions, Sequences
from basinplan.formulation.data import ModelInput
from basinplan.planning.edits.model_file import ModelFile


def certain_input(basin: Basin, inflow: Array, file: ModelFile, may_buy: bool) -> ModelInput:
    """Any of the models, on one inflow that is taken to be certain."""
    sequences = Sequences.equally_likely(inflow[None]) if file.kind.volumes_by_sequence else None
    return ModelInput(
        basin, Distributions.certain(inflow), sequences, 0.0, may_buy=may_buy, may_adjust=False
    )
