"""The order in which a period's formulas and stages must be worked out."""

from collections.abc import Hashable, Iterator
from functools import cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

from basinplan.basin.formulas.parser import NAME, READING, Node, parse
from basinplan.basin.rows import Description, Formula, Stage


class StageStep(NamedTuple):
    """Deciding whether a stage is in force."""

    name: str


# Working out a formula's row, a sum over the last periods, or a stage.
Step = Formula | Node | StageStep


class Dependencies:
    """What a basin's formulas and stages read of one another. Its formulas must all parse."""

    def __init__(self, basin: Description) -> None:
        self._formulas: dict[int | None, dict[str, Formula]] = {None: {}}
        for row in basin.formulas:
            self._formulas.setdefault(row.period, {})[row.name] = row
        self.names = tuple(dict.fromkeys(row.name for row in basin.formulas))
        self.nodes = [
            n for text in dict.fromkeys(r.text for r in basin.formulas) for n in parse(text).walk()
        ]
        self._watching = [row for row in basin.stages if row.reservoir in self.names]
        self._orders: dict[Hashable, list[Step]] = {}

    @cached_property
    def windows(self) -> tuple[Node, ...]:
        """Each sum or mean over the last periods, once."""
        return tuple(dict.fromkeys(node for node in self.nodes if node.is_window))

    def read(self, reading: str) -> tuple[str, ...]:
        """All that the formulas name in one kind of reading, such as the groups in taken[...]."""
        named = (node.value for node in self.nodes if node.kind == READING)
        return tuple(dict.fromkeys(name for kind, name in named if kind == reading))

    def rows_in(self, period: int) -> dict[str, Formula]:
        return self._formulas[None] | self._formulas.get(period, {})

    def watchers_in(self, period: int) -> list[Stage]:
        return [row for row in self._watching if row.period in (None, period)]

    def order(self, period: int, watchers: list[Stage]) -> list[Step]:
        """The steps of the period with this number. A circle raises graphlib's CycleError."""
        rows = self.rows_in(period)
        watched = tuple((row.stage, row.reservoir) for row in watchers)
        key = tuple((row.name, row.text) for row in rows.values()), watched
        if key not in self._orders:
            sorter: TopologicalSorter[Step] = TopologicalSorter()
            for row in rows.values():
                sorter.add(row, *_needs(parse(row.text), rows))
            for window in self.windows:
                sorter.add(window, *_needs(window.parts[0], rows))
            for stage, name in watched:
                if name in rows:
                    sorter.add(StageStep(stage), rows[name])
            self._orders[key] = list(sorter.static_order())
        return self._orders[key]


def _needs(tree: Node, rows: dict[str, Formula]) -> Iterator[Step]:
    for node in tree.walk(into_windows=False):
        if node.is_window:
            yield node
        elif node.kind == NAME and node.value in rows:
            yield rows[node.value]
        elif node.kind == READING and node.value[0] == "stage":
            yield StageStep(node.value[1])


def names_read(tree: Node) -> Iterator[str]:
    """The formulas and series that it reads, in this period or the one before."""
    for node in tree.walk():
        if node.kind == NAME:
            yield node.value
        elif node.kind == READING and node.value[0] == "previous":
            yield node.value[1]


def reached_from(names: set[str], formulas: tuple[Formula, ...]) -> set[str]:
    """These formulas and series, and all that they read, however indirectly."""
    reached, waiting = set(names), list(names)
    texts: dict[str, set[str]] = {}
    for row in formulas:
        texts.setdefault(row.name, set()).add(row.text)
    while waiting:
        for text in texts.get(waiting.pop(), ()):
            new = set(names_read(parse(text))) - reached
            reached |= new
            waiting += new
    return reached
