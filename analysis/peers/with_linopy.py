"""The stochastic program in linopy: with a row per inflow point, or in segments as ours is."""

import json
import sys
from pathlib import Path

import linopy
import numpy as np
import xarray as xr

from analysis.peers.tables import Tables


def solve(basin: Tables, form: str = "points") -> float:
    def array(values: np.ndarray, *dims: str) -> xr.DataArray:
        return xr.DataArray(
            values, {d: np.arange(n) for d, n in zip(dims, values.shape, strict=True)}
        )

    zero = array(np.zeros(basin.shape), "n", "t")
    points, initial = array(basin.points, "n", "t", "k"), array(basin.initial, "n")
    model = linopy.Model()
    release = model.add_variables(zero, array(basin.demand, "n", "t"))
    flow = model.add_variables(
        0, array(np.outer(basin.link_capacity, np.ones(basin.shape[1])), "a", "t")
    )
    volume = model.add_variables(zero, zero + array(basin.capacity, "n"))
    spill = model.add_variables(zero)
    if form == "segments":
        order = np.argsort(basin.points, axis=2)
        rising, chance = (
            np.take_along_axis(a, order, 2) for a in (basin.points, basin.probability)
        )
        segment = model.add_variables(0, array(np.diff(rising), "n", "t", "k"))
        inflow = segment.sum("k") + array(rising[:, :, 0], "n", "t")
        risk = (
            array(basin.price * chance.cumsum(axis=2)[:, :, :-1], "n", "t", "k") * segment
        ).sum()
    else:
        inflow = 1 * model.add_variables(points.min("k"), points.max("k"))
        shortfall = model.add_variables(0 * points)
        model.add_constraints(inflow - shortfall <= points)
        risk = (basin.price * array(basin.probability, "n", "t", "k") * shortfall).sum()

    leaves, arrives = (
        flow.groupby(array(end, "a").rename("n")).sum().reindex(n=zero.n).fillna(0)
        for end in (basin.source, basin.target)
    )
    before, first = volume.to_linexpr().shift(t=1).fillna(0), (zero + initial).where(zero.t == 0, 0)
    model.add_constraints(volume - before + release + leaves - arrives - inflow + spill == first)
    model.add_constraints(release + leaves - before <= first)
    model.add_constraints(volume.isel(t=-1) >= initial)
    model.add_objective(
        (array(basin.value, "n", "t") * release).sum()
        - (array(basin.link_cost, "a") * flow).sum()
        - risk,
        sense="max",
    )
    model.solve("highs", io_api="direct", output_flag=False)
    return float(model.objective.value)


if __name__ == "__main__":
    print(json.dumps({"objective": solve(Tables(Path(sys.argv[1])), *sys.argv[2:])}))
