"""In CVXPY: the stochastic program with a row per inflow point, or a full one on sequences."""

import json
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy import sparse

from analysis.peers.tables import Tables


def solve(
    basin: Tables, solver: str = "HIGHS", seconds: str = "inf", method: str = ""
) -> float | None:
    """None if the time runs out."""
    (count, periods), links = basin.shape, len(basin.source)
    leaves, arrives = (
        sparse.csr_array((np.ones(links), (end, np.arange(links))), (count, links))
        for end in (basin.source, basin.target)
    )
    every_period = np.ones(periods)
    release = cp.Variable(basin.shape, bounds=[np.zeros(basin.shape), basin.demand])
    copies = len(basin.sequences) if hasattr(basin, "sequences") else 1
    routings = copies if method == "adaptive" else 1  # each sequence then has its own flows
    capacity = np.outer(np.tile(basin.link_capacity, routings), every_period)
    flow = cp.Variable((routings * links, periods), bounds=[0, capacity])
    leaves, arrives = (sparse.block_diag([each] * routings) for each in (leaves, arrives))
    outflow = sparse.vstack([sparse.eye_array(count)] * routings) @ release + leaves @ flow
    arrival = arrives @ flow
    pumping = cp.sum(np.tile(basin.link_cost, routings) @ flow) / routings
    profit = cp.sum(cp.multiply(basin.value, release)) - pumping

    shape, initial = (copies * count, periods), np.tile(basin.initial, copies)
    volume = cp.Variable(shape, bounds=[0, np.outer(np.tile(basin.capacity, copies), every_period)])
    spill = cp.Variable(shape, nonneg=True)
    start, end = cp.hstack([initial[:, None], volume[:, :-1]]), volume[:, -1]
    rules = []
    if hasattr(basin, "sequences"):
        bought, top_up = cp.Variable(shape, nonneg=True), cp.Variable(shape[0], nonneg=True)
        repeat = sparse.vstack([sparse.eye_array(count * routings)] * (copies // routings))
        start, end, outflow, arrival = (
            start + bought,
            end + top_up,
            repeat @ outflow,
            repeat @ arrival,
        )
        inflow = basin.sequences.reshape(shape)
        risk = (cp.sum(bought) + cp.sum(top_up)) / copies
    else:
        points = basin.points.reshape(count * periods, -1)
        inflow = cp.Variable(shape, bounds=[basin.points.min(axis=2), basin.points.max(axis=2)])
        shortfall = cp.Variable(points.shape, nonneg=True)
        rules.append(shortfall >= cp.reshape(inflow, (count * periods, 1), order="C") - points)
        risk = cp.sum(cp.multiply(basin.probability.reshape(points.shape), shortfall))
    rules += [
        volume == start - outflow + arrival + inflow - spill,
        outflow <= start,
        end >= initial,
    ]
    problem = cp.Problem(cp.Maximize(profit - basin.price * risk), rules)
    problem.solve(solver=solver, time_limit=float(seconds))
    return None if problem.status == cp.USER_LIMIT else float(problem.value)


if __name__ == "__main__":
    print(json.dumps({"objective": solve(Tables(Path(sys.argv[1])), *sys.argv[2:])}))
