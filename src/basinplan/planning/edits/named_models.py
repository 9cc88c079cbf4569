"""Which model files this user has named. A saved plan may have no other file run."""

import hashlib
from contextlib import suppress
from pathlib import Path

from basinplan.errors import InputError
from basinplan.output import cache_folder, write_files
from basinplan.planning.edits.side_files import SideFiles, is_code


def remember(source: str, path: Path, files: SideFiles) -> None:
    """Note that the user has asked for this code to be run.

    Args:
        source: The model's code.
        path: Where the model file is.
        files: What it uses from its folder.
    """
    mark = _mark(source, path, files)
    if not mark.exists():
        with suppress(InputError):  # without a cache, the user names the file each time
            write_files({mark: b""}, force=True)


def was_named(source: str, path: Path, files: SideFiles) -> bool:
    """Whether `remember` has been called for this same code. The arguments are the same."""
    return _mark(source, path, files).exists()


def _mark(source: str, path: Path, files: SideFiles) -> Path:
    code = {name: digest for name, digest in files.items() if is_code(name)}
    # A model that imports from its folder lets Python find any other module there too, so it is
    # known only in the folder where it was named.
    place = str(path.resolve().parent) if code else ""
    digest = hashlib.sha256(ascii((source, code, place)).encode()).hexdigest()
    return cache_folder() / "named_models" / digest
