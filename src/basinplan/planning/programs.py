"""From a model file and a basin to a program, by any shortcut that keeps the optimum.

Each shortcut builds the model on a small stand-in for part of the data. An edited model may take
one only if its edits leave that part alone, and are the same on a second, different stand-in.
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.terms.term import Target
from basinplan.errors import InputError
from basinplan.formulation.data import ModelInput, risk_segments
from basinplan.formulation.figures import sequence_limits
from basinplan.formulation.kinds import ModelKind
from basinplan.planning.benders.master import Benders
from basinplan.planning.compiling import compile_model
from basinplan.planning.copies import for_each_sequence, on_one_sequence
from basinplan.planning.edits.comparison import edits_of, unscaled
from basinplan.planning.edits.description import Edits
from basinplan.planning.edits.model_file import ModelFile, users_code
from basinplan.planning.water_rows import can_reopen
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.program import Kinks
from basinplan.solving.solver_settings import NONLINEAR_SOLVERS, SolverSettings

_FEW_SEQUENCES = 8
# Up to so many sequences × reservoirs × periods, the whole program is quicker than Benders.
_FEW_CELLS, _FEW_CELLS_WITH_FLOWS = 4000, 12_000


class BuiltProgram(NamedTuple):
    """A program to solve. `edits` is None for a stock file, which needs no comparing."""

    compiled: Compiled
    edits: Edits | None = None
    benders: Benders | None = None

    @property
    def is_reusable(self) -> bool:
        """Whether other data only move its rows. A user's rules might make anything of them,
        and so might a formula."""
        return self.edits is None and not self.compiled.instance.basin.network.named

    def can_reopen(self, basin: Basin) -> bool:
        """Whether it can serve for a season that opens as this basin does."""
        return self.is_reusable and can_reopen(self.compiled, basin)


def whole_program(file: ModelFile, model_input: ModelInput) -> BuiltProgram:
    model_input = model_input.figured()
    if not file.is_stock:
        edits = edits_of(file, model_input)
        return BuiltProgram(edits.compiled, edits)
    if (
        file.kind.volumes_by_sequence
        and len(model_input.sequences or ()) > 1
        and _are_alike(model_input, file.kind)
    ):
        one = compile_model(file.instance(on_one_sequence(model_input)))
        if not one.program.opaque:  # such terms go to a solver as Pyomo's own expressions
            return BuiltProgram(for_each_sequence(one, model_input))
    return BuiltProgram(compile_model(file.instance(model_input)))


def _are_alike(model_input: ModelInput, kind: ModelKind) -> bool:
    """Whether its sequences differ only in their inflow and their probability."""
    return not sequence_limits(model_input.basin, model_input.sequences, kind)


def quickest_program(
    file: ModelFile, model_input: ModelInput, settings: SolverSettings
) -> BuiltProgram:
    model_input = model_input.figured()
    return (
        _with_risk_curves(file, model_input)
        or benders_program(file, model_input, settings)
        or whole_program(file, model_input)
    )


def _with_risk_curves(file: ModelFile, model_input: ModelInput) -> BuiltProgram | None:
    """One column stands for each risk curve, whose segments go to the solver as arrays."""
    if not file.kind.chooses_inflow:
        return None
    built = _on_stand_in(
        file, replace(model_input, outline=1), replace(model_input, outline=2), ("segment",)
    )
    if built is None or built.compiled.program.opaque or len(built.compiled.program.ordered):
        return None
    compiled = built.compiled
    breaks, slope = risk_segments(model_input.basin.network, model_input.distributions)
    uncertain, price = breaks[:, :, -1] > 0, compiled.money / compiled.volume
    kinks = Kinks(
        compiled.columns("segment"), breaks[uncertain] / compiled.volume, slope[uncertain] / price
    )
    cost = np.where(compiled.marks("segment"), 0, compiled.program.cost)
    program = replace(compiled.program, cost=cost, kinks=kinks)
    return built._replace(compiled=replace(compiled, program=program))


def benders_program(
    file: ModelFile, model_input: ModelInput, settings: SolverSettings
) -> BuiltProgram | None:
    """The mean sequence stands for all, and Benders decomposition brings in the rest."""
    model_input = model_input.figured()
    if not (
        _suits_benders(model_input, file.kind, settings.family)
        and _are_alike(model_input, file.kind)
    ):
        return None
    sequences = model_input.sequences
    assert sequences
    extremes = np.array([sequences.inflow.min(axis=0), sequences.inflow.max(axis=0)])
    second = Sequences(extremes, np.array([0.25, 0.75]), ("driest", "wettest"))
    built = _on_stand_in(
        file,
        replace(model_input, sequences=sequences.mean()),
        replace(model_input, sequences=second),
        (*file.kind.path_variables, "excess", "value_at_risk"),
    )
    if built is None or not built.compiled.program.is_convex:
        return None
    benders = Benders(built.compiled, sequences)
    return BuiltProgram(benders.master, built.edits, benders)


def _suits_benders(model_input: ModelInput, kind: ModelKind, solver: str) -> bool:
    network, count = model_input.basin.network, len(model_input.sequences or ())
    if count <= _FEW_SEQUENCES or network.shortfall.first.smooth.any():
        return False
    # A subproblem sees the orders only as water, and a dam's works also tie them to its volume.
    if (
        solver in NONLINEAR_SOLVERS
        or network.turbines.price.any()
        or network.terms.on(Target.CAPACITY)
    ):
        return False
    cells = count * network.capacity.size
    if kind.flows_by_sequence:
        # A round adds a cut for each sequence, and a promise over many reservoirs needs many cuts.
        is_worth_it = cells > _FEW_CELLS_WITH_FLOWS and count > len(network.names)
        return is_worth_it and not network.transfers.curves.smooth.any()
    # Where buying only at need is best, the subproblems need no solver and are always quick.
    is_simulated = network.shortfall.is_one_price and not network.has_target.any()
    return cells > _FEW_CELLS or (is_simulated and solver == "highs")


def _on_stand_in(
    file: ModelFile, first: ModelInput, second: ModelInput, left_out: tuple[str, ...]
) -> BuiltProgram | None:
    """The program on the first stand-in, unless the file's edits need what those leave out."""
    if file.is_stock:
        return whole_program(file, first)
    try:
        edits = edits_of(file, first)
        if edits.touch(edits.compiled.marks(*left_out)):
            return None
        instance = file.instance(second)
        with users_code(Path(file.path)):
            other = compile_model(instance)
    except InputError:  # a rule may name a real sequence; the whole program shows any other fault
        return None
    figures = (_shared_part(each, left_out) for each in (edits.compiled, other))
    is_same = all(
        a.shape == b.shape and np.allclose(a, b, rtol=1e-11, atol=0)
        for a, b in zip(*figures, strict=True)
    )
    return BuiltProgram(edits.compiled, edits) if is_same else None


def _shared_part(compiled: Compiled, left_out: tuple[str, ...]) -> list[Array]:
    """The numbers of a program that do not belong to the variables that are left out."""
    program, is_out = unscaled(compiled), compiled.marks(*left_out)
    rows = program.rows.subset(~program.rows.touching(is_out))
    columns = np.cumsum(~is_out)[rows.column]
    counts = np.array([len(compiled.own_rows), program.offset])
    shared = (each[~is_out] for each in (program.cost, program.lower, program.upper))
    return [counts, *shared, rows.row, columns, rows.value, rows.lower, rows.upper]
