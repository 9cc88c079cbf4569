"""The model files, shipped or edited, with their faults reported by line."""

import hashlib
import logging
import traceback
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import lru_cache
from importlib.util import decode_source
from pathlib import Path
from typing import Any, NamedTuple

from pyomo.common.collections import Bunch

from basinplan.errors import BasinplanError, InputError, bad_input, listing
from basinplan.files.examples import WORKBENCH
from basinplan.files.text import read_bytes
from basinplan.formulation.data import Outlook
from basinplan.formulation.kinds import KINDS, ModelKind
from basinplan.formulation.model import BasinModel
from basinplan.planning.edits import side_files
from basinplan.planning.edits.side_files import SideFiles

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


@dataclass(frozen=True)
class ModelFile:
    """It holds the text, so that a worker needs no copy of the file."""

    path: str  # as the user named it
    location: str = field(repr=False)  # the same, from the root
    source: str = field(repr=False)
    reading: str = ""  # differs each time that a user's file is read, so its code is run afresh
    side_files: SideFiles | None = field(default=None, compare=False)  # what that code then read

    @staticmethod
    def read(path: Path) -> "ModelFile":
        if not path.is_file():
            raise bad_input("there is no such model file", _START, path)
        with users_code(path):
            file = ModelFile(str(path), str(path.absolute()), decode_source(read_bytes(path)))
        if file.is_stock:
            return file
        file = replace(file, reading=uuid.uuid4().hex)
        return replace(file, side_files=dict(_loaded(file).side_files))

    def __repr__(self) -> str:
        return f"{Path(self.path).name} {self.sha256[:12]}"

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.source.encode()).hexdigest()

    @property
    def is_stock(self) -> bool:
        """Whether it is, to the letter, one of the files that basinplan ships."""
        return self.sha256[:16] in STOCK

    @property
    def model(self) -> BasinModel:
        return _loaded(self).names["model"]

    @property
    def kind(self) -> ModelKind:
        return KINDS[STOCK[self.sha256[:16]]] if self.is_stock else self.model.kind

    @property
    def hooks(self) -> list[Any]:
        """The functions in it that `pyomo solve` calls."""
        return [hook for name, hook in _loaded(self).names.items() if name.startswith("pyomo_")]

    def files_read(self) -> SideFiles:
        """All that its code has imported or read so far, in its rules too."""
        return dict(_loaded(self).side_files)

    def instance(self, outlook: Outlook) -> Any:
        loaded = _loaded(self)
        with _running(self, loaded.side_files):
            instance = self.model.create_instance(outlook)
            if modify := loaded.names.get("pyomo_modify_instance"):
                modify(options=Bunch(), model=self.model, instance=instance)
        return instance


def source_digest(path: Path) -> str:
    """The SHA-256 that the file would have, without running it."""
    with users_code(path):
        return ModelFile("", "", decode_source(read_bytes(path))).sha256


def shipped_models() -> tuple[ModelFile, ...]:
    """The files in models/ as they now are, edited or not, in the order of the kinds."""
    return tuple(ModelFile.read(WORKBENCH / "models" / f"{name}.py") for name in KINDS)


class _Loaded(NamedTuple):
    names: dict[str, Any]
    side_files: SideFiles


@lru_cache(maxsize=16)
def _loaded(file: ModelFile) -> _Loaded:
    loaded = _Loaded({"__name__": "basinplan_model", "__file__": file.location}, {})
    source = file.source
    if file.is_stock:  # it needs none of the plugins, which take as long to load as all the rest
        source = source.replace("import pyomo.environ as pyo", "import pyomo.core as pyo")
    else:
        loaded.names["__builtins__"] = side_files.watching_builtins()
    try:
        with _running(file, loaded.side_files):
            exec(compile(source, file.path, "exec"), loaded.names)
    except InputError:
        _require_same_files(file, side_files.changed(file.side_files or {}))
        raise
    if file.side_files is not None:
        hashes = [
            {k: f.sha256 for k, f in each.items()} for each in (file.side_files, loaded.side_files)
        ]
        _require_same_files(file, sorted({key for key, _ in hashes[0].items() ^ hashes[1].items()}))
    if not isinstance(loaded.names.get("model"), BasinModel):
        raise bad_input("the file defines no BasinModel named `model`", _START, file.path)
    return loaded


def _require_same_files(file: ModelFile, different: list[str]) -> None:
    """A worker runs the file's code again, and must find what the caller found."""
    if different:
        raise bad_input(
            f"the model reads {listing(different)}, which is missing or different where it "
            "now runs",
            "Give every worker the same copy at the same path, or put those values in a .dat "
            "file for --data, which is sent to the workers.",
            file.path,
        )


@contextmanager
def _running(file: ModelFile, read: SideFiles) -> Iterator[None]:
    watch = nullcontext() if file.is_stock else side_files.watched(Path(file.location).parent, read)
    with users_code(Path(file.path)), watch:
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
