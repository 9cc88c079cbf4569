"""The years that the rules are run through: the basin's own, synthetic ones, or supplied ones."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from basinplan import limits
from basinplan.argument_types import checks_types
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.inflow.replicates import Replicate, content_digest
from basinplan.basin.inflow.synthetic import YearGenerator, replicate_lengths
from basinplan.errors import bad_input
from basinplan.files.read import PathLike, as_basin
from basinplan.files.replicates import Replicates, read_replicates
from basinplan.frames import DataFrame, data_frame
from basinplan.simulation.monte_carlo import drawn_seasons

RECORD, SEQUENCES, DRAWN, SYNTHETIC, SUPPLIED = (
    "record",
    "sequences",
    "drawn",
    "synthetic",
    "replicates",
)
DRAWN_SEASONS = 1000  # from a basin that has only distributions
_MOST_REPLICATES, _MOST_VALUES = 1000, 3_000_000  # in one batch


class Batch(NamedTuple):
    """Replicates of one length, which are run side by side as one task."""

    replicates: Sequence[int]
    length: int


@dataclass(frozen=True)
class InflowYears:
    """Replicates, each of which is run from the initial volumes. A record is a single one."""

    kind: str  # RECORD, SEQUENCES, DRAWN, SYNTHETIC or SUPPLIED
    in_order: bool  # whether a replicate's years follow one another
    lengths: list[int]  # the longest first
    weights: Array  # of each replicate
    sequences: Sequences | None  # the basin's own, as common years
    given: Mapping[int, Replicate] = field(default_factory=dict)  # unless they are generated
    generator: YearGenerator | None = None
    seed: int = 0
    digest: str = ""  # of supplied years
    warnings: tuple[str, ...] = ()

    @staticmethod
    def of(
        basin: Basin,
        synthetic: int | None = None,
        seed: int = 0,
        replicates: Replicates | None = None,
        among: Sequence[Basin] = (),
    ) -> "InflowYears":
        """The basin's own years, so many `synthetic` ones, or those in a table of `replicates`.

        They are the same years for each basin that it is `among`, as far as that can be.
        """
        if synthetic is not None and replicates is not None:
            raise bad_input("--synthetic and --replicates each replace the record", "Give one.")
        if replicates is not None:
            return _supplied(basin, replicates, among)
        if synthetic is not None:
            return _synthetic(basin, synthetic, seed, among)
        if basin.real_years:
            return _of_replicates(RECORD, basin, [basin.real_years], basin.is_a_year)
        if not (known := basin.sequences):
            drawn = Sequences.equally_likely(drawn_seasons(basin, DRAWN_SEASONS, seed)[0])
            return _of_sequences(DRAWN, basin, drawn)
        return _of_sequences(SEQUENCES, basin, known.subset(known.probability > 0))

    def __len__(self) -> int:
        return sum(self.lengths)

    @property
    def replaces_record(self) -> bool:
        """Such years are too many to keep, so a run shows one replicate of them."""
        return self.kind in (SYNTHETIC, SUPPLIED)

    @property
    def year_word(self) -> str:
        """What one of its years is called."""
        words = {RECORD: "year", SYNTHETIC: "synthetic year", SUPPLIED: "supplied year"}
        return words.get(self.kind, "season")

    @property
    def has_real_days(self) -> bool:
        """Whether its years may have a 29 February, or a long last week."""
        return any(each.days is not None for each in self.given.values())

    @property
    def identity(self) -> tuple[object, ...]:
        """With the basin's digest, it tells these years from any others."""
        return (
            self.kind,
            len(self),
            self.seed,
            self.digest,
            self.generator and self.generator.digest,
        )

    def name_of(self, replicate: int) -> str | int:
        return self.given[replicate].name if self.given else replicate + 1

    def label_of(self, replicate: int, year: int) -> str:
        return self.given[replicate].labels[year] if self.given else str(year + 1)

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
        years = self.generator.record if self.generator else next(iter(self.given.values()))
        values = self.lengths[0] * years.inflow[0].size
        return min(max(_MOST_VALUES // values, 1), _MOST_REPLICATES)

    def inflow(self, batch: Batch) -> Array:
        """[replicate, year, reservoir, period], with any series below the reservoirs."""
        if self.generator:
            return self.generator.replicates(batch.replicates, batch.length, self.seed)
        return np.array([self.given[number].with_series for number in batch.replicates])

    def days(self, batch: Batch) -> Array:
        """The real length of each [replicate, year, period], if it `has_real_days`."""
        return np.array([self.given[number].days for number in batch.replicates])

    def only(self, batch: Batch) -> "InflowYears":
        """With no supplied inflow but this batch's, which is all that a worker needs to be sent."""
        if self.kind != SUPPLIED:
            return self
        return replace(self, given={number: self.given[number] for number in batch.replicates})

    def halves(self) -> tuple["InflowYears", "InflowYears"]:
        """Every other supplied replicate, and the rest."""
        if len(self.lengths) < 2:
            raise bad_input(
                "new curves must be judged on replicates that the search did not see",
                "Give two or more, or use --synthetic.",
            )
        every = list(self.given.values())
        first, second = (
            replace(self, **_fields(half), digest=content_digest(half))
            for half in (every[::2], every[1::2])
        )
        return first, second


def _fields(replicates: Sequence[Replicate]) -> dict:
    lengths, weights = list(map(len, replicates)), np.ones(len(replicates))
    return {"given": dict(enumerate(replicates)), "lengths": lengths, "weights": weights}


def _of_replicates(
    kind: str, basin: Basin, replicates: Sequence[Replicate], in_order: bool
) -> InflowYears:
    if not in_order:
        replicates = [each.part(slice(n, n + 1)) for each in replicates for n in range(len(each))]
    longest_first = sorted(replicates, key=len, reverse=True)
    return InflowYears(kind, in_order, sequences=basin.sequences, **_fields(longest_first))


def _of_sequences(kind: str, basin: Basin, known: Sequences) -> InflowYears:
    years = _of_replicates(
        kind, basin, [Replicate("", known.labels, known.inflow, series=known.series)], False
    )
    return replace(years, weights=known.probability / known.probability.max())


def _supplied(basin: Basin, table: Replicates, among: Sequence[Basin]) -> InflowYears:
    """A basin with no calendar takes the table's word that its seasons are years."""
    others = {name for each in among for name in each.network.names} - set(basin.network.names)
    replicates, warnings = read_replicates(table, basin, others)
    years = _of_replicates(SUPPLIED, basin, replicates, basin.is_a_year or not basin.calendar)
    return replace(years, digest=content_digest(replicates), warnings=tuple(map(str, warnings)))


def _synthetic(basin: Basin, years: int, seed: int, among: Sequence[Basin]) -> InflowYears:
    generator = YearGenerator(basin, among)
    if years < 1 or seed < 0:
        raise bad_input(
            f"cannot make {years} synthetic years with seed {seed}",
            "Use 1 or more, and a seed from 0.",
        )
    limits.require_at_most(years, limits.SYNTHETIC_YEARS, "synthetic years", "Use fewer.")
    lengths = replicate_lengths(years, len(generator.record) if basin.is_a_year else 1)
    weights = np.ones(len(lengths))
    return InflowYears(
        SYNTHETIC, basin.is_a_year, lengths, weights, basin.sequences, {}, generator, seed
    )


@checks_types
def synthetic_years(basin: Basin | PathLike, years: int, seed: int = 0) -> DataFrame:
    """Made-up years that keep the record's distribution of yearly inflow, and its correlations.

    They hold worse droughts than the record does, but they cannot know more than it does.

    Args:
        basin: A Basin with a history, or the path to one.
        years: How many years in all. They come as replicates of the record's length.
        seed: The same seed gives the years that `run` uses with it.

    Returns:
        A row for each replicate, year, period and reservoir, all counted from 1, with its inflow.
        Each of the basin's series has a column too.
    """
    import pandas as pd

    basin = as_basin(basin)
    source, tables = InflowYears.of(basin, years, seed), []
    size = years * basin.network.capacity.size
    limits.require_at_most(size, limits.INFLOW_VALUES, "inflow values", "Use fewer years.")
    for batch in source.batches():
        inflow, series = np.split(
            source.inflow(batch).transpose(0, 1, 3, 2), [len(basin.reservoirs)], axis=3
        )
        replicate, year, period, reservoir = np.indices(inflow.shape).reshape(4, -1)
        columns = {
            "replicate": np.array(batch.replicates)[replicate] + 1,
            "year": year + 1,
            "period": period + 1,
            "reservoir": np.array(basin.network.names, object)[reservoir],
            "inflow": inflow.ravel(),
        }
        for number, each in enumerate(basin.series):
            columns[each.name] = series[replicate, year, period, number]
        tables.append(data_frame(columns))
    return pd.concat(tables, ignore_index=True)
