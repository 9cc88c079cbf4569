"""Which of Pyomo's components the compiler takes. The rest are reformulated, or refused by name."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from basinplan.arrays import Array
from basinplan.errors import bad_input

_TAKEN = (
    *(pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Block, pyo.SOSConstraint),
    *(pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Param, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck),
    *(pyo.BooleanVar, pyo.ExternalFunction, pyo.Piecewise),
)
# Pyomo's own reformulations, by the kind of component that needs one.
_TRANSFORMATIONS = {
    "Disjunct": "gdp.bigm",
    "Disjunction": "gdp.bigm",
    "LogicalConstraint": "core.logical_to_linear",
}


def _others(instance: Any) -> list[Any]:
    found = []
    for component in instance.component_objects(active=True):
        if component.ctype not in _TAKEN and component.ctype.__name__ != "Port":
            members = component.values() if component.is_indexed() else [component]
            if any(getattr(member, "active", True) for member in members):
                found.append(component)
    return found


def make_algebraic(instance: Any) -> None:
    others = _others(instance)
    for kind, name in _TRANSFORMATIONS.items():
        if needing := [c for c in others if c.ctype.__name__ == kind]:
            try:
                pyo.TransformationFactory(name).apply_to(instance)
            except Exception as error:  # each transformation has errors of its own
                shown = next((c for c in others if c.ctype.__name__ == "Disjunction"), needing[0])
                raise bad_input(
                    f"Pyomo's {name} cannot reformulate the {shown.ctype.__name__} {shown.name} "
                    f"({' '.join(str(error).split())[:200]})",
                    "Give its variables bounds, or write it with binary variables.",
                ) from None
            others = _others(instance)
    for component in others:
        raise bad_input(
            f"no solver takes the {component.ctype.__name__} {component.name} as it stands",
            "Apply its transformation in a BuildAction, or write it as constraints.",
        )


def ordered_variables(instance: Any) -> list[Any]:
    sets = instance.component_data_objects(pyo.SOSConstraint, active=True)
    return [variable for each in sets for variable in each.get_variables()]


def whole_numbered(nodes: list[Any]) -> Array:
    """The columns that are integers and not fixed."""
    domains = [id(node.domain) if node.is_variable_type() else 0 for node in nodes]
    whole = []
    for key, variable in dict(zip(domains, nodes, strict=True)).items():
        if key and not variable.is_continuous():
            if not variable.is_integer():
                message = f"the domain of {variable.name} is neither an interval nor whole numbers"
                raise bad_input(message, "Write it with binary variables.")
            whole.append(key)
    columns = np.flatnonzero(np.isin(domains, whole)) if whole else ()
    return np.array([j for j in columns if not nodes[j].fixed], int)
