"""The model files, shipped or edited, with their faults reported by line."""

import ast
import hashlib
import logging
import sys
import traceback
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from importlib.util import decode_source
from pathlib import Path
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.core import Objective

from basinplan.errors import BasinplanError, InputError, bad_input
from basinplan.files.examples import WORKBENCH
from basinplan.files.text import read_bytes
from basinplan.formulation.blocks import ours
from basinplan.formulation.data import Outlook
from basinplan.formulation.kinds import ModelKind
from basinplan.formulation.model import BasinModel

_START = "Start from a file in models/; `basinplan init` copies them."
# Ways to reach a component without naming it, and modules that cannot do so for the user.
_INDIRECT = ("getattr", "vars", "eval", "exec", "outlook", "basin", "find_component", "__dict__")
_HARMLESS = {"pyomo", "basinplan", "numpy", "pandas", "scipy", *sys.stdlib_module_names}


@dataclass(frozen=True)
class ModelFile:
    """It holds the text, so that a worker needs no copy of the file."""

    path: str
    source: str = field(repr=False)
    is_shipped: bool = False

    @staticmethod
    def read(path: Path, is_shipped: bool = False) -> "ModelFile":
        if not path.is_file():
            raise bad_input("there is no such model file", _START, path)
        with users_code(path):
            return ModelFile(str(path), decode_source(read_bytes(path)), is_shipped)

    def __repr__(self) -> str:
        return f"{Path(self.path).name} {hashlib.sha256(self.source.encode()).hexdigest()[:12]}"

    @property
    def model(self) -> BasinModel:
        return _run(self)["model"]

    @property
    def kind(self) -> ModelKind:
        return self.model.kind

    @property
    def is_edited(self) -> bool:
        """A shipped file may have been edited where it stands."""
        own = ours(self.model)
        added = [c for name, c in self.model.component_map().items() if name not in own]
        return (
            not self.is_shipped
            or [component.ctype for component in added] != [Objective]
            or len(own) < len(self.model.basin_components)
            or "pyomo_modify_instance" in _run(self)
        )

    def mentions(self, names: Collection[str]) -> int:
        """How often the file's own code may read these components."""
        count = 0
        for node in ast.walk(ast.parse(self.source)):
            word = getattr(node, "attr", getattr(node, "id", ""))
            count += isinstance(node, ast.Attribute) and word in names
            count += 2 * (word in _INDIRECT or str(word).startswith("component"))
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = (
                    [node.module or ""]
                    if isinstance(node, ast.ImportFrom)
                    else [n.name for n in node.names]
                )
                count += 2 * any(name.partition(".")[0] not in _HARMLESS for name in modules)
        return count

    def instance(self, outlook: Outlook) -> Any:
        with users_code(Path(self.path)):
            instance = self.model.create_instance(outlook)
            if modify := _run(self).get("pyomo_modify_instance"):
                modify(options=Bunch(), model=self.model, instance=instance)
        return instance


@cache
def shipped_model(kind: ModelKind) -> ModelFile:
    return ModelFile.read(WORKBENCH / "models" / f"{kind.name}.py", is_shipped=True)


@lru_cache(maxsize=16)
def _run(file: ModelFile) -> dict[str, Any]:
    path = Path(file.path)
    names: dict[str, Any] = {"__name__": "basinplan_model", "__file__": file.path}
    sys.path.insert(0, folder := str(path.absolute().parent))  # as under `pyomo solve`
    try:
        with users_code(path):
            exec(compile(file.source, file.path, "exec"), names)
    finally:
        sys.path.remove(folder)
    if not isinstance(names.get("model"), BasinModel):
        raise bad_input("the file defines no BasinModel named `model`", _START, path)
    return names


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
