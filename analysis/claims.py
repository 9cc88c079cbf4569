"""The paper's claims, each as a test that can fail."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array

METHODS = ("deterministic", "stochastic")
NEAR = 0.25  # of G, for "near C = G"
STRAIGHT = 0.02  # the most that a straight line may miss, as a share of the rise
ABOUT_STRAIGHT = 0.05
LITTLE_LONGER = 1.5


class Verdict(NamedTuple):
    claim: str
    held: bool
    evidence: str


def _series(table: Any, method: str, accounting: str, column: str = "mean_profit") -> Array:
    rows = table[(table["method"] == method) & (table["accounting"] == accounting)]
    return rows[column].to_numpy(float)


def _line(x: Array, y: Array) -> tuple[float, float]:
    """The slope of the best line, and its worst miss as a share of the range of y."""
    slope, intercept = np.polyfit(x, y, 1)
    return float(slope), float(np.abs(y - slope * x - intercept).max() / (np.ptp(y) or 1))


def _never_rises(table: Any, method: str, accounting: str, kept: Any = slice(None)) -> bool:
    profit = _series(table, method, accounting)[kept]
    noise = 2 * _series(table, method, accounting, "standard_error")[kept][1:]
    return bool((np.diff(profit) <= noise).all() and profit[-1] < profit[0])


def judge_sweeps(sweeps: dict[str, Any], accounting: str) -> Iterator[Verdict]:
    """Each table has a column `level` with the price or share at each point."""
    gains, highs = (
        np.concatenate(
            [_series(table, "stochastic", accounting, column) for table in sweeps.values()]
        )
        for column in ("difference", "difference_high")
    )
    gains, highs = gains.round(9), highs.round(9)  # equal plans differ by rounding
    yield Verdict(
        "The stochastic plan wins everywhere",
        bool((gains > 0).all()),
        f"ahead at {(gains > 0).sum()} of {len(gains)} points, clearly behind at "
        f"{(highs < 0).sum()}",
    )

    def levels(table: Any) -> Array:
        return _series(table, "stochastic", accounting, "level")

    table, stops, held = sweeps["transfer_cost"], [], True
    for method in METHODS:
        idle = _series(table, method, accounting, "water_transferred") < 1e-9
        stops.append(levels(table)[idle].min(initial=np.inf))
        profit = _series(table, method, accounting)
        held &= abs(stops[-1] - 1) <= NEAR and np.ptp(profit[idle]) < 1e-6
    falls = [_never_rises(table, method, accounting) for method in METHODS]
    yield Verdict(
        "Profit falls with C until transfers stop near C = G, then is flat",
        bool(held) and all(falls),
        f"transfers stop at C = {stops[0]:g} and {stops[1]:g}; {sum(falls)} of 2 plans "
        "fall steadily",
    )

    table = sweeps["shortfall_cost"]
    base, ours = (_line(levels(table), _series(table, m, accounting)) for m in METHODS)
    yield Verdict(
        "The baseline falls linearly in R, the stochastic plan more slowly",
        base[1] <= STRAIGHT and base[0] < ours[0] <= 0,
        f"slopes {base[0]:.2f} and {ours[0]:.2f}; the baseline is {base[1]:.1%} off a line",
    )

    table = sweeps["release_value"]
    lines = [_line(levels(table), _series(table, m, accounting)) for m in METHODS]
    yield Verdict(
        "Both rise about linearly in G",
        all(slope > 0 and miss <= ABOUT_STRAIGHT for slope, miss in lines),
        f"slopes {lines[0][0]:.1f} and {lines[1][0]:.1f}; {lines[0][1]:.1%} and "
        f"{lines[1][1]:.1%} off a line",
    )

    table = sweeps["volume_share"]
    upper = levels(table) >= 0.5
    ends = [_series(table, method, accounting)[upper][[0, -1]] for method in METHODS]
    yield Verdict(
        "Both fall as the required volume nears capacity",
        all(_never_rises(table, method, accounting, upper) for method in METHODS),
        "from half to full: " + " and ".join(f"{a:.1f} to {b:.1f}" for a, b in ends),
    )


def judge_predictions(costly: float, cheap: float) -> Verdict:
    """The arguments are the predicted total inflow over the mean total."""
    return Verdict(
        "It predicts below the mean when risk is dear and above when cheap",
        costly < 1 < cheap,
        f"{costly:.2f} and {cheap:.2f} times the mean",
    )


def judge_time(seconds: dict[str, float]) -> Verdict:
    ratio = seconds["stochastic"] / seconds["deterministic"]
    return Verdict(
        "The stochastic model takes little longer",
        ratio <= LITTLE_LONGER,
        f"{ratio:.2f} times as long",
    )
