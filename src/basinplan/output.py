"""Writing files whole or not at all, and never over the input."""

import math
import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from basinplan.errors import Problem, bad_input
from basinplan.interrupts import held_interrupts


def check_targets(paths: Iterable[Path], force: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse targets that would destroy something. Cheap, so call it before long work too."""
    sources = [source for source in inputs if source.exists()]
    for path in paths:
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


def write_files(
    contents: Mapping[Path, bytes | None], force: bool = False, inputs: Iterable[Path] = ()
) -> None:
    """Write every file or none. A content of None removes an outdated file."""
    check_targets(contents, force, inputs)
    drafts: dict[Path, Path] = {}
    new_folders: list[Path] = []
    try:
        for path, content in contents.items():
            if content is None:
                continue
            for folder in reversed(path.absolute().parents):
                if not folder.exists():
                    new_folders.append(folder)
                    folder.mkdir()
            drafts[path] = path.with_name(f".{uuid.uuid4().hex}.part")
            with drafts[path].open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if path.exists():
                shutil.copymode(path, drafts[path])
        with held_interrupts():
            for path in contents:
                if path in drafts:
                    drafts[path].replace(path)
                else:
                    path.unlink(missing_ok=True)
            new_folders.clear()
    except OSError as error:
        raise bad_input(
            f"cannot write this file ({error.strerror})",
            "Close it in other programs, free some disk space or write somewhere else.",
            path,
        ) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
        for folder in reversed(new_folders):
            with suppress(OSError):
                folder.rmdir()


def without_nan(value: Any) -> Any:
    """For JSON, which has null but no NaN."""
    if isinstance(value, Problem):
        return asdict(value) | {"text": str(value)}
    if isinstance(value, dict):
        return {key: without_nan(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [without_nan(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
