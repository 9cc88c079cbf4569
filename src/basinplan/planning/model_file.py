"""Running a user's model file, with its faults reported by line."""

import logging
import runpy
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from basinplan.errors import BasinplanError, bad_input
from basinplan.formulation.model import BasinModel


@contextmanager
def users_code(path: Path) -> Iterator[None]:
    logger = logging.getLogger("pyomo.core")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    except BasinplanError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if Path(frame.filename).name == path.name]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        message = f"{type(error).__name__}: {str(error).strip()[:400]}"
        raise bad_input(
            message, "Correct the model file, or the data for it.", path, line
        ) from None
    finally:
        logger.disabled = was_disabled


def load_model(path: Path) -> BasinModel:
    remedy = "Start from a file in models/; `basinplan init` copies them."
    if not path.is_file():
        raise bad_input("there is no such model file", remedy, path)
    with users_code(path):
        model = runpy.run_path(str(path)).get("model")
    if not isinstance(model, BasinModel):
        raise bad_input("the file defines no BasinModel named `model`", remedy, path)
    return model
