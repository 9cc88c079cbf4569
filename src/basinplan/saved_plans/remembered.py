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
from basinplan.planning.edits.model_file import STOCK, ModelFile
from basinplan.planning.edits.provenance import DATA, MODEL, READ
from basinplan.planning.options import PlanOptions, prepare
from basinplan.planning.plan import Plan
from basinplan.policies.methods import DEFAULT, method_named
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
class Provenance:
    """The files that a plan lists under `made_with`, and which of them the user has named anew."""

    plan: Path
    files: list[dict[str, str]]
    is_model_named: bool
    has_other_data: bool = False
    left_unrun: str = ""  # the model file, if the answer was had without it

    def of(self, role: str) -> list[dict[str, str]]:
        return [file for file in self.files if file["role"] == role]

    def holds(self, file: ModelFile) -> bool:
        return any(each["sha256"] == file.sha256 for each in self.of(MODEL))

    def changes(self, options: PlanOptions) -> list[str]:
        """Warnings for what the user has chosen to change. Any other change is an error."""
        if self.left_unrun:
            return [
                f"The plan's model file, {self.left_unrun}, was not run, as you have never named "
                "it. The plan lists no edit of it, so the shipped model stands in."
            ]
        if not self.files:
            return []
        warnings = []
        if self.has_other_data:
            warnings.append("The model's data are not those that this plan was made with.")
        if not any(map(self.holds, options.model)):
            return [*warnings, "The model file is not the one that this plan was made with."]
        before = {(Path(each["path"]).name, each["sha256"]) for each in self.of(READ)}
        now = {
            (Path(name).name, digest)
            for file in options.model
            for name, digest in file.side_files.items()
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
    plan: Plan | PathLike,
    basin: Basin | PathLike,
    given: Mapping[str, Any],
    only_follows: bool = False,
) -> tuple[OpenedPlan, Basin, PlanOptions, Provenance]:
    """The plan, the basin, and the options to go on with.

    Args:
        plan: A Plan, or where one was saved.
        basin: A Basin, or the path to one.
        given: The user's options, which come before those of the plan.
        only_follows: Whether the plan is to be judged as it stands, with nothing planned anew.
    """
    opened = open_plan(plan)
    files = summary_entries(opened, "made_with", ("role", "path", "sha256"))
    memory = Provenance(opened.path, files, is_model_named=bool(given.get("model")))
    has_data = bool(given.get("data") or (isinstance(basin, Basin) and basin.model_data.statements))
    options = dict(given)
    if isinstance(plan, Plan) and not memory.is_model_named:
        options["model"] = plan.choices.model
    elif not memory.is_model_named:
        models = _models(memory)
        if unknown := [file.path for file in models if not file.may_run_unasked]:
            if not (only_follows and _stands_without_model(opened, memory)):
                raise _never_named(unknown[0], memory)
            return opened, *prepare(basin, options), replace(memory, left_unrun=unknown[0])
        for file in models:
            progress.tell(f"Using the model that this plan was made with: {file.path}")
        options["model"] = [file.run() for file in models]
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


def _models(memory: Provenance) -> list[ModelFile]:
    """The files that the plan was made with, unchanged and not yet run."""
    files = []
    for each in memory.of(MODEL):
        if not each["path"]:
            message = "this plan was made with a model object, which it does not hold"
            raise bad_input(message, "Give that as model=, or its file with --model.", memory.plan)
        file = ModelFile.unrun(_found(each, memory, "--model"))
        if file.sha256 != each["sha256"]:
            raise _changed(f"the model file {file.path}", "name it with --model", memory.plan)
        files.append(file)
    return files


def _stands_without_model(opened: OpenedPlan, memory: Provenance) -> bool:
    """Fixed orders from a model that changed nothing fare the same under the shipped one."""
    method = method_named(str(opened.summary.get("method", DEFAULT)))
    has_additions = summary_entries(opened, "edits", ()) or memory.of(DATA)
    return not (method.adapts or has_additions)


def _never_named(path: str, memory: Provenance) -> InputError:
    return bad_input(
        f"this plan needs its model file, {path}, which is a program that you have not run before",
        f'Read it. If you trust it, give the same command again with --model "{path}".',
        memory.plan,
    )


def _found(file: dict[str, str], memory: Provenance, option: str) -> Path:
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
