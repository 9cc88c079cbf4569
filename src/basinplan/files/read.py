"""Reading a basin from any kind of file, with every fault reported at once."""

import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from basinplan import limits
from basinplan.argument_types import checks_types
from basinplan.arrays import paused_collection
from basinplan.basin.basin import Basin
from basinplan.basin.schema import (
    BASED_ON,
)
from basinplan.errors import Diagnostics, InputError, bad_input
from basinplan.files.assembly import assemble
from basinplan.files.dat_reader import join_dat, open_dat
from basinplan.files.folder import SETTINGS_FILE, files_in, open_folder, open_workbook
from basinplan.files.source import Source, collecting, short_name

_LONGEST_CHAIN = 50

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike] | None


def listed(paths: Paths) -> list[Path]:
    if isinstance(paths, str | os.PathLike):
        return [Path(paths)]
    return [Path(path) for path in paths or ()]


@checks_types
def read_basin(path: PathLike) -> Basin:
    """Read a basin, and check it.

    Args:
        path: A folder, its basin.toml, a .dat file or an .xlsx workbook.
    """
    return read_files([path])


def as_basin(basin: Basin | PathLike, data: Paths = None, declared: Collection[str] = ()) -> Basin:
    """`data` names .dat files that fill the sets and parameters `declared` by a user's models."""
    if not isinstance(basin, Basin):
        basin = read_files([basin, *listed(data)], declared)
    elif data:
        basin = _joined(basin, data, declared)
    if not data:
        return basin
    named = tuple(str(path.absolute()) for path in listed(data))
    return replace(basin, model_data=basin.model_data._replace(files=named))


def _joined(basin: Basin, data: Paths, declared: Collection[str]) -> Basin:
    found, source = Diagnostics(), Source("")
    with collecting(found):
        join_dat(source, listed(data), found, declared)
    found.raise_errors()
    files = (*basin.files, *(path.absolute() for path in source.files))
    notes = (*basin.notes, *found.warnings)
    return replace(basin, model_data=source.model_data, files=files, notes=notes)


def read_files(paths: Sequence[PathLike], declared: Collection[str] = ()) -> Basin:
    """A basin, then any .dat files that join it."""
    return _read([locate(Path(path)) for path in paths], declared, ())


def _read(paths: list[Path], declared: Collection[str], variants: tuple[Path, ...]) -> Basin:
    found = Diagnostics()
    with paused_collection(), collecting(found):
        source = _open(paths, found, declared)
        if basin := assemble(source, found, read_base(source, declared, variants)):
            return basin
    raise found.as_error()


def read_base(
    source: Source, declared: Collection[str] = (), variants: tuple[Path, ...] = ()
) -> Basin | None:
    """The basin that this one is based on, if any. `variants` are those that have led here."""
    if BASED_ON not in source.settings:
        return None
    (named, place), home = source.settings[BASED_ON], source.files[0].resolve()
    remedy = 'Give the path from this file\'s folder to the base, as based_on = "../base".'
    if not (isinstance(named, str) and named.strip() and named.isprintable()):
        raise bad_input(f"based_on cannot be {named!r}", remedy, *place)
    # A variant that was typed on Windows should open anywhere.
    path = (home.parent / named.strip().replace("\\", "/")).resolve()
    try:
        base = locate(path if source.files[0].is_absolute() else _from_here(path))
    except InputError as error:
        message = f"based_on names {named}, but {error.problems[0].message}"
        raise bad_input(message, remedy, *place) from None
    chain = (*variants, home)
    if base.resolve() in chain:
        circle = [*chain[chain.index(base.resolve()) :], base.resolve()]
        message = f"based_on runs in a circle: {' is based on '.join(map(short_name, circle))}"
        raise bad_input(message, "One of them must be a whole basin, with no based_on.", *place)
    limits.require_at_most(len(chain), _LONGEST_CHAIN, "variants in a chain", "Export one.", home)
    return _read([base], declared, chain)


def _from_here(path: Path) -> Path:
    try:
        return Path(os.path.relpath(path))
    except ValueError:  # it is on another drive
        return path


def locate(path: Path) -> Path:
    """The file that holds a basin's settings."""
    remedy = (
        "Name a basin's folder, its basin.toml, a .dat or an .xlsx; `basinplan init` makes one."
    )
    if not os.path.exists(path):  # noqa: PTH110 (it never raises)
        raise bad_input("there is no such file or folder", remedy, path)
    if path.is_dir():
        files = files_in(path)
        for name in (SETTINGS_FILE, "basin.dat", "basin.xlsx"):
            if name in files:
                return files[name]
        near = [name for name in files if name.startswith("basin") or name.endswith(".toml")]
        remedy = f"Rename {files[near[0]].name} to {SETTINGS_FILE}." if near else remedy
        raise bad_input(f"this folder has no {SETTINGS_FILE}", remedy, path)
    if path.suffix.casefold() not in (".toml", ".dat", ".xlsx", ".xlsm"):
        raise bad_input("this kind of file is not a basin", remedy, path)
    return path


def _open(paths: list[Path], found: Diagnostics, declared: Collection[str]) -> Source:
    if all(path.suffix.casefold() == ".dat" for path in paths):
        return open_dat(paths, found, declared)
    basin, *more = sorted(paths, key=lambda path: path.suffix.casefold() == ".dat")
    source = (open_folder if basin.suffix.casefold() == ".toml" else open_workbook)(basin, found)
    join_dat(source, more, found, declared)
    return source
