"""The files in a model's own folder that it uses, so that none is ever used stale.

They are found by reading its code, not by running it or by watching it run.
"""

import ast
import hashlib
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

SideFiles = dict[str, str]  # the SHA-256 of each, by its path from the model's folder

_imported: dict[Path, str] = {}  # the SHA-256 of each module when a model last used it


def side_files(source: str, path: Path) -> SideFiles:
    """The modules that the model imports from its folder, and the files there that any of them
    names. An ending such as "*.csv" names every file that has it.

    Args:
        source: The model's code.
        path: Where the model file is.
    """
    folder, found, waiting = path.parent, {}, [source.encode()]
    while waiting:
        for file in _used_by(waiting.pop(), folder):
            name = file.relative_to(folder).as_posix()
            if name not in found and name != path.name and (digest := _sha256(file)):
                found[name] = digest
                if is_code(name):
                    waiting.append(file.read_bytes())
    return dict(sorted(found.items()))


def is_code(name: str) -> bool:
    """Whether the file of this name is Python source."""
    return name.endswith(".py")


def _used_by(code: bytes, folder: Path) -> Iterator[Path]:
    try:
        nodes = list(ast.walk(ast.parse(code)))
    except (SyntaxError, ValueError):  # running it will show the fault, with its line
        return
    texts = {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)}
    modules = {each.name for n in nodes if isinstance(n, ast.Import) for each in n.names}
    modules |= {n.module or "" for n in nodes if isinstance(n, ast.ImportFrom)}
    if b"import_module" in code or b"__import__" in code:
        modules |= texts
    packages = {module.partition(".")[0] for module in modules}
    words = {word for text in texts for word in re.split(r"[/\\*?]", text)}
    endings = tuple(word for word in words if re.fullmatch(r".*\.\w+", word))

    def named_in(place: Path) -> Iterator[Path]:
        for entry in _entries(place):
            if entry.is_dir():
                if entry.name in words and not entry.is_symlink():
                    yield from named_in(entry)
            elif entry.name in words or entry.name.endswith(endings):
                yield entry

    yield from named_in(folder)
    for entry in _entries(folder):
        if entry.is_dir() and entry.name in packages:
            # As Python does, pass over a mere folder that is named like an installed package.
            if (entry / "__init__.py").exists() or not _is_loaded_elsewhere(entry):
                yield from entry.rglob("*.py")
        elif entry.stem in packages and is_code(entry.name):
            yield entry


def _is_loaded_elsewhere(package: Path) -> bool:
    return bool(getattr(sys.modules.get(package.name), "__file__", None))


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:  # a worker on a cluster need not have the folder
        return []


def _sha256(path: Path) -> str | None:
    try:
        if not path.is_file():
            return None
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None


@contextmanager
def importing_from(folder: Path, files: SideFiles) -> Iterator[None]:
    """Let a model import its own modules, and then forget them, so that the next run is fresh."""
    own = {folder / name: digest for name, digest in files.items() if is_code(name)}
    if not own:
        yield
        return
    already, writes_no_cache = _modules_among(own), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))  # as under `pyomo solve`
    sys.path_importer_cache.pop(str(folder), None)  # a module may be newer than the listing
    # Cached bytecode counts as current if the file changed within a second and kept its size.
    sys.dont_write_bytecode = True
    try:
        # The user's script may have set values in a module, so it is rerun only if it has changed.
        for name, path in already.items():
            if _imported.setdefault(path, own[path]) != own[path]:
                _imported[path] = own[path]
                exec(compile(path.read_bytes(), path, "exec"), vars(sys.modules[name]))
        yield
    finally:
        sys.dont_write_bytecode = writes_no_cache
        sys.path.remove(str(folder))
        for name in _modules_among(own).keys() - already.keys():
            del sys.modules[name]


def _modules_among(paths: dict[Path, str]) -> dict[str, Path]:
    """The loaded modules that came from these files."""
    texts = {str(path): path for path in paths}
    files = {
        name: getattr(module, "__dict__", {}).get("__file__")
        for name, module in list(sys.modules.items())
    }
    return {name: texts[file] for name, file in files.items() if file in texts}
