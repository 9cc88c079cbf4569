"""Sizes beyond which work is refused before memory is taken for it, and counts that bound it."""

from basinplan.errors import bad_input

PERIODS = 10_000
RESERVOIRS = 10_000
DECISIONS = 5_000_000  # (reservoirs + users + links) x periods
INFLOW_VALUES = 50_000_000  # reservoirs x periods x points or sequences
SUPPLIED_VALUES = 500_000_000  # inflows in a table of replicates
PROGRAM_TERMS = 10_000_000  # risk segments or sequence-periods written out in one program
FILE_BYTES = 250_000_000  # for a workbook, after unpacking
TABLE_CELLS = 50_000_000
SAMPLES = 1_000_000_000
SYNTHETIC_YEARS = 10_000_000
SWEEP_POINTS = 10_000
FORECAST_SEASONS = 10  # that a forecast may run into
OUTLOOK_YEARS = 2

# What a report does, unless it is told otherwise.
REPORT_YEARS = 120  # the most that its backtest runs
CANDIDATES = 6  # links, and as many reservoirs, that it tries at a larger size


def require_at_most(size: int, limit: int, what: str, remedy: str, file: object = "") -> None:
    if size > limit:
        raise bad_input(f"{size:,} {what} is beyond the limit of {limit:,}", remedy, file)
