"""The questions that basinplan answers, and the commands that answer them for one basin."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from basinplan.basin.basin import Basin

START = "How do I start?"
RELIABILITY = "How reliable is my system?"
MATCH = "Does the model match what happened?"
SUPPLY = "How much can it supply?"
PROMISE = "What should we promise?"
MONTH = "What do we do this month?"
CONSTRAINT = "How do I add my own constraint? Edit a file in models/, and give --model"
SHARING = "How do I show the results?"


class Answerable(NamedTuple):
    question: str
    commands: list[str]  # to be run in this order


def answerable(basin: "Basin", path: Path) -> list[Answerable]:
    from basinplan.studies.promise.continuity import why_not_continuous

    def commands(*lines: str) -> list[str]:
        return [f"basinplan {line.format(shlex.quote(str(path)))}" for line in lines]

    found = [Answerable(RELIABILITY, commands("run {}"))]
    has_demand = basin.network.releases.maximum.any()
    if has_demand:
        found.append(Answerable(SUPPLY, commands("yield {}")))
    if basin.is_priced and not why_not_continuous(basin):
        curves = [] if basin.carryover else ["carryover {}"]
        testing = "backtest {} --continuous --method adaptive"
        found.append(Answerable(PROMISE, commands(testing, *curves, "plan {} --method adaptive")))
    elif basin.is_priced or has_demand:
        found.append(Answerable(PROMISE, commands("plan {}")))
    if basin.operations and basin.real_years:
        found.insert(1, Answerable(MATCH, commands("run {} --from DATE --to DATE")))
    monthly = ["outlook {} --from-period PERIOD --volumes FILE"]
    if basin.has_record:
        monthly = ["import LOG --into {} --operations", "outlook {}"]
    found.append(Answerable(MONTH, commands(*monthly)))
    return [*found, Answerable(SHARING, commands("report {} --out report.html"))]


def answerable_text(basin: "Basin", found: list[Answerable]) -> str:
    width = max(len(each.question) for each in found)
    lines = []
    if not basin.has_record:
        lines.append(
            "With a history.csv, its plans could be tested on years that they have not seen."
        )
    lines.append("As it is, this basin can answer:" if lines else "This basin can answer:")
    for question, commands in found:
        labels = [question, *[""] * (len(commands) - 1)]
        lines += (f"  {a:{width}}  {b}" for a, b in zip(labels, commands, strict=True))
    return "\n".join(lines)
