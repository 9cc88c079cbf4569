"""Adding an operations log to a basin: its own table, and the inflow that it shows."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.calendar import DEKAD, MONTH, Spans, iso
from basinplan.basin.inflow.operations import OperationsLog
from basinplan.basin.schema import OPERATIONS
from basinplan.errors import Diagnostics, InputError, amount, bad_input, counted, listing
from basinplan.files.table_edit import table_file
from basinplan.records.logs.columns import LogColumns
from basinplan.records.logs.derived_inflow import Inflows, derived_inflow, feeders_of
from basinplan.records.logs.readings import LogReadings
from basinplan.records.merging import Merged, history_rows
from basinplan.records.record import Column
from basinplan.records.target import Destination
from basinplan.records.volumes import DEKADAL, Volumes, step_of, summed_to

DERIVED = "derived from the storage and what left"
_AGREEMENT = 0.05  # of the published inflow, within which the derived one needs no word


class LogChoices(NamedTuple):
    """What the user has said of a log, as `import_record` takes it."""

    columns: LogColumns
    storage_unit: str | None
    storage_at: str | None
    replaces: bool
    force: bool


@dataclass(frozen=True)
class LogImport:
    """One reservoir's log. With `replaces`, its earlier log and history are dropped."""

    target: Destination
    logs: dict[str, OperationsLog]  # those that there are so far
    reservoir: str
    replaces: bool
    path: Path
    found: Diagnostics

    @property
    def old(self) -> OperationsLog | None:
        return None if self.replaces else self.logs.get(self.reservoir)

    def merged(self, read: LogReadings) -> OperationsLog:
        """The basin's log, with the rows of these dates replaced."""
        outflow = read.flows.get("outflow", np.full(len(read.volume), np.nan))
        is_read = ~(np.isnan(read.volume) & np.isnan(outflow))
        if not is_read.any():
            raise bad_input("the log has no readings", "Check --log-column.", self.path)
        rows = np.c_[read.spans.first, read.volume, outflow][is_read]
        if old := self.old:
            if (step := step_of(old.days)) and step != read.step:
                message = f"these readings are {read.step}, but the basin's log is {step}"
                remedy = "Give them as it has them, or add --replace to drop its earlier rows."
                raise bad_input(message, remedy, self.path)
            first, after = (each[is_read] for each in read.spans)
            latest = np.searchsorted(first, old.days, side="right") - 1
            is_kept = (latest < 0) | (old.days >= after[latest])
            rows = np.r_[np.c_[old.days, old.volume, old.outflow][is_kept], rows]
        days, volume, outflow = rows[np.argsort(rows[:, 0])].T
        volume, outflow = (np.array([float(f"{v:.12g}") for v in own]) for own in (volume, outflow))
        return OperationsLog(self.reservoir, days.astype(int), volume, outflow)

    def inflow(self, read: LogReadings, log: OperationsLog) -> Volumes | None:
        """The reservoir's own, as published or else derived. A warning says why there is none."""
        derived = None
        if "outflow" in read.flows:
            derived = derived_inflow(read, log.volumes_before(read.spans.first))
        if "inflow" in read.flows:
            is_read = ~np.isnan(read.flows["inflow"])
            spans = Spans(*(each[is_read] for each in read.spans))
            inflow = Inflows(spans, read.flows["inflow"][is_read])
            if derived:
                self._compare(read, derived)
        elif derived:
            inflow = derived
            if "evaporation" not in read.flows and self.reservoir in self.target.evaporating:
                self._warn(
                    "the log has no evaporation, so the derived inflow is net of it, and the basin "
                    "will take it off again",
                    f"Name its column with --log-column, or clear that of {self.reservoir}.",
                )
        else:
            self._warn("the log has neither inflow nor outflow, so the history was left as it is")
            return None
        if not (own := self._less_feeders(inflow)):
            return None
        if not len(own.volume):
            self._warn("no inflow follows from so few readings, so the history was left as it is")
            return None
        self._note_negatives(own)
        return Volumes(
            *own.spans, own.volume, read.step, read.units.get("inflow") or read.units["outflow"]
        )

    def _warn(self, message: str, remedy: str = "") -> None:
        self.found.note(self.path, message, remedy)

    def _compare(self, read: LogReadings, derived: Inflows) -> None:
        """The published inflow shows whether the storage and the outflow were read aright."""
        published = read.flows["inflow"]
        net = published - read.flows["outflow"] - read.flows.get("evaporation", 0)
        change = np.diff(read.volume)
        misfits = np.abs([change - net[1:], change - net[:-1]])
        misfits = misfits[:, ~np.isnan(misfits).any(axis=0)].sum(axis=1)
        if misfits[1] < misfits[0] / 2:
            self._warn(
                "the flows fit far better if each storage is that at its row's start",
                "If it is, add --storage-at start.",
            )
        rows = np.searchsorted(read.spans.first, derived.spans.first)
        is_both = (read.spans.after[rows] == derived.spans.after) & ~np.isnan(published[rows])
        ours, theirs = derived.volume[is_both].sum(), published[rows][is_both].sum()
        if abs(ours - theirs) > _AGREEMENT * abs(theirs) > 0:
            self._warn(
                f"storage and outflow give an inflow that is {ours / theirs - 1:+.0%} from the "
                "log's own, which was used",
                "Check that the outflow is all that left. --log-column inflow=none derives it.",
            )

    def _less_feeders(self, inflow: Inflows) -> Inflows | None:
        feeders, volume = feeders_of(self.reservoir, self.target), inflow.volume
        if lacking := [name for name in feeders.names if name not in self.logs]:
            self._warn(
                f"{listing(lacking)} feeds {self.reservoir} and has no log, so the history was "
                "left as it is",
                "Import that log, and then this one again.",
            )
            return None
        for name in feeders.names:
            volume = volume - self.logs[name].outflows_in(inflow.spans)
        if not feeders.is_all_of_it:
            taken = f"the whole outflow of {listing(feeders.names)}" if feeders.names else "nothing"
            self._warn(
                f"{taken} was taken off this inflow, but in the basin, water can join or leave on "
                f"its way to {self.reservoir}",
                "The history must hold only what no link brings, so check it.",
            )
        is_known = ~np.isnan(volume)
        return Inflows(Spans(*(each[is_known] for each in inflow.spans)), volume[is_known])

    def _note_negatives(self, inflow: Inflows) -> None:
        if count := int(np.count_nonzero(inflow.volume < -1e-9 * np.abs(inflow.volume).max())):
            worst = int(inflow.volume.argmin())
            self._warn(
                f"the inflow is negative in {counted(count, 'row')}, down to "
                f"{amount(inflow.volume[worst], self.target.unit)} on "
                f"{iso(inflow.spans.first[worst])}. These were kept",
                "Small ones come from wind and gauge error, and cancel out. Check any large one.",
            )

    def history(self, inflow: Volumes, rows: Spans) -> Merged | None:
        """The reservoir's history with this inflow, which came from a log with those `rows`."""
        target, calendar = self.target, self.target.calendar
        old = {} if self.replaces else target.record_of(self.reservoir)
        is_one_row = rows.after[np.searchsorted(rows.first, inflow.first)] == inflow.after
        is_summed = inflow.step == "daily" and step_of(np.array(sorted(old))) != "daily"
        try:
            # Inflow across a missing storage reading is known only as a sum, which a month can use.
            if is_summed and calendar and calendar.day == 1 and calendar.unit in (MONTH, DEKAD):
                step = DEKADAL if calendar.unit == DEKAD else "monthly"
                inflow = summed_to(step, inflow, self.path, self.found)
            elif not is_one_row.all():
                left_out = listing(iso(inflow.first[~is_one_row]))
                self._warn(f"for want of a storage reading, there is no inflow from {left_out}")
                first, after, volume = (each[is_one_row] for each in inflow[:3])
                inflow = inflow._replace(first=first, after=after, volume=volume)
        except InputError as fault:  # a few days' readings still belong in the log
            self._warn(f"{fault.problems[0].message}, so the history was left as it is")
            return None
        if not len(inflow.volume):
            return None
        return history_rows(inflow, self.reservoir, old, target, self.path, self.found)


def log_account(
    read: LogReadings, columns: dict[str, list[Column]], target: Destination
) -> dict[str, Any]:
    """What was read, for its user to check."""
    stored = np.flatnonzero(~np.isnan(read.volume))
    gaps = {"storage": read.volume} | read.flows
    return {
        "file": str(table_file(target.home, OPERATIONS)),
        "columns": {role: " + ".join(c.name for c in each) for role, each in columns.items()},
        "units": read.units,
        "step": read.step,
        "first": iso(read.spans.first[0]),
        "last": iso(read.spans.after[-1] - 1),
        "gaps": {role: _gaps(read.spans, values) for role, values in gaps.items()},
        "last_volume": float(read.volume[stored[-1]]) if len(stored) else None,
        "last_volume_on": iso(read.spans.after[stored[-1]] - 1) if len(stored) else None,
    }


def _gaps(spans: Spans, values: Array) -> list[dict[str, Any]]:
    """The stretches with no reading, between the first reading and the last."""
    first, after = (each[~np.isnan(values)] for each in spans)
    breaks = np.flatnonzero(first[1:] > after[:-1])
    ends = zip(iso(after[breaks]), iso(first[breaks + 1] - 1), strict=True)
    return [{"first": start, "last": end} for start, end in ends]
