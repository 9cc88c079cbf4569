"""One program for season after season, as only the opening changes between them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from basinplan.basin.basin import Basin
from basinplan.errors import InfeasibleError
from basinplan.planning.optimise import Optimum, open_solver, optimise
from basinplan.planning.programs import BuiltProgram
from basinplan.planning.water_rows import opening_shift
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.solver import Solver
from basinplan.solving.solver_settings import SolverSettings

_MOST_GROWTH = 8  # a solver whose cuts have made its program this many times taller starts afresh


class Solved(NamedTuple):
    built: BuiltProgram
    optimum: Optimum
    settings: SolverSettings


class WarmStart:
    """Solves seasons that differ in nothing but their volumes, last flows and water in transit."""

    def __init__(self) -> None:
        self._built: BuiltProgram | None = None
        self._solver: Solver | None = None

    def solve(
        self,
        opened: Basin,
        build: Callable[[], BuiltProgram],
        settings_for: Callable[[Compiled], SolverSettings],
        price_water: bool = False,
    ) -> Solved:
        """The optimum of a season that opens as this basin does.

        `build` makes its program, and is called only if the last season's cannot serve.
        """
        if self._built and _can_serve(self._built, opened):
            # A diagnosis quotes the basin's volumes, so it needs a program built on these.
            with suppress(InfeasibleError):
                return self._solve(_moved(self._built, opened), settings_for, price_water)
        self._built, self._solver = build(), None
        return self._solve(self._built, settings_for, price_water)

    def _solve(
        self,
        built: BuiltProgram,
        settings_for: Callable[[Compiled], SolverSettings],
        price_water: bool,
    ) -> Solved:
        compiled, last = built.compiled, self._solver
        settings, rows = settings_for(compiled), compiled.program.rows
        if last and len(last.session.program.rows) <= _MOST_GROWTH * len(rows):
            last.move(rows)
            last.reprice(compiled.program.cost, compiled.program.offset)
            return Solved(built, optimise(compiled, last, price_water), settings)
        solver = open_solver(compiled, settings, built.benders)
        # Where ties are kept, one season's answer must not sway the next one's.
        if isinstance(solver, Solver) and settings.name == "highs" and not settings.keep_ties:
            self._solver = solver
        return Solved(built, optimise(compiled, solver, price_water), settings)


def _can_serve(built: BuiltProgram, opened: Basin) -> bool:
    # Benders subproblems see a change only in the water that enters, not in a ramp's start.
    has_flows = built.benders and built.compiled.instance.kind.flows_by_sequence
    return built.can_reopen(opened) and not (has_flows and len(built.compiled.rows("flow_change")))


def _moved(built: BuiltProgram, opened: Basin) -> BuiltProgram:
    compiled, network = built.compiled, opened.network
    # The objective counts from the worth of the opening volumes.
    worth = float(network.carryover.value(network.initial[:, None]).sum())
    dearer = (worth - compiled.instance.opening_value.value) / compiled.money
    rows = compiled.program.rows.shifted(opening_shift(compiled, opened))
    program = replace(compiled.program, rows=rows, offset=compiled.program.offset + dearer)
    return built._replace(compiled=replace(compiled, program=program))
