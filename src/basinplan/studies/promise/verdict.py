"""What a backtest shows about one run, worked out once so that all that is said of it agrees."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from basinplan.policies.methods import RULES
from basinplan.simulation.statistics import Gain
from basinplan.studies.promise.backtesting import Backtest


@dataclass(frozen=True)
class Verdict:
    """A run's gain over every other that it is held to.

    Attributes:
        run: Its name.
        gains: Over the other runs that could have been chosen, the baseline and the rules.
        yardstick: The better of those last two, to state its gain over. None if that is itself.
    """

    run: str
    gains: dict[str, Gain]
    yardstick: str | None

    @staticmethod
    def of(tested: Backtest, run: str, among: Collection[str]) -> "Verdict":
        profits = {name: tested.profits(name) for name in tested.seasons}
        if tested.rules:
            profits[RULES] = np.array([season.profit for season in tested.rules])
        baseline = next(iter(tested.seasons))  # it comes first
        rivals = dict.fromkeys([*among, baseline, *([RULES] if RULES in profits else [])])
        negligible = 1e-9 * abs(profits[run].mean())
        gains = {
            name: Gain(*tested.gain(profits[run], profits[name]), negligible)
            for name in rivals
            if name != run
        }
        yardstick = RULES if tested.rules_beat_baseline and run != RULES else baseline
        return Verdict(run, gains, None if yardstick == run else yardstick)

    @property
    def level_with(self) -> list[str]:
        """The runs that the record cannot tell it apart from."""
        return [
            name for name, gain in self.gains.items() if not (gain.is_clear or gain.is_clear_loss)
        ]

    @property
    def earned_less_than(self) -> list[str]:
        return [name for name, gain in self.gains.items() if gain.mean < -gain.negligible]

    @property
    def beats_all(self) -> bool:
        return bool(self.gains) and all(gain.is_clear for gain in self.gains.values())
