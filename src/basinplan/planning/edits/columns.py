"""What each column of a program stands for, and the period and sequence that it belongs to."""

from collections import Counter, defaultdict
from enum import IntEnum
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.formulation.blocks.shared import ours
from basinplan.formulation.instance_transforms import PERIOD_AT
from basinplan.solving.compiling.compiler import Compiled

NONE, SEVERAL = -1, -2  # in place of a period or a sequence

# What each place in our sets holds: t is a period, s a sequence, and . anything else.
_PLACES = {"T": "t", "S": "s", "TAIL": "s", "N": ".", "TARGETS": ".t"}
_PLACES |= dict.fromkeys(("USERS", "CUTTABLE", "TOPPED_UP", "ONE_SHARE"), "..t")
_PLACES |= dict.fromkeys(("ARCS", "RAMPED", "TURBINES"), "...t")
_PLACES |= dict.fromkeys(("HEAD_LINES", "HEAD_BENDS", "OUTLET_LINES"), "...t.")
_PLACES |= dict.fromkeys(("TIERS", "SEGMENTS", "POINTS"), ".t.")


class Role(IntEnum):
    """How a column gets its value. A term in several columns has the highest of their roles."""

    PLANNED = 0  # chosen before the season
    RISK = 1  # also planned: the inflow counted on, whose price stands in for purchases
    ORDER = 2  # chosen in its period, in each sequence
    WHOLE_SEASON = 3  # a user's variable for each sequence, with no period
    VOLUME = 4
    SPILL = 5
    OUTCOME = 6  # whatever else follows from the inflow, such as a purchase


_ROLES = {"release": Role.PLANNED, "volume": Role.VOLUME, "spill": Role.SPILL}
_ROLES |= dict.fromkeys(("segment", "shortfall"), Role.RISK)
_ROLES |= dict.fromkeys(("flow", "cut", "late"), Role.ORDER)


class ColumnRoles:
    """Arrays with an entry for each column. Periods and sequences count from 0.

    `period` is the last that a column touches and `first` the first, which differ only for a term
    in several variables. `twin` is the same column in the first sequence.
    """

    def __init__(self, compiled: Compiled) -> None:
        self.compiled, self.instance, width = compiled, compiled.instance, len(compiled.nodes)
        kind, sequences = self.instance.kind, self.instance.model_input.sequences
        self.labels = sequences.labels if kind.volumes_by_sequence else ()
        self.is_one_inflow = not (self.labels and self.instance.model_input.may_adjust)
        self.name = np.full(width, "", object)
        self.role = np.full(width, int(Role.PLANNED))
        self.period, self.sequence = np.full((2, width), NONE)
        self.is_own_variable = np.zeros(width, bool)
        self._place_ours()
        self._place_own_variables()
        self.first = self.period.copy()
        self._place_terms()
        self.twin = self._twins()

    def _place_ours(self) -> None:
        kind, last = self.instance.kind, self.instance.basin.periods - 1
        number = {label: s for s, label in enumerate(self.labels)}
        for name, columns in self.compiled.known_columns.items():
            keys, role = list(ours(self.instance)[name]), _ROLES.get(name, Role.OUTCOME)
            if role == Role.ORDER and not kind.flows_by_sequence:
                role = Role.PLANNED
            self.name[columns], self.role[columns] = name, role
            at = PERIOD_AT.get(name)
            self.period[columns] = last if at is None else [key[at] - 1 for key in keys]
            if number and role > Role.RISK:
                self.sequence[columns] = [number.get(_places(key)[0], NONE) for key in keys]

    def _place_own_variables(self) -> None:
        nodes, families = self.compiled.nodes, defaultdict(list)
        for column in self.compiled.own_columns.tolist():
            if nodes[column].is_variable_type():
                name, index, letters = self._index_of(nodes[column])
                families[name, letters].append((column, index))
        periods, sequences = self._touched(self.period), self._touched(self.sequence)
        for (name, letters), members in families.items():
            columns = np.array([column for column, _ in members])
            places = list(zip(*(index for _, index in members), strict=True))
            self.name[columns], self.is_own_variable[columns] = name, True
            self.period[columns] = self._own_periods(letters, places, *periods[:, columns])
            self.sequence[columns] = self._own_sequences(letters, places, *sequences[:, columns])
        varies = self.is_own_variable & (self.sequence != NONE)
        self.role[varies] = np.where(self.period[varies] == NONE, Role.WHOLE_SEASON, Role.ORDER)

    def _touched(self, values: Array) -> Array:
        """For each column, the least and the greatest of the latest value in each of its rows."""
        rows, unset = self.compiled.program.rows, np.iinfo(int).max
        of_row = np.full(len(rows), NONE)
        np.maximum.at(of_row, rows.row, values[rows.column])
        has_one = of_row[rows.row] != NONE
        column, value = rows.column[has_one], of_row[rows.row[has_one]]
        least, greatest = np.full(len(values), unset), np.full(len(values), NONE)
        np.minimum.at(least, column, value)
        np.maximum.at(greatest, column, value)
        return np.array([np.where(least == unset, NONE, least), greatest])

    def _index_of(self, variable: Any) -> tuple[str, tuple[Any, ...], str]:
        """Its name and index, with those of the blocks around it, and what each place holds."""
        names: list[str] = []
        index: tuple[Any, ...] = ()
        letters = ""
        while variable is not self.instance and variable is not None:
            component = variable.parent_component()
            names.insert(0, component.local_name)
            if component.is_indexed():
                own, declared = _places(variable.index()), self._declared(component.index_set())
                index = own + index
                letters = (declared if len(declared) == len(own) else "?" * len(own)) + letters
            variable = component.parent_block()
        return ".".join(names), index, letters

    def _declared(self, index_set: Any) -> str:
        letters = ""
        for part in index_set.subsets(expand_all_set_operators=False):
            domain: Any = getattr(part, "domain", None)
            name = part.local_name
            if name in _PLACES and ours(self.instance).get(name) is part:
                letters += _PLACES[name]
            elif domain is not None and domain is not part and domain.model() is self.instance:
                letters += self._declared(domain)
            else:
                letters += "?" * (part.dimen if isinstance(part.dimen, int) else 1)
        return letters

    def _own_periods(self, letters: str, places: list[Any], least: Array, greatest: Array) -> Any:
        """From the sets that it is declared over, or else from the rows that its members are in."""
        if "t" in letters:
            return np.array(places[letters.rindex("t")]) - 1
        is_used = greatest != NONE
        if len({*zip(least[is_used], greatest[is_used], strict=True)}) < 2:
            return NONE
        for letter, values in zip(letters, places, strict=True):
            if letter == "?" and all(value in self.instance.T for value in values):
                period = np.array(values) - 1
                fits = ((period == least) | (period == greatest)) & (greatest - least <= 1)
                if fits[is_used].all():
                    return period
        return greatest if (least == greatest).all() else NONE

    def _own_sequences(self, letters: str, places: list[Any], least: Array, greatest: Array) -> Any:
        for letter, values in zip(letters, places, strict=True):
            if letter == "s" or (letter == "?" and self.labels and set(values) == set(self.labels)):
                return [self.labels.index(value) for value in values]
        has_one_each = (least == greatest).all() and len(set(greatest) - {NONE}) > 1
        return greatest if has_one_each else NONE

    def _place_terms(self) -> None:
        """Smooth costs and the user's nonlinear terms go with the variables that they hold."""
        program = self.compiled.program
        terms = [(term.column, [j for _, j, _ in term.variables]) for term in program.opaque]
        if curved := program.curved:
            terms += [
                (j, [argument]) for j, argument in zip(curved.column, curved.argument, strict=True)
            ]
        for column, inside in terms:
            role, periods = self.role[inside].max(), self.period[inside]
            self.name[column] = (
                f"a nonlinear term in {self.name[inside[self.role[inside].argmax()]]}"
            )
            self.role[column] = Role.OUTCOME if role >= Role.VOLUME else role
            self.period[column] = periods.max()
            self.first[column] = periods[periods != NONE].min(initial=periods.max())
            self.sequence[column] = self.sequence_of(np.array(inside))

    def sequence_of(self, columns: Array) -> int:
        """The one sequence that these columns belong to, or NONE, or SEVERAL."""
        found = set(self.sequence[columns].tolist()) - {NONE}
        return SEVERAL if len(found) > 1 else next(iter(found), NONE)

    def _twins(self) -> Array:
        """The members of a variable come in the same order in every sequence."""
        twin = np.arange(len(self.name))
        counts: Counter[tuple[str, int]] = Counter()
        firsts: dict[tuple[str, int], int] = {}
        varying = np.flatnonzero(self.sequence >= 0)
        for column in varying[np.argsort(self.sequence[varying], kind="stable")].tolist():
            name, sequence = self.name[column], self.sequence[column]
            twin[column] = firsts.setdefault((name, counts[name, sequence]), column)
            counts[name, sequence] += 1
        return twin


def _places(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)
