"""What a unit more in store is worth as a season opens, for one set of curves after another."""

from dataclasses import replace
from typing import Any

import numpy as np

from basinplan.arrays import Array, paused_collection
from basinplan.basin.basin import Basin
from basinplan.basin.changes import with_volumes
from basinplan.errors import SolverError
from basinplan.formulation.data import ModelInput
from basinplan.formulation.figures import figured
from basinplan.planning.edits.columns import Role
from basinplan.planning.edits.description import ADDED, Edits
from basinplan.planning.optimise import open_solver, optimise
from basinplan.planning.options import PlanOptions
from basinplan.planning.programs import BuiltProgram, quickest_program, whole_program
from basinplan.planning.water_rows import opening_shift, opening_worth
from basinplan.policies.lookahead.effort import lookahead
from basinplan.policies.method import Method
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.solver import Solver
from basinplan.solving.successive import HeadSearch

_MOST_CELLS = 40_000  # sequences × reservoirs × periods, in a program that is kept whole


class OpeningValues:
    """`basin` has curves with the tiers that all later ones will have.

    `openings` holds rows of opening volumes, from the emptiest up.
    """

    def __init__(self, basin: Basin, openings: Array, method: Method, options: PlanOptions) -> None:
        self._options, self._file = options, method.model_file(options)
        self._openings = openings[::-1]  # a full basin is soon solved, and leads to the others
        model_input = method.model_input(basin, options)
        assert model_input.sequences
        if method.adapts:  # its program is far larger for each sequence
            model_input = replace(
                model_input, sequences=model_input.sequences.thinned(lookahead(basin, options))
            )
        self._model_input = model_input
        self._kept: list[tuple[Compiled, Solver | HeadSearch]] = []

    def under(self, valued: Basin) -> Array:
        """The worth as [opening, reservoir], when the season ends on this basin's curves."""
        if not self._kept:
            return self._afresh(valued)[::-1]
        curves, values = valued.network.carryover, []
        for compiled, solver in self._kept:
            assert isinstance(solver, Solver) and self._model_input.sequences
            price = curves.price[curves.width > 0] * compiled.volume / compiled.money
            cost = compiled.program.cost.copy()
            weighted = np.outer(self._model_input.sequences.probability, price)
            cost[compiled.columns("carried_over")] = -weighted.ravel()
            solver.reprice(cost, compiled.program.offset)
            values.append(_worth(compiled, solver))
        return np.array(values)[::-1]

    def _is_kept(self, model_input: ModelInput) -> bool:
        """Whether new curves change only some prices in the objective of a program on HiGHS.

        Each opening then keeps its solver, which is a few steps from its next optimum.
        """
        network = model_input.basin.network
        return (
            self._file.is_stock
            and not (model_input.cvar_weight or model_input.basin.model_data.statements)
            and not network.named
            and not network.turbines.price.any()
            and self._options.settings_for(model_input.basin).name == "highs"
            and len(model_input.sequences or ()) * network.capacity.size <= _MOST_CELLS
        )

    def _afresh(self, valued: Basin) -> Array:
        is_kept, values = self._is_kept(self._model_input), []
        built: BuiltProgram | None = None
        solver: Any = None
        for volumes in self._openings:
            opened = figured(
                with_volumes(valued, volumes), self._options.sequences, self._options.seed
            )
            settings = replace(self._options.settings_for(opened), keep_ties=True)
            if built and settings.name == "highs" and built.can_reopen(opened):
                compiled = built.compiled
                if is_kept:
                    last, solver = solver, open_solver(compiled, settings)
                    solver.start_as(last)
                solver.move(compiled.program.rows.shifted(opening_shift(compiled, opened)))
            else:
                built = self._built(replace(self._model_input, basin=opened), is_kept)
                compiled = built.compiled
                settings = replace(self._options.settings_for(opened, compiled), keep_ties=True)
                solver = open_solver(compiled, settings, built.benders)
            values.append(_worth(compiled, solver))
            if is_kept:
                self._kept.append((compiled, solver))
        return np.array(values)

    def _built(self, model_input: ModelInput, is_whole: bool) -> BuiltProgram:
        with paused_collection():
            if is_whole:
                return whole_program(self._file, model_input)
            built = quickest_program(
                self._file, model_input, self._options.settings_for(model_input.basin)
            )
        if built.edits:
            _require_opening_priced(built.edits)
        return built


def _worth(compiled: Compiled, solver: Solver | HeadSearch) -> Array:
    if (duals := optimise(compiled, solver).duals) is None:
        raise SolverError(
            f"{solver.settings.name} gives no duals, which the curves are made of. Use highs."
        )
    return opening_worth(compiled, duals)


def _require_opening_priced(edits: Edits) -> None:
    """The curves are read from the duals of our own rows for the first period."""
    faults = [(name, "removed or replaced") for name in edits.removed_variables]
    for row in edits.rows:
        is_reshaped = (edits.columns.role[row.columns] >= Role.VOLUME).any() or row.source is None
        if row.name == "balance" and row.change != ADDED and is_reshaped:
            faults.append((row.name, row.change))
    for name, change in faults:
        raise edits.refusal(
            name, f"has been {change}", "no curves can be derived", "`plan` still works."
        )
