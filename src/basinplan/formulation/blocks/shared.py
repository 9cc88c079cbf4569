"""What the blocks share: a record of their components, and the paths that they are written for."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec

from pyomo.core.expr.numeric_expr import LinearExpression

Options = ParamSpec("Options")
Block = Callable[Concatenate[Any, Options], None]


def block(add: Block[Options]) -> Block[Options]:
    """Note the components that a block declares, so that no user's name is taken for ours."""

    @wraps(add)
    def recorded(model: Any, /, *arguments: Options.args, **options: Options.kwargs) -> None:
        before = set(model.component_map())
        add(model, *arguments, **options)
        added = (name for name in model.component_map() if name not in before)
        model.basin_components.update({name: model.component(name) for name in added})
        model.basin_blocks.add(add.__name__)

    return recorded


def ours(model: Any) -> dict[str, Any]:
    """The blocks' components by name, without those that the user has removed or replaced."""
    return {name: c for name, c in model.basin_components.items() if c.model() is model}


def volume_paths(model: Any) -> tuple[Any, ...]:
    """The leading index of volumes: the sequence, where each has its own."""
    return (model.S,) if model.kind.volumes_by_sequence else ()


def flow_paths(model: Any) -> tuple[Any, ...]:
    """The leading index of flows and deliveries, which only the adaptive method lets vary."""
    return (model.S,) if model.kind.flows_by_sequence else ()


def each_path(paths: tuple[Any, ...]) -> list[tuple[Any, ...]]:
    return [(s,) for s in paths[0]] if paths else [()]


def path_of(sequence: str | None) -> tuple[str, ...]:
    """Pyomo gives the rule of an unindexed component None for an index."""
    return () if sequence is None else (sequence,)


def own_limit(model: Any, kind: str, index: tuple[Any, ...], usual: tuple[Any, ...]) -> Any:
    """What a formula makes of a limit along the sequence that leads the index, if there is one."""
    if not model.kind.volumes_by_sequence:
        return usual
    return model.sequence_limits.value.get((kind, *index), usual)


def total(terms: list[Any], constant: float = 0) -> Any:
    """A sum of variables and their multiples, made in one step as there are very many."""
    return LinearExpression([constant, *terms] if constant else terms) if terms else constant


def add_water(constraint: Any, volume: Any) -> None:
    """Add to the right-hand side of a constraint, which is where ours have their water."""
    relation = constraint.expr
    left, right = relation.args
    constraint.set_value(relation.create_node_with_local_data((left, right + volume)))


def charge(model: Any, cost: Any) -> None:
    """Make a cost that is indexed by path part of what each sequence pays."""
    if model.kind.volumes_by_sequence:
        for s in model.S:
            model.sequence_cost[s].expr += cost(s)
