"""Whether a basin's record can be run year after year. This loads no solver."""

from basinplan.basin.basin import Basin

BLOCKS = 4  # of years, each of which is planned from the others


def why_not_continuous(basin: Basin) -> tuple[str, str] | None:
    """The fault and its remedy."""
    years, calendar = basin.sequences, basin.calendar
    if years is None or years.span is None or calendar is None:
        return (
            "a continuous backtest needs years that follow one another, and this basin has no "
            "dated history",
            "Give its inflow in history.csv, or drop --continuous.",
        )
    if not calendar.is_a_year:
        return (
            f"the season is {basin.periods} periods of a {basin.settings.period_length}, not a "
            "year, so the next does not start where it ends",
            "Make the season a whole year, or drop --continuous.",
        )
    if len(years) < BLOCKS:
        return (
            f"the history has {len(years)} whole years, too few for {BLOCKS} blocks",
            "Give a longer record.",
        )
    if not (basin.network.capacity[:, -1] > basin.network.lower[:, -1]).any():
        return "no reservoir can carry water from one year to the next", "Drop --continuous."
    return None
