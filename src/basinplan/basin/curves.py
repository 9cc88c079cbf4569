"""Profit and cost curves. The formulas serve NumPy and Pyomo alike."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from basinplan.arrays import Array, freeze


def curve_value(shape: str, slope: Any, bend: Any, z: Any, maths: Any = np) -> Any:
    """A curve through the origin with the given slope there. `maths` has log1p and expm1."""
    if shape == "quadratic":
        return slope * z + bend * z**2
    if shape == "cubic":
        return slope * z + bend * z**3
    if shape == "log":
        return slope / bend * maths.log1p(bend * z)
    if shape == "exp":
        return slope / bend * maths.expm1(bend * z)
    return slope * z


def _curve_slope(shape: str, slope: Array, bend: Array, z: Array) -> Array:
    if shape == "quadratic":
        return slope + 2 * bend * z
    if shape == "cubic":
        return slope + 3 * bend * z**2
    if shape == "log":
        return slope / (1 + bend * z)
    return slope * np.exp(bend * z)


def cost_terms(shape: str, cost: float, curvature: float | None) -> tuple[str, float, float]:
    """C or R as the (shape, slope, bend) of `curve_value`."""
    if not curvature or shape == "linear" or (shape == "exp" and not cost):
        return "linear", cost, 0.0
    return shape, cost, curvature


def profit_terms(
    shape: str, value: float, curvature: float | None, demand: float
) -> tuple[str, float, float]:
    """G as the (shape, slope, bend) of `curve_value`."""
    if not (curvature and value and demand) or shape == "linear":
        return "linear", value, 0.0
    factor = {"quadratic": -value / 2, "log": 1.0, "exp": -1.0}[shape]
    return shape, value, factor * curvature / demand


@dataclass(frozen=True, eq=False)
class Curves:
    """Many curves side by side. The first axis of an argument runs over them."""

    shape: Array
    slope: Array
    bend: Array

    def __post_init__(self) -> None:
        freeze(self)

    @classmethod
    def of(cls, terms: list[tuple[str, float, float]]) -> Self:
        shape, slope, bend = zip(*terms, strict=True) if terms else ((), (), ())
        return cls(np.array(shape, dtype="U9"), np.array(slope, float), np.array(bend, float))

    def __getitem__(self, index: Any) -> "Curves":
        return Curves(self.shape[index], self.slope[index], self.bend[index])

    def terms(self, index: Any) -> tuple[str, float, float]:
        return str(self.shape[index]), float(self.slope[index]), float(self.bend[index])

    @cached_property
    def smooth(self) -> Array:
        return self.shape != "linear"

    @cached_property
    def _groups(self) -> list[tuple[str, Array]]:
        shapes = sorted(set(self.shape[self.smooth].tolist()))
        return [(shape, np.flatnonzero(self.shape == shape)) for shape in shapes]

    def value(self, z: Array) -> Array:
        return self._apply(curve_value, _along(self.slope, z) * z, z)

    def derivative(self, z: Array) -> Array:
        return self._apply(_curve_slope, _along(self.slope, z) + np.zeros_like(z), z)

    def _apply(self, formula: Any, result: Array, z: Array) -> Array:
        for shape, rows in self._groups:
            slope, bend = _along(self.slope[rows], z), _along(self.bend[rows], z)
            with np.errstate(over="ignore"):
                result[rows] = formula(shape, slope, bend, z[rows])
        return result


def _along(values: Array, like: Array) -> Array:
    return values.reshape(values.shape + (1,) * (like.ndim - values.ndim))


@dataclass(frozen=True, eq=False)
class ShortfallCost:
    """R for each reservoir and period: a first curve, and later tiers that add to its slope."""

    first: Curves  # [reservoir, period]
    tier_start: Array  # [reservoir, period, later tier]
    tier_rise: Array

    def __post_init__(self) -> None:
        freeze(self)

    @cached_property
    def _by_period(self) -> list[Curves]:
        return [self.first[:, t] for t in range(self.first.slope.shape[1])]

    @cached_property
    def is_one_price(self) -> bool:
        """Whether each reservoir buys at one price, whatever the amount and the period."""
        slope = self.first.slope
        return not (self.first.smooth.any() or self.tier_rise.any() or np.ptp(slope, axis=1).any())

    def price(self, t: int, shortfall: Array) -> Array:
        """The slope of R, from the right."""
        slope = self._by_period[t].derivative(shortfall)
        for tier in range(self.tier_rise.shape[2]):
            slope += self.tier_rise[:, t, tier, None] * (
                shortfall >= self.tier_start[:, t, tier, None]
            )
        return slope

    def cost(self, t: int, shortfall: Array) -> Array:
        """R of non-negative shortfalls [reservoir, draw] in the period with index t."""
        total = self._by_period[t].value(shortfall)
        for tier in range(self.tier_rise.shape[2]):
            beyond = np.maximum(shortfall - self.tier_start[:, t, tier, None], 0)
            total += self.tier_rise[:, t, tier, None] * beyond
        return total
