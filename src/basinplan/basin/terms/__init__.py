"""All that depends on the state, behind one interface.

To add such a quantity, write a Term and put it in `KINDS`. The simulator, the rules, the programs
and their shortcuts, the independent check and the report then all count it.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.rows import Description
from basinplan.basin.terms import drought, formulas, lakes, outlets
from basinplan.basin.terms.term import Line, OverRealDays, Readings, Target, Term

KINDS: tuple[Callable[[Description, Any], Term], ...] = (
    lakes.LakeEvaporation,
    formulas.FormulaLosses,
    outlets.Outlets,
    drought.UserRestrictions,
    drought.MinimumFlowRestrictions,
    drought.DroughtSources,
    drought.DroughtSourceMinimums,
)


class Terms:
    """The terms that bear on anything in one basin."""

    def __init__(self, basin: Description, network: Any) -> None:
        self._shape = network.shape
        self._terms = [term for kind in KINDS if len((term := kind(basin, network)).entries)]
        if (network.stretch != 1).any():
            losses = self.on(Target.LOSS)
            self._terms = [
                OverRealDays(term, network.stretch) if term in losses else term
                for term in self._terms
            ]

    def on(self, target: Target) -> list[Term]:
        """The terms on this target that depend on a lake's volume, and not on a drought stage."""
        return [term for term in self._terms if term.target is target and term.reads == "volume"]

    def applied(self, target: Target, stated: Array, entries: Array, now: Readings) -> Array:
        """The stated figures for some entries, as the terms leave them. Both are [entry, run],
        where one column may stand for all runs."""
        for term in self._terms:
            if term.target is target and (reading := getattr(now, term.reads)) is not None:
                stated = term.join(stated, term.value(reading, entries))
        return stated

    def bends(self, reservoir: int) -> Array:
        """The volumes of that reservoir between which every term is straight."""
        return np.concatenate([np.zeros(0), *(term.bends(reservoir) for term in self._terms)])

    def lines(self, target: Target) -> list[Line]:
        """What stands for the terms on this target in a program."""
        return [line for term in self.on(target) for line in term.lines()]

    @cached_property
    def loss_line(self) -> Array:
        """The intercept and the slope of all losses together, each [reservoir, period]."""
        sums = np.zeros((2, self._shape[0] * self._shape[1]))
        for entry, *line in self.lines(Target.LOSS):
            sums[:, entry] += line
        return sums.reshape(2, *self._shape)

    @property
    def kept_share(self) -> Array:
        """What a program keeps of a unit more of opening volume, as [reservoir, period]."""
        return 1 - self.loss_line[1]

    @property
    def has_losses(self) -> bool:
        return any(term.target is Target.LOSS for term in self._terms)

    def loss(self, t: int, opening: Array, as_planned: bool = False) -> Array:
        """From the volumes [reservoir, run] in the period with index t: truly, or by the lines."""
        if as_planned:
            intercept, slope = self.loss_line[:, :, t, None]
            return intercept + slope * opening
        count, periods = self._shape
        entries = np.arange(count) * periods + t
        return self.applied(Target.LOSS, np.zeros((count, 1)), entries, Readings(opening))

    def loss_by_formulas(self, cells: Array, opening: Array, figures: Array) -> Array:
        """What formulas add to that, in these flat [reservoir, period]. No line stands for it."""
        now = Readings(opening, None, figures)
        terms = (
            each for each in self._terms if each.target is Target.LOSS and each.reads != "volume"
        )
        return sum((term.value(now, cells) for term in terms), np.zeros((len(cells), 1)))
