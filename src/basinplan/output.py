"""Writing files whole or not at all, and never over the input."""

import math
import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from basinplan.errors import Problem, bad_input
from basinplan.interrupts import held_interrupts

_FILE_ENDINGS = (".csv", ".xlsx", ".xls", ".ods", ".html", ".json", ".pdf", ".png", ".svg", ".txt")


def check_targets(paths: Iterable[Path], force: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse targets that would destroy something. Cheap, so call it before long work too."""
    sources = [source for source in inputs if source.exists()]
    for path in paths:
        if path.parent.suffix.casefold() in _FILE_ENDINGS and not path.parent.is_dir():
            message = f"this writes several files, and cannot be one {path.parent.suffix}"
            raise bad_input(message, "Name a folder.", path.parent)
        if not path.exists():
            continue
        if any(path.samefile(source) for source in sources):
            raise bad_input("this file is part of the input", "Write somewhere else.", path)
        if not path.is_file():
            raise bad_input("this is not an ordinary file", "Choose another name.", path)
        if not force:
            raise bad_input(
                "this file exists", "Choose another name, or add --force to replace it.", path
            )
        # Replacing a file needs no leave to write to it, so that is asked here.
        if not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
            raise bad_input("this file is read-only", "Allow writing, or write elsewhere.", path)


def cache_folder() -> Path:
    """Where this user's own notes are kept. Losing them costs only time."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "basinplan")
    return Path(os.environ.get("BASINPLAN_CACHE") or usual)


def write_files(
    contents: Mapping[Path, bytes | None], force: bool = False, inputs: Iterable[Path] = ()
) -> None:
    """Write every file or none. A content of None removes an outdated file.

    A symbolic link stays one, and the file that it leads to is written.
    """
    check_targets(contents, force, inputs)
    drafts: dict[Path, Path | None] = {}
    new_folders: list[Path] = []
    try:
        for path, content in contents.items():
            if content is None:
                drafts[path] = None
                continue
            path = Path(os.path.realpath(path)) if path.is_symlink() else path
            for folder in reversed(path.absolute().parents):
                if not folder.exists():
                    new_folders.append(folder)
                    folder.mkdir()
            drafts[path] = draft = _beside(path)
            with draft.open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if path.exists():
                shutil.copymode(path, draft)
        with held_interrupts(), ExitStack() as undo:
            spares = []
            for path, ready in drafts.items():
                spares.append(_put_in_place(path, ready, undo))
            undo.pop_all()
            new_folders.clear()
            _remove(spares)
    except OSError as error:
        raise bad_input(
            f"cannot write this file ({error.strerror}), so none was changed",
            "Close it in other programs, free some disk space or write somewhere else.",
            path,
        ) from None
    finally:
        _remove(drafts.values())
        for folder in reversed(new_folders):
            with suppress(OSError):
                folder.rmdir()


def _beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.part")


def _put_in_place(path: Path, draft: Path | None, undo: ExitStack) -> Path | None:
    """Returns the spare copy of the old file, from which `undo` would put it back."""
    spare = _beside(path) if os.path.lexists(path) else None
    try:
        if spare:
            shutil.copy2(path, spare, follow_symlinks=False)
        if draft:
            draft.replace(path)
        else:
            path.unlink(missing_ok=True)
    except OSError:
        _remove([spare])
        raise
    undo.callback(partial(spare.replace, path) if spare else partial(_remove, [path]))
    return spare


def _remove(paths: Iterable[Path | None]) -> None:
    for path in filter(None, paths):
        with suppress(OSError):
            path.unlink()


def without_nan(value: Any) -> Any:
    """For JSON, which has null but no NaN."""
    if isinstance(value, Problem):
        return asdict(value) | {"text": str(value)}
    if isinstance(value, dict):
        return {key: without_nan(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [without_nan(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
