"""Helpers for bulk data that every layer uses."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]

_MANY_RUNS = 250  # with more, adding whole rows is quicker than adding single cells


def freeze(owner: object) -> None:
    """Make an object's arrays read-only."""
    for value in vars(owner).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False


def ranks_within(counts: Array) -> Array:
    """0, 1, ... within each of several consecutive groups of the given sizes."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def summed_by(group: Array, values: Array, count: int) -> Array:
    """The sum of the rows of `values` [row, run] in each of so many groups."""
    runs = values.shape[1]
    if runs > _MANY_RUNS:
        sums = np.zeros((count, runs))
        for number, row in zip(group.tolist(), values, strict=True):
            sums[number] += row
        return sums
    cell = group if runs == 1 else (group[:, None] * runs + np.arange(runs)).ravel()
    return np.bincount(cell, values.ravel(), count * runs).astype(float).reshape(count, runs)


def positions_by(group: Array, count: int) -> list[Array]:
    """For each of so many groups, the positions of its members."""
    order = np.argsort(group, kind="stable")
    edges = np.searchsorted(group[order], np.arange(1, count)).tolist()
    return [order[first:after] for first, after in pairwise([0, *edges, len(order)])]


@contextmanager
def paused_collection() -> Iterator[None]:
    """Garbage collection doubles the time to make many small objects, and frees none of them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
