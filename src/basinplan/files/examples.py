"""The example basins, model files and solver option files that ship with the package."""

from pathlib import Path

from basinplan.argument_types import checks_types
from basinplan.basin.basin import Basin
from basinplan.errors import bad_input, suggest
from basinplan.files.read import read_basin
from basinplan.output import write_files

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the workbench inside the package; a checkout holds it at the top.
WORKBENCH = _PACKAGE / "workbench" if (_PACKAGE / "workbench").is_dir() else _PACKAGE.parents[1]
_PAPER_DATA = "data/simple/paper.dat"


def example_names() -> list[str]:
    return sorted(path.parent.name for path in WORKBENCH.glob("data/*/basin.toml"))


def example_folder(name: str) -> Path:
    if name not in example_names():
        raise bad_input(f"there is no example {name!r}", suggest(name, example_names()))
    return WORKBENCH / "data" / name


@checks_types
def example(name: str) -> Basin:
    """One of the example basins.

    Args:
        name: The name of its folder in data/. `basinplan init --help` lists them.
    """
    return read_basin(example_folder(name))


def start_workbench(folder: Path, name: str) -> list[Path]:
    """Copy an example to `folder`, with the model files and option files pointed at it."""
    contents = {
        folder / path.name: path.read_bytes()
        for path in sorted(example_folder(name).iterdir())
        # A second copy of the basin as .dat would go stale at the first edit.
        if path.suffix in (".toml", ".csv", ".md")
    }
    for path in sorted([*WORKBENCH.glob("models/*.py"), *WORKBENCH.glob("solvers/*.yml")]):
        content = path.read_bytes().replace(b"data/ang_puang/basin.toml", b"basin.toml")
        content = content.replace(_PAPER_DATA.encode(), b"models/paper.dat")
        contents[folder / path.relative_to(WORKBENCH)] = content
    contents[folder / "models/paper.dat"] = (WORKBENCH / _PAPER_DATA).read_bytes()
    if taken := [path for path in contents if path.exists()] + sorted(folder.glob("*.csv")):
        raise bad_input("this file exists", "Name a new or empty folder.", taken[0])
    write_files(contents)
    return list(contents)
