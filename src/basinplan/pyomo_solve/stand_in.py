"""Sparing `pyomo solve` an instance with every sequence, where nothing would look at it.

Pyomo then builds the model on the mean sequence, and the plan comes from Benders decomposition.
The results file still holds every sequence's variables.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core.base.component_namer import index_repr, name_repr
from pyomo.core.base.PyomoModel import ModelSolutions

from basinplan.arrays import Array, paused_collection
from basinplan.formulation.blocks.shared import ours
from basinplan.planning.benders.master import Benders


def is_solved_whole(options: Any) -> bool:
    """Whether anything is to be done to the instance, or asked of its rows."""
    return bool(
        options.transform
        or options.data.namespaces
        or options.runtime.keep_files
        or options.model.symbolic_solver_labels
        or options.solvers[0].suffixes
    )


def is_looked_at(options: Any) -> bool:
    """Whether Pyomo or a script of the user's will show the instance, or write it."""
    return bool(
        options.postsolve.summary
        or options.model.save_file
        or options.runtime.only_instance
        or options.runtime.logging == "debug"
        or options.postprocess
    )


def load_sequences(instance: Any, values: dict[str, Array]) -> None:
    """Give the variables of each sequence their values, which are [sequence, index within it]."""
    for name, levels in values.items():
        for variable, level in zip(ours(instance)[name].values(), levels.flat, strict=True):
            variable.set_value(float(level), skip_validation=True)


class WholeSolutions(ModelSolutions):
    """The solution of an instance on the mean sequence, which is saved as that of all."""

    def __init__(self, instance: Any, benders: Benders, x: Array, objective: float) -> None:
        super().__init__(instance)
        self._benders, self._objective = benders, objective
        self._by_sequence = benders.by_sequence(x)
        load_sequences(instance, {name: each[:1] for name, each in self._by_sequence.items()})

    def sizes(self) -> tuple[int, int]:
        """The numbers of variables and of constraints with every sequence."""
        instance, benders = self._instance(), self._benders
        more = len(benders.sequences) - 1
        variables = sum(levels.shape[1] for levels in self._by_sequence.values())
        rows = len(benders.subproblems.template.rows) + len(benders.master.rows("tail"))
        return instance.nvariables() + more * variables, instance.nconstraints() + more * rows

    def store_to(self, results: Any, *arguments: Any, **options: Any) -> None:
        super().store_to(results, *arguments, **options)
        solution, own = results.solution(0), ours(self._instance())
        for entry in solution.objective.values():
            entry["Value"] = self._objective
        for name, levels in self._by_sequence.items():
            for variable in own[name].values():
                del solution.variable[variable.name]
            with paused_collection():
                solution.variable.update(self._entries(own[name], levels))

    def _entries(self, variable: Any, levels: Array) -> Iterator[tuple[str, dict[str, float]]]:
        """By Pyomo's names. It writes no zeros, so they are left out here too."""
        starts = [f"{variable.name}[{name_repr(s)}" for s in self._benders.sequences.labels]
        ends = ["," + index_repr(key[1:])[1:] if type(key) is tuple else "]" for key in variable]
        sequence, cell = (each.tolist() for each in np.nonzero(levels))
        for s, k, level in zip(sequence, cell, levels[levels != 0].tolist(), strict=True):
            yield starts[s] + ends[k], {"Value": level}
