"""Opening a saved plan with the model, the data and the options that it was made with."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from basinplan import progress
from basinplan.basin.basin import Basin
from basinplan.errors import InputError, bad_input, listing
from basinplan.files.read import PathLike
from basinplan.planning.edits.model_file import STOCK, ModelFile, source_digest
from basinplan.planning.edits.provenance import DATA, MODEL, READ
from basinplan.planning.options import PlanOptions, prepare
from basinplan.planning.plan import Plan
from basinplan.saved_plans.limits import require_one_share
from basinplan.saved_plans.reading import (
    OpenedPlan,
    SavedPlan,
    open_plan,
    read_plan,
    saved_options,
    summary_entries,
)


@dataclass(frozen=True)
class Memory:
    """The files that a plan lists under `made_with`, and which of them the user has named anew."""

    plan: Path
    files: list[dict[str, str]]
    is_model_named: bool
    has_other_data: bool = False

    def of(self, role: str) -> list[dict[str, str]]:
        return [file for file in self.files if file["role"] == role]

    def holds(self, file: ModelFile) -> bool:
        return any(each["sha256"] == file.sha256 for each in self.of(MODEL))

    def changes(self, options: PlanOptions) -> list[str]:
        """Warnings for what the user has chosen to change. Any other change is an error.

        A model's rules may read files too, so this is asked again once they have run.
        """
        if not self.files:
            return []
        warnings = []
        if self.has_other_data:
            warnings.append("The model's data are not those that this plan was made with.")
        if not any(map(self.holds, options.model)):
            return [*warnings, "The model file is not the one that this plan was made with."]
        before = {(Path(each["path"]).name, each["sha256"]) for each in self.of(READ)}
        now = {
            (Path(f.path).name, f.sha256)
            for file in options.model
            for f in file.files_read().values()
        }
        if names := sorted({name for name, _ in now - before} & {name for name, _ in before}):
            what = f"{listing(names)}, which the model reads,"
            if not self.is_model_named:
                raise _changed(what, "name the model file with --model", self.plan)
            warnings.append(f"{what} has changed since this plan was made.")
        return warnings


def _changed(what: str, how: str, plan: Path) -> InputError:
    remedy = f"Restore it, or to use it as it now is, {how}."
    return bad_input(f"{what} has changed since this plan was made", remedy, plan)


def reopen(
    plan: Plan | PathLike, basin: Basin | PathLike, given: Mapping[str, Any]
) -> tuple[OpenedPlan, Basin, PlanOptions, Memory]:
    """The plan, the basin, and the options to go on with. What is `given` comes first."""
    opened = open_plan(plan)
    files = summary_entries(opened, "made_with", ("role", "path", "sha256"))
    memory = Memory(opened.path, files, is_model_named=bool(given.get("model")))
    has_data = bool(given.get("data") or (isinstance(basin, Basin) and basin.model_data.statements))
    options = dict(given)
    if not memory.is_model_named:
        options["model"] = plan.choices.model if isinstance(plan, Plan) else _model(memory)
    if not (has_data or isinstance(plan, Plan)):
        options["data"] = [
            _found(each, memory, "--data") for each in memory.of(DATA) if each["path"]
        ]
    whole, chosen = prepare(basin, options)
    if isinstance(plan, Plan) and not whole.model_data.statements:
        whole = replace(whole, model_data=plan.basin.model_data)

    digests = {each["sha256"] for each in memory.of(DATA)}
    if files and digests != ({whole.model_data.sha256} if whole.model_data.statements else set()):
        if options.get("data") and not has_data:
            raise _changed(
                listing(path.name for path in options["data"]), "name it with --data", memory.plan
            )
        memory = replace(memory, has_other_data=True)
    memory.changes(chosen)
    if not (chosen.model or isinstance(plan, Plan)):
        _require_no_edits(saved_options(opened).get("model", ""), memory.plan)
    return opened, whole, chosen, memory


def read_as_made(opened: OpenedPlan, basin: Basin, options: PlanOptions) -> SavedPlan:
    """A user's model may lift the basin's bounds, and is then the judge of the plan's figures."""
    is_stock = all(file.is_stock for file in options.model)
    saved = read_plan(opened, basin, is_bounded=is_stock)
    if is_stock:
        require_one_share(saved)
    return saved


def _require_no_edits(models: str, plan: Path) -> None:
    """A plan may list its model files only by name and the start of their digests."""
    for name, digest in re.findall(r"(?:^|, )(.+?) ([0-9a-f]{12})(?=,|$)", models):
        if not any(stock.startswith(digest) for stock in STOCK):
            message = f"this plan was made with its own model ({name}), and must be judged by it"
            raise bad_input(message, "Name that file with --model, and any data with --data.", plan)


def _model(memory: Memory) -> list[Path]:
    """The file is run, so it must first prove to be the very one that the plan was made with."""
    paths = []
    for each in memory.of(MODEL):
        paths.append(path := _found(each, memory, "--model"))
        if source_digest(path) != each["sha256"]:
            raise _changed(f"the model file {path}", "name it with --model", memory.plan)
        progress.tell(f"Using the model that this plan was made with: {path}")
    return paths


def _found(file: dict[str, str], memory: Memory, option: str) -> Path:
    """Where it lay from the plan, as both may have been moved together, or else where it was."""
    places = [Path(file["path"])]
    if file.get("from_plan"):
        places.insert(0, memory.plan.parent / file["from_plan"])
    for path in places:
        if path.is_file():
            return path
    message = f"this plan was made with {file['path']}, which is missing"
    raise bad_input(message, f"Name that file with {option}.", memory.plan)


def with_saved_options(
    saved: SavedPlan, chosen: PlanOptions, given: Mapping[str, Any]
) -> PlanOptions:
    """The options that the plan was made with, unless others are given."""
    kept = {name: each for name, each in saved.options.items() if name not in (*given, "model")}
    return replace(chosen, **kept)
