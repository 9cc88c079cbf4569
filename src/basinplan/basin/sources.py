"""What a basin keeps of where it came from: data for a user's model, and any base."""

import hashlib
from typing import NamedTuple

from basinplan.errors import Place

LOADED_FOLDER = "<loaded>"  # in a statement, wherever the loaded files have been put
# Loaded files with these endings are held as UTF-8.
NAMED_DATA, TEXT_TABLES = (".json", ".yaml", ".yml", ".xml"), (".csv", ".tsv", ".txt", ".tab")
LOADED_AS_TEXT = (*NAMED_DATA, *TEXT_TABLES)


class ModelData(NamedTuple):
    """Data statements for the sets and parameters that a user's model file declares."""

    statements: tuple[tuple[Place, str], ...] = ()
    loaded: tuple[tuple[str, bytes], ...] = ()  # the files that they load, under new names
    files: tuple[str, ...] = ()  # the .dat files that were named beside the basin

    @property
    def sha256(self) -> str:
        content = [text for _, text in self.statements], self.loaded
        return hashlib.sha256(ascii(content).encode()).hexdigest()


class Change(NamedTuple):
    """What one row of a variant does to its base."""

    action: str  # "changed", "added", "removed" or "replaced"
    table: str
    row: str  # its names, and its periods
    cells: str = ""


class Variation(NamedTuple):
    """How a variant differs from its base."""

    based_on: str  # as it was typed; blank for a variant that was made in Python
    base_name: str
    changes: tuple[Change, ...]
