"""A basin's files, opened but not yet interpreted."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from basinplan.basin.sources import ModelData
from basinplan.errors import Diagnostics, InputError, Place
from basinplan.files.tables.sheets import Sheet


@dataclass
class Source:
    file: str  # the one that holds the settings
    settings: dict[str, tuple[Any, Place]] = field(default_factory=dict)
    sheets: dict[str, Sheet | None] = field(default_factory=dict)  # None: present but unreadable
    files: list[Path] = field(default_factory=list)
    model_data: ModelData = field(default_factory=ModelData)
    home: str = ""  # the folder or file that should hold the tables


@contextmanager
def collecting(found: Diagnostics) -> Iterator[None]:
    """Note a file that cannot be read, and go on to the others."""
    try:
        yield
    except InputError as error:
        found.errors.extend(error.problems)


def short_name(home: Path) -> str:
    """What people call a basin: its folder, or else its one file."""
    return home.resolve().parent.name if home.stem.casefold() == "basin" else home.name
