"""From a model file and a basin to a program, by any shortcut that keeps the optimum."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflows import Distributions, Sequences
from basinplan.basin.scales import typical_scales
from basinplan.formulation.blocks import ours
from basinplan.formulation.data import Outlook, risk_segments
from basinplan.formulation.kinds import ModelKind
from basinplan.planning.benders.master import Benders
from basinplan.planning.edits.model_file import ModelFile, users_code
from basinplan.planning.edits.own_terms import objective_weights, own_cost
from basinplan.solving.compiler import Compiled, Guide, compile_instance
from basinplan.solving.program import Kinks
from basinplan.solving.solver_settings import NONLINEAR_SOLVERS, SolverSettings

_FEW_SEQUENCES = 8
# Up to so many sequences × reservoirs × periods, the whole program is quicker than Benders.
_FEW_CELLS, _FEW_CELLS_WITH_FLOWS = 4000, 12_000
# What a shortcut's instance holds only a stand-in for.
_SEGMENTS = ("SEGMENTS", "segment", "segment_width", "segment_slope", "segments_of")
_SEQUENCES = (
    *("S", "TAIL", "inflow", "probability", "sequence_cost", "tail", "excess", "value_at_risk"),
    *("balance", "availability", "end", "storage_cost", "carryover_value"),
)
_OPERATED = ("outflow", "arrival", "delivery", "leaving", "arriving", "sequence_transfer_cost")


def compile_model(instance: Any) -> Compiled:
    smooth = [(instance.smooth_cost[c.number], c.argument, c.terms) for c in instance.smooth_costs]
    scales = typical_scales(instance.basin)
    return compile_instance(
        instance, Guide(ours(instance), ("excess", "value_at_risk"), smooth, *scales)
    )


def certain_outlook(basin: Basin, inflow: Array, file: ModelFile, may_buy: bool) -> Outlook:
    """Any of the models, on one inflow that is taken to be certain."""
    sequences = Sequences.equally_likely(inflow[None]) if file.kind.volumes_by_sequence else None
    return Outlook(
        basin, Distributions.certain(inflow), sequences, 0.0, may_buy=may_buy, may_adjust=False
    )


def whole_program(file: ModelFile, outlook: Outlook) -> Compiled:
    with users_code(Path(file.path)):
        return compile_model(file.instance(outlook))


def quickest_program(
    file: ModelFile, outlook: Outlook, settings: SolverSettings
) -> tuple[Compiled, Benders | None]:
    """A shortcut is taken if neither the file's text nor its instance uses what that leaves out."""
    if file.kind.chooses_inflow and _leaves_alone(file, _SEGMENTS):
        compiled = whole_program(file, replace(outlook, outline=True))
        program = compiled.program
        if _pays_risk(compiled) and not (program.opaque or len(program.ordered)):
            return _with_risk_curves(compiled, outlook), None
    if found := benders_program(file, outlook, settings):
        return found.master, found
    return whole_program(file, outlook), None


def benders_program(file: ModelFile, outlook: Outlook, settings: SolverSettings) -> Benders | None:
    left_out = (*_SEQUENCES, *file.kind.path_variables)
    if file.kind.flows_by_sequence:
        left_out += _OPERATED
    if not (_suits_benders(outlook, file.kind, settings.family) and _leaves_alone(file, left_out)):
        return None
    assert outlook.sequences
    compiled = whole_program(file, replace(outlook, sequences=outlook.sequences.mean()))
    is_sound = _pays_risk(compiled) and _is_separable(compiled)
    return Benders(compiled, outlook.sequences) if is_sound else None


def _suits_benders(outlook: Outlook, kind: ModelKind, solver: str) -> bool:
    network, count = outlook.basin.network, len(outlook.sequences or ())
    if count <= _FEW_SEQUENCES or network.shortfall.first.smooth.any():
        return False
    if solver in NONLINEAR_SOLVERS:
        return False
    cells = count * network.capacity.size
    if kind.flows_by_sequence:
        return cells > _FEW_CELLS_WITH_FLOWS and not network.transfers.curves.smooth.any()
    # Where buying only at need is best, the subproblems need no solver and are always quick.
    is_simulated = network.shortfall.is_one_price and not network.has_target.any()
    return cells > _FEW_CELLS or (is_simulated and solver == "highs")


def _leaves_alone(file: ModelFile, names: tuple[str, ...]) -> bool:
    return not file.mentions(names) and file.mentions(["risk_cost"]) <= 1


def _pays_risk(compiled: Compiled) -> bool:
    """Whether the one mention of risk_cost is the usual one in the objective."""
    return objective_weights(compiled.instance)[0].get("risk_cost") == 1


def _is_separable(compiled: Compiled) -> bool:
    program = compiled.program
    by_path = compiled.marks(*compiled.instance.kind.path_variables, "excess", "value_at_risk")
    own = own_cost(compiled)
    is_priced = own is not None and own[0][by_path].any()
    is_limited = program.rows.touching(by_path)[compiled.own_rows].any()
    return program.is_convex and not (is_priced or is_limited)


def _with_risk_curves(compiled: Compiled, outlook: Outlook) -> Compiled:
    breaks, slope = risk_segments(outlook.basin.network, outlook.distributions)
    uncertain = breaks[:, :, -1] > 0
    price = compiled.money / compiled.volume
    kinks = Kinks(
        compiled.columns("segment"), breaks[uncertain] / compiled.volume, slope[uncertain] / price
    )
    return replace(compiled, program=replace(compiled.program, kinks=kinks))
