"""From a model file and a basin to a program, by any shortcut that keeps the optimum."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflows import Distributions, Sequences
from basinplan.basin.scales import typical_scales
from basinplan.formulation.blocks import BY_SEQUENCE, ours
from basinplan.formulation.data import Outlook, risk_segments
from basinplan.planning.decomposition import Decomposition
from basinplan.planning.model_file import ModelFile, users_code
from basinplan.planning.own_terms import objective_weights, own_cost, path_variables
from basinplan.solving.compiler import Compiled, Guide, compile_instance
from basinplan.solving.program import Kinks
from basinplan.solving.solver_settings import NONLINEAR_SOLVERS, SolverSettings

_FEW_SEQUENCES = 8
_FEW_CELLS = {"scenario": 4000, "adaptive": 12_000}  # sequences × reservoirs × periods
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
    sequences = Sequences.equally_likely(inflow[None]) if file.method in BY_SEQUENCE else None
    return Outlook(
        basin, Distributions.certain(inflow), sequences, 0.0, may_buy=may_buy, may_adjust=False
    )


def whole_program(file: ModelFile, outlook: Outlook) -> Compiled:
    with users_code(Path(file.path)):
        return compile_model(file.instance(outlook))


def quickest_program(
    file: ModelFile, outlook: Outlook, settings: SolverSettings
) -> tuple[Compiled, Decomposition | None]:
    """A shortcut is taken if neither the file's text nor its instance uses what that leaves out."""
    method = file.method
    if method == "stochastic" and _leaves_alone(file, _SEGMENTS):
        compiled = whole_program(file, replace(outlook, outline=True))
        program = compiled.program
        if _pays_risk(compiled) and not (program.opaque or len(program.ordered)):
            return _with_risk_curves(compiled, outlook), None
    if found := decomposed_program(file, outlook, settings):
        return found.master, found
    return whole_program(file, outlook), None


def decomposed_program(
    file: ModelFile, outlook: Outlook, settings: SolverSettings
) -> Decomposition | None:
    method = file.method
    left_out = (*_SEQUENCES, *path_variables(method), *_OPERATED * (method == "adaptive"))
    if not (
        suits_decomposition(outlook, method, settings.family) and _leaves_alone(file, left_out)
    ):
        return None
    assert outlook.sequences
    compiled = whole_program(file, replace(outlook, sequences=outlook.sequences.mean()))
    is_sound = _pays_risk(compiled) and _is_separable(compiled)
    return Decomposition(compiled, outlook.sequences) if is_sound else None


def suits_decomposition(outlook: Outlook, method: str, solver: str) -> bool:
    network, count = outlook.basin.network, len(outlook.sequences or ())
    is_curved = network.shortfall.first.smooth.any()
    is_curved |= method == "adaptive" and network.transfers.curves.smooth.any()
    if (
        method not in BY_SEQUENCE
        or count <= _FEW_SEQUENCES
        or is_curved
        or solver in NONLINEAR_SOLVERS
    ):
        return False
    is_simulated = (
        method == "scenario" and is_quick_to_simulate(outlook.basin) and solver == "highs"
    )
    return is_simulated or count * network.capacity.size > _FEW_CELLS[method]


def is_quick_to_simulate(basin: Basin) -> bool:
    """Whether buying only when it must is, as a rule, the best that a sequence can do."""
    network = basin.network
    return network.shortfall.is_one_price and not network.has_target.any()


def _leaves_alone(file: ModelFile, names: tuple[str, ...]) -> bool:
    return not file.mentions(names) and file.mentions(["risk_cost"]) <= 1


def _pays_risk(compiled: Compiled) -> bool:
    """Whether the one mention of risk_cost is the usual one in the objective."""
    return objective_weights(compiled.instance)[0].get("risk_cost") == 1


def _is_separable(compiled: Compiled) -> bool:
    program = compiled.program
    by_path = compiled.marks(*path_variables(compiled.instance.method), "excess", "value_at_risk")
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
