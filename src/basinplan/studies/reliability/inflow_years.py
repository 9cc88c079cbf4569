"""The years that the rules are run through: the record, a basin's sequences, or synthetic years."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from basinplan import limits
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.inflow.synthetic import YearGenerator, replicate_lengths
from basinplan.basin.stages import Variants
from basinplan.errors import bad_input
from basinplan.files.read import PathLike, as_basin
from basinplan.frames import DataFrame, data_frame
from basinplan.planning.options import PlanOptions
from basinplan.policies.rules.policy import Rules
from basinplan.simulation.monte_carlo import drawn_seasons

DRAWN = 1000  # seasons, from a basin that has only distributions
_MOST_REPLICATES, _MOST_VALUES = 1000, 3_000_000  # in one batch


class Batch(NamedTuple):
    """Replicates of one length, which are run side by side as one task."""

    replicates: Sequence[int]
    length: int


@dataclass(frozen=True)
class InflowYears:
    """Replicates, each of which is run from the initial volumes. A record is a single one."""

    kind: str  # "record", "sequences", "drawn" or "synthetic"
    in_order: bool  # whether a replicate's years follow one another
    lengths: list[int]
    weights: Array  # of each replicate
    sequences: Sequences  # the years themselves, or the record that synthetic ones are like
    generator: YearGenerator | None = None
    seed: int = 0

    @staticmethod
    def of(basin: Basin, synthetic: int | None = None, seed: int = 0) -> "InflowYears":
        """The basin's own years, or so many `synthetic` ones."""
        known, calendar = basin.sequences, basin.calendar
        is_record = known is not None and known.span is not None
        in_order = is_record and calendar is not None and calendar.is_a_year(basin.periods)
        if synthetic is not None:
            generator = YearGenerator(basin)
            _check_count(synthetic, seed)
            lengths = replicate_lengths(synthetic, len(generator.record) if in_order else 1)
            weights = np.ones(len(lengths))
            return InflowYears(
                "synthetic", in_order, lengths, weights, generator.record, generator, seed
            )
        if known is None:
            drawn = Sequences.equally_likely(drawn_seasons(basin, DRAWN, seed)[0])
            return InflowYears("drawn", False, [1] * DRAWN, np.ones(DRAWN), drawn)
        if in_order:
            return InflowYears("record", True, [len(known)], np.ones(1), known)
        if not known.probability.all():
            known = known.subset(known.probability > 0)
        weights = known.probability / known.probability.max()
        return InflowYears(
            "record" if is_record else "sequences", False, [1] * len(known), weights, known
        )

    def rules(self, basin: Basin, options: PlanOptions, variants: Variants | None = None) -> Rules:
        """The basin's rules, ready for these years."""
        return Rules(basin, replace(options, is_followed=self.in_order), variants)

    def __len__(self) -> int:
        return sum(self.lengths)

    def batches(self, replicates: Iterable[int] | None = None) -> list[Batch]:
        """These replicates, or all, in their order.

        The batches depend on the basin alone, so that any number of workers gives the same result.
        """
        numbers, batches = range(len(self.lengths)) if replicates is None else replicates, []
        for length, alike in groupby(numbers, self.lengths.__getitem__):
            members = list(alike)
            parts = np.array_split(members, -(-len(members) // self.most_runs))
            batches += [Batch(part.tolist(), length) for part in parts]
        return batches

    @property
    def most_runs(self) -> int:
        """How many replicates may go side by side in one task."""
        values = self.lengths[0] * self.sequences.inflow[0].size
        return min(max(_MOST_VALUES // values, 1), _MOST_REPLICATES)

    def inflow(self, batch: Batch) -> Array:
        """[replicate, year, reservoir, period]"""
        if self.generator:
            return self.generator.replicates(batch.replicates, batch.length, self.seed)
        if self.in_order:
            return self.sequences.inflow[None]
        return self.sequences.inflow[batch.replicates, None]


def _check_count(years: int, seed: int) -> None:
    if years < 1 or seed < 0:
        raise bad_input(
            f"cannot make {years} synthetic years with seed {seed}",
            "Use 1 or more, and a seed from 0.",
        )
    limits.require_at_most(years, limits.SYNTHETIC_YEARS, "synthetic years", "Use fewer.")


def synthetic_years(basin: Basin | PathLike, years: int, seed: int = 0) -> DataFrame:
    """Made-up years that keep the record's means, spreads and correlations.

    They hold worse droughts than the record does, but they cannot know more than it does.

    Args:
        basin: A Basin with a history, or the path to one.
        years: How many years in all. They come as replicates of the record's length.
        seed: The same seed gives the years that `run` uses with it.

    Returns:
        A row for each replicate, year, period and reservoir, all counted from 1, with its inflow.
    """
    import pandas as pd

    basin = as_basin(basin)
    source, tables = InflowYears.of(basin, years, seed), []
    size = years * basin.network.capacity.size
    limits.require_at_most(size, limits.INFLOW_VALUES, "inflow values", "Use fewer years.")
    for batch in source.batches():
        inflow = source.inflow(batch).transpose(0, 1, 3, 2)
        replicate, year, period, reservoir = np.indices(inflow.shape).reshape(4, -1)
        columns = {
            "replicate": np.array(batch.replicates)[replicate] + 1,
            "year": year + 1,
            "period": period + 1,
            "reservoir": np.array(basin.network.names, object)[reservoir],
            "inflow": inflow.ravel(),
        }
        tables.append(data_frame(columns))
    return pd.concat(tables, ignore_index=True)
