"""Reservoirs, periods and inflow sequences."""

from typing import Any

from pyomo.core import RangeSet, Set

from basinplan.formulation.blocks.curves import add_curves
from basinplan.formulation.blocks.shared import block
from basinplan.formulation.parameters import data_param


@block
def add_reservoirs(model: Any) -> None:
    model.N = Set(dimen=1, doc="reservoirs")
    model.periods = data_param(doc="the number of periods")
    model.T = RangeSet(model.periods, doc="periods")

    model.initial = data_param(model.N, doc="volume before the first period")
    model.final = data_param(model.N, doc="least volume after the last period")
    model.dead = data_param(model.N, doc="volume that cannot be drawn")
    model.timing = data_param(model.N, doc="stored or same-period")
    model.capacity = data_param(model.N, model.T, doc="greatest volume")
    model.minimum_volume = data_param(model.N, model.T, doc="dead storage or the period's minimum")
    model.evaporation = data_param(model.N, model.T, doc="volume lost")
    model.spill_to = data_param(model.N, doc="for the junctions that pass their water on")
    if model.kind.volumes_by_sequence:
        model.S = Set(dimen=1, doc="inflow sequences")
        model.probability = data_param(model.S)
        model.inflow = data_param(model.S, model.N, model.T)
        model.sequence_limits = data_param(doc="where a formula gives a sequence its own")
    add_curves(model)
