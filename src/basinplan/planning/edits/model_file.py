"""The model files, shipped or edited, with their faults reported by line."""

import hashlib
import logging
import os
import sys
import traceback
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass, field, replace
from functools import lru_cache
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from basinplan.errors import BasinplanError, InputError, bad_input, listing
from basinplan.files.examples import WORKBENCH
from basinplan.files.tables.text import read_bytes
from basinplan.formulation.data import ModelInput
from basinplan.formulation.kinds import KINDS, ModelKind
from basinplan.formulation.model import BasinModel
from basinplan.frozen_code import frozen, thawed
from basinplan.planning.edits import hooks, named_models
from basinplan.planning.edits.side_files import SideFiles, importing_from, side_files

_MODULE = "basinplan_model"
OBJECT = "the model object"
_START = "Start from a file in models/; `basinplan init` copies them."
# How the SHA-256 of each file in models/ starts. Such a file is known to hold no edit, so it is
# spared the comparison with the blocks. A test keeps these up to date.
STOCK = {
    "cadea2041ad0366f": "deterministic",
    "c1fe31bd8fffed63": "stochastic",
    "4688da178c9730b7": "scenario",
    "fb13a04c20d022bc": "adaptive",
    "1515c4c5f0be5cee": "assured",
}


class Loaded(NamedTuple):
    """What running a model file has made."""

    model: BasinModel
    modifiers: tuple[hooks.Modifier, ...]  # each is called on every new instance
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class ModelFile:
    """It holds the text, so that a worker needs no copy of the file."""

    path: str  # as the user named it
    location: str = field(repr=False)  # the same, from the root
    source: str = field(repr=False)
    reading: str = ""  # differs each time that a user's file is read, so its code is run afresh
    side_files: SideFiles = field(default_factory=dict, compare=False)
    by_pyomo: Loaded | None = field(default=None, compare=False)  # if `pyomo solve` has run it
    packed: bytes = field(default=b"", repr=False)  # a model that was given as an object

    @staticmethod
    def of(given: "str | os.PathLike[str] | BasinModel | ModelFile") -> "ModelFile":
        """What a user has given as `model`. An object is copied as it now is."""
        if isinstance(given, ModelFile):
            return given
        if not isinstance(given, BasinModel):
            return ModelFile.read(Path(given))
        homes = [
            m
            for m in list(sys.modules.values())
            if getattr(m, "__dict__", {}).get("model") is given
        ]
        try:
            packed = frozen(given, homes)
        except Exception as error:  # pickling raises many kinds
            remedy = "Let its rules refer only to plain values, or put it in a file."
            raise bad_input(f"the model cannot be copied ({error})", remedy) from error
        return ModelFile(OBJECT, "", "", packed=packed)

    @staticmethod
    def unrun(path: Path) -> "ModelFile":
        """The file and what it uses from its folder. None of its code is run."""
        if not path.is_file():
            raise bad_input("there is no such model file", _START, path)
        with users_code(path):
            file = ModelFile(str(path), str(path.absolute()), decode_source(read_bytes(path)))
        if file.is_stock:
            return file
        return replace(file, reading=uuid.uuid4().hex, side_files=file.side_files_now())

    @staticmethod
    def read(path: Path) -> "ModelFile":
        """A file that the user has named, which is run."""
        return ModelFile.unrun(path).run()

    def run(self) -> "ModelFile":
        """Run its code, which shows any fault in it, and remember that the user allows that."""
        if self.is_stock:
            return self
        _loaded(self)
        named_models.remember(self.source, Path(self.location), self.side_files)
        # A file that has changed meanwhile is one that the model writes, such as a log.
        now = self.side_files_now()
        return replace(self, side_files=dict(sorted(self.side_files.items() & now.items())))

    def as_pyomo_ran_it(self, loaded: Loaded) -> "ModelFile":
        """This file, standing for the model that Pyomo holds, so that it is never run again."""
        return replace(self, reading=uuid.uuid4().hex, by_pyomo=loaded)

    def __repr__(self) -> str:
        """It names a run that can be resumed, so it covers the files that the model uses."""
        return f"{self.label} {self.side_files}" if self.side_files else self.label

    @property
    def label(self) -> str:
        return f"{Path(self.path).name} {self.sha256[:12]}"

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.packed or self.source.encode()).hexdigest()

    @property
    def is_stock(self) -> bool:
        """Whether it is, to the letter, one of the files that basinplan ships."""
        return self.by_pyomo is None and self.sha256[:16] in STOCK

    @property
    def may_run_unasked(self) -> bool:
        """Whether it is ours, or this user has named the same code before."""
        return self.is_stock or named_models.was_named(
            self.source, Path(self.location), self.side_files
        )

    @property
    def model(self) -> BasinModel:
        return _loaded(self).model

    @property
    def warnings(self) -> list[str]:
        """On what it holds that only `pyomo solve` uses."""
        return [] if self.is_stock else [f"{self.path}: {note}" for note in _loaded(self).notes]

    @property
    def kind(self) -> ModelKind:
        return KINDS[STOCK[self.sha256[:16]]] if self.is_stock else self.model.kind

    def side_files_now(self) -> SideFiles:
        return {} if self.is_stock or self.packed else side_files(self.source, Path(self.location))

    def instance(self, model_input: ModelInput) -> Any:
        model, modifiers, _ = _loaded(self)
        with _running(self):
            instance = model.create_instance(model_input)
            for modify in modifiers:
                modify(model=model, instance=instance)
        return instance


def shipped_models() -> tuple[ModelFile, ...]:
    """The files in models/ as they now are, edited or not, in the order of the kinds."""
    return tuple(ModelFile.read(WORKBENCH / "models" / f"{name}.py") for name in KINDS)


@lru_cache(maxsize=16)
def _loaded(file: ModelFile) -> Loaded:
    if file.by_pyomo:
        return file.by_pyomo
    if file.packed:
        return Loaded(thawed(file.packed), ())
    _require_same_files(file)
    module, source = ModuleType(_MODULE), file.source
    module.__file__, names = file.location, vars(module)
    if file.is_stock:  # it needs none of the plugins, which take as long to load as all the rest
        source = source.replace("import pyomo.environ as pyo", "import pyomo.core as pyo")
    sys.modules[_MODULE] = module  # a dataclass, for one, looks up the module that it is in
    with _running(file):
        exec(compile(source, file.path, "exec", dont_inherit=True), names)
        model, modifiers = hooks.model_in(names)
    if not isinstance(model, BasinModel):
        remedy = f"{_START} A plain Pyomo model, such as paper.py, is for `pyomo solve`."
        raise bad_input("the file defines no BasinModel named `model`", remedy, file.path)
    return Loaded(model, modifiers, tuple(hooks.unused_in(names, model)))


def _require_same_files(file: ModelFile) -> None:
    """A worker runs the file's code again, and must find what the caller found."""
    now = file.side_files_now()
    if different := [name for name, digest in file.side_files.items() if now.get(name) != digest]:
        raise bad_input(
            f"the model reads {listing(different)}, which is missing or different where it "
            "now runs",
            "Leave it unchanged during a run, and give every worker the same copy at the same "
            "path. Or put those values in a .dat file for --data, which workers are sent.",
            file.path,
        )


@contextmanager
def _running(file: ModelFile) -> Iterator[None]:
    """What the user's code prints goes to standard error, as standard output holds the answer."""
    with (
        users_code(Path(file.path)),
        nullcontext()
        if file.packed
        else importing_from(Path(file.location).parent, file.side_files),
        redirect_stdout(sys.stdout if file.is_stock else sys.stderr),
    ):
        yield


@contextmanager
def users_code(path: Path) -> Iterator[None]:
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # Pyomo logs to standard output what is raised here
    try:
        yield
    except InputError as error:
        placed = (each if each.file else replace(each, file=str(path)) for each in error.problems)
        raise InputError(placed, error.warnings) from None
    except BasinplanError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        message = f"{type(error).__name__}: {' '.join(str(error).split())[:400]}"
        raise bad_input(
            message, "Correct the model file, or the data for it.", path, line
        ) from None
    finally:
        logger.setLevel(level)
