"""Solving programs one after another, where each answer moves the bounds of the next.

What one step hands to the next is its *stocks*, which are columns of its answer, and the ages of
some *switches*. A switch is on while a sum of the stocks is low, and chooses among sets of bounds.
"""

from typing import NamedTuple

from basinplan.solving.lexicographic.kernel.declared import Floats, Wholes
from basinplan.solving.lexicographic.kernel.dual_simplex import SOLVED, Basis, Matrix, Work
from basinplan.solving.lexicographic.kernel.fair_shares import Sharing
from basinplan.solving.lexicographic.kernel.runs import Runs, basis_of, solve_runs

SKIPPED = -1  # in place of a pattern, for a step that a run does not take


class Switches(NamedTuple):
    """A switch is on while any of its triggers is. Steps go round the periods again and again."""

    periods: int
    versions: int
    weight: Floats  # [trigger, stock]: in the sum that it watches
    switch: Wholes  # [trigger]
    starts: Floats  # [period, trigger, version]: it comes on when the sum is below this
    ends: Floats  # likewise, and stays on while the sum is below this
    at_least: Wholes  # [switch]: the steps for which it stays on, and its greatest age


class Patterns(NamedTuple):
    """The bounds of steps that share one program, and how the stocks move them.

    A *setting* says which switches are on, by its binary digits.
    """

    knots: int
    lower: Floats  # [pattern, version, setting, variable], when all stocks are 0
    upper: Floats
    knot: Floats  # [stock, knot]: rising from 0
    # Each curve follows one stock, and is straight between its knots and beyond the last two.
    curve: Floats  # [pattern, curve, knot]
    curve_stock: Wholes  # [curve], as are the next two
    curve_variable: Wholes
    is_ceiling: Wholes  # whether it caps the upper bound; if not, it is added to both bounds
    gaining: Wholes  # [stock]: the variable to whose bounds its gain is added
    closing: Wholes  # [stock]: the column that hands it on
    unmet: Wholes  # [stock]: a column that is taken off that


class Steps(NamedTuple):
    """Some runs through the steps. The first row of `stock` and of `age` is given."""

    version: Wholes  # [run]
    pattern: Wholes  # [step, run]
    gain: Floats  # [step, stock, run]
    stock: Floats  # [step, stock, run]: as the step opens, with one more row for the end
    age: Wholes  # [step, switch, run], likewise; 0 for one that is off


class Chain(NamedTuple):
    switches: Switches
    patterns: Patterns
    steps: Steps
    one: Runs  # room for one run's bounds and answer


def solve_chain(
    matrix: Matrix, bases: Basis, work: Work, sharing: Sharing, chain: Chain, first: int, after: int
) -> None:
    """Fill in the stocks and ages that follow each step from `first` to the one before `after`.

    A step that is skipped, or that finds no answer, leaves the stocks as they were.
    """
    steps, patterns, one = chain.steps, chain.patterns, chain.one
    runs, kept = len(steps.version), len(bases.basic) // matrix.rows
    stocks, switches = len(patterns.closing), len(chain.switches.at_least)
    for run in range(runs):
        basis = basis_of(matrix, bases, run % kept)
        for step in range(first, after):
            _stand_still(steps.stock, step, stocks, runs, run)
            if steps.pattern[step * runs + run] == SKIPPED:
                _stand_still(steps.age, step, switches, runs, run)
                continue
            setting = _set_switches(chain, step, run)
            _set_bounds(chain, step, run, setting)
            solve_runs(matrix, basis, work, sharing, one, 0, 1)
            if one.status[0] == SOLVED:
                for stock in range(stocks):
                    closing = one.x[patterns.closing[stock]] - one.x[patterns.unmet[stock]]
                    steps.stock[((step + 1) * stocks + stock) * runs + run] = max(closing, 0.0)


def _stand_still(path: Floats, step: int, rows: int, runs: int, run: int) -> None:
    for row in range(rows):
        path[((step + 1) * rows + row) * runs + run] = path[(step * rows + row) * runs + run]


def _set_switches(chain: Chain, step: int, run: int) -> int:
    """Fill in their ages after this step, and return its setting."""
    switches, steps = chain.switches, chain.steps
    runs, stocks = len(steps.version), len(chain.patterns.closing)
    count, triggers, setting = len(switches.at_least), len(switches.switch), 0
    for switch in range(count):
        age = steps.age[(step * count + switch) * runs + run]
        is_on = 0 < age < switches.at_least[switch]
        for trigger in range(triggers):
            if switches.switch[trigger] == switch:
                watched = 0.0
                for stock in range(stocks):
                    weight = switches.weight[trigger * stocks + stock]
                    watched += weight * steps.stock[(step * stocks + stock) * runs + run]
                row = step % switches.periods * triggers + trigger
                cell = row * switches.versions + steps.version[run]
                if watched < (switches.ends[cell] if age else switches.starts[cell]):
                    is_on = True
        age = min(age + 1, switches.at_least[switch]) if is_on else 0
        steps.age[((step + 1) * count + switch) * runs + run] = age
        if is_on:
            setting += 1 << switch
    return setting


def _set_bounds(chain: Chain, step: int, run: int, setting: int) -> None:
    patterns, steps, lower, upper = chain.patterns, chain.steps, chain.one.lower, chain.one.upper
    runs, stocks, variables = len(steps.version), len(patterns.closing), len(lower)
    pattern, settings = steps.pattern[step * runs + run], 1 << len(chain.switches.at_least)
    row = (pattern * chain.switches.versions + steps.version[run]) * settings + setting
    for variable in range(variables):
        lower[variable] = patterns.lower[row * variables + variable]
        upper[variable] = patterns.upper[row * variables + variable]
    for stock in range(stocks):
        gain = steps.gain[(step * stocks + stock) * runs + run]
        lower[patterns.gaining[stock]] += gain
        upper[patterns.gaining[stock]] += gain
    for curve in range(len(patterns.curve_stock)):
        stock, variable = patterns.curve_stock[curve], patterns.curve_variable[curve]
        opening = steps.stock[(step * stocks + stock) * runs + run]
        value = _on_curve(patterns, pattern * len(patterns.curve_stock) + curve, stock, opening)
        if patterns.is_ceiling[curve]:
            upper[variable] = min(upper[variable], value)
        else:
            lower[variable] += value
            upper[variable] += value
    for variable in range(variables):
        chain.one.size[variable] = upper[variable]


def _on_curve(patterns: Patterns, row: int, stock: int, opening: float) -> float:
    knots, left = patterns.knots, 0
    while left < knots - 2 and patterns.knot[stock * knots + left + 1] < opening:
        left += 1
    low, high = patterns.knot[stock * knots + left], patterns.knot[stock * knots + left + 1]
    at_low, at_high = patterns.curve[row * knots + left], patterns.curve[row * knots + left + 1]
    return at_low + (at_high - at_low) / (high - low) * (opening - low)
