"""Columns that are the product of two others, such as head times flow, and linear views of them."""

from dataclasses import replace

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.program import Products, Program, Rows


def linearised(program: Program, x: Array, radius: float) -> Program:
    """The linear program about x, in which each head may move by this share of its range.

    With a radius of 0 it is exact, as a product with one factor held is linear in the other.
    """
    products = program.products
    assert products
    held, free, is_head = products.held, products.free, np.isnan(products.bend)
    moves = np.where(is_head, radius, 0.0)
    lower, upper = program.lower.copy(), program.upper.copy()
    # Far from x the line may fall below 0, which the true figures never do.
    lower[products.raised] = -np.inf
    reach = moves * program.upper[held]
    lower[held] = np.where(moves < 1, x[held] - reach, -np.inf)
    upper[held] = np.minimum(x[held] + reach, program.upper[held])
    by_held = np.where(moves > 0, x[free], 0.0)
    weight = products.weight
    values = np.stack([np.ones(len(held)), -weight * x[held], -weight * by_held], axis=1)
    constant = -weight * x[held] * by_held
    plane = Rows.at_least(np.stack([products.column, free, held], axis=1), values, constant)
    rows = program.rows + replace(plane, upper=constant)
    return replace(program, lower=lower, upper=upper, rows=rows, products=None)


def relaxed(program: Program) -> Program:
    """A linear program that allows all that this one does: each head may be at its highest."""
    if not (products := program.products):
        return program
    is_head = np.isnan(products.bend)
    columns = np.stack([products.column, products.free], axis=1)[is_head]
    highest = (products.weight * program.upper[products.held])[is_head]
    values = np.stack([-np.ones(len(highest)), highest], axis=1)
    rows = program.rows + Rows.at_least(columns, values, np.zeros(len(highest)))
    return replace(program, rows=rows, products=None)


class TrueHeads:
    """Gives a point the heads and the energy that follow from its volumes and flows."""

    def __init__(self, program: Program) -> None:
        assert program.products
        self._program, self._products = program, program.products
        is_head = np.isnan(self._products.bend)
        self._heads, self._switches = self._products.held[is_head], ~is_head
        self._stages = [self._ceilings(self._heads), self._ceilings(self._products.raised)]

    def _ceilings(self, columns: Array) -> tuple[Array, Array]:
        """These columns, and the entries of the rows that each hold just one of them down."""
        rows = self._program.rows
        is_marked = np.isin(rows.column, columns)
        alone = np.bincount(rows.row[is_marked], minlength=len(rows)) == 1
        is_ceiling = (rows.value > 0) & (alone & np.isinf(rows.lower))[rows.row]
        return columns, np.flatnonzero(is_marked & is_ceiling)

    def at(self, x: Array, rows: Rows) -> Array:
        """`rows` are the program's own, with whatever limits they now have."""
        products, x = self._products, x.copy()
        switches = self._switches
        x[products.held[switches]] = x[products.free[switches]] > products.bend[switches]
        for columns, entries in self._stages:
            x[products.column] = _multiplied(products, x)
            room = (rows.upper - rows.activity(x))[rows.row[entries]] / rows.value[entries]
            most = self._program.upper.copy()
            np.minimum.at(most, rows.column[entries], x[rows.column[entries]] + room)
            x[columns] = np.maximum(most[columns], 0)
        return x


def _multiplied(products: Products, x: Array) -> Array:
    return products.weight * x[products.held] * x[products.free]
