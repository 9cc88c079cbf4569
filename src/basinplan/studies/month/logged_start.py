"""Today's period and volumes, from the end of the operations log."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.calendar import iso, years_of
from basinplan.errors import bad_input, listing

_GIVE_THEM = "Import it with --operations, or give --from-period and --volumes."


class LoggedStart(NamedTuple):
    t: int  # the coming period, counted from 0
    volumes: Array
    note: str
    doubts: list[str]


def logged_start(basin: Basin, t: int | None, needs_volumes: bool) -> LoggedStart:
    """The last start of a period, or of the one with index t, for which the log has every volume.

    Unless it `needs_volumes`, that is the last that any log, or else the history, reaches.
    """
    network, calendar, logs = basin.network, basin.calendar, basin.operations
    ends = [int(log.spans.after[-1]) for log in logs]
    if not (ends or needs_volumes) and basin.record_end:
        ends = [basin.record_end.day]
    if not (calendar and ends):
        raise bad_input(
            "the basin has no operations log to say where the season stands", _GIVE_THEM
        )
    last_year = int(years_of(np.array(max(ends))))
    starts = calendar.spans(np.arange(last_year - 2, last_year + 1)).first
    periods = np.broadcast_to(np.arange(basin.periods), starts.shape).ravel()
    starts = starts.ravel()
    volumes = np.where(network.is_junction, 0.0, np.full((len(starts), 1), np.nan))
    for log in logs:
        if not network.is_junction[n := network.index[log.reservoir]]:
            volumes[:, n] = log.volumes_before(starts)
    is_usable = (starts <= max(ends)) & ((periods == t) | (t is None))
    if needs_volumes:
        if len(lacking := np.flatnonzero(np.isnan(volumes[is_usable]).all(axis=0))):
            names = listing(network.names[n] for n in lacking)
            when = "a period" if t is None else basin.period_names[t]
            raise bad_input(
                f"the log has no recent volume for {names} as {when} starts", _GIVE_THEM
            )
        is_usable &= ~np.isnan(volumes).any(axis=1)
    if not is_usable.any():
        raise bad_input("the logs have no recent period's start in common", _GIVE_THEM)
    latest = int(np.flatnonzero(is_usable)[-1])
    day, source = int(starts[latest]), "the log" if logs else "the history"
    note = f"The volumes are the log's, at the end of {iso(day - 1)}."
    if not needs_volumes:
        note = f"The volumes were taken to be those of {iso(day - 1)}, where {source} ends."
    doubts = []
    if max(ends) > day:
        doubts.append(
            f"This starts from {iso(day)}, though {source} runs on to {iso(max(ends) - 1)}. It "
            "must start with a period, and from a volume for every reservoir."
        )
    elif basin.record_end and basin.record_end.day > day:
        doubts.append(
            f"This starts from {iso(day)}, where the log ends, though the history runs on to "
            f"{iso(basin.record_end.day - 1)}. Bring the log up to date."
        )
    return LoggedStart(int(periods[latest]), volumes[latest], note, doubts)
