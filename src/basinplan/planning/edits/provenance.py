"""What a plan remembers of the model and the data that it was made with."""

from pathlib import Path
from typing import TypedDict

from basinplan.basin.basin import Basin
from basinplan.planning.edits.model_file import ModelFile

MODEL, DATA, READ = "model", "data", "read by the model"


class SourceFile(TypedDict):
    role: str
    path: str
    sha256: str


def made_with(file: ModelFile, basin: Basin) -> tuple[SourceFile, ...]:
    """The role, path and SHA-256 of each file, unless the plan is simply the shipped model's.

    All data share one digest, which covers what they include and load. Data that stand in the
    basin's own .dat have no path.
    """
    if file.is_stock and not basin.model_data.statements:
        return ()
    files = [(MODEL, file.location, file.sha256)]
    if (data := basin.model_data).statements:
        files += [(DATA, path, data.sha256) for path in data.files or [""]]
    folder = Path(file.location).parent
    files += [(READ, str(folder / name), digest) for name, digest in file.side_files.items()]
    return tuple({"role": role, "path": path, "sha256": digest} for role, path, digest in files)
