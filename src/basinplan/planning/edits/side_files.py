"""The files that a user's model imports or reads, so that none is ever used stale.

Python reports each file that is opened to an audit hook, whichever library opens it.
"""

import builtins
import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from typing import Any, NamedTuple

MISSING = "missing"
_OPENINGS = frozenset({"open", "sqlite3.connect"})
_SYSTEM = ("/dev", "/etc", "/proc", "/sys", "/usr/share")


class SideFile(NamedTuple):
    path: str  # as the model named it, so a relative one depends on the working directory
    sha256: str  # or MISSING, for a file that it looked for in vain

    @staticmethod
    def now(path: str) -> "SideFile":
        try:
            with Path(path).open("rb") as stream:
                return SideFile(path, hashlib.file_digest(stream, "sha256").hexdigest())
        except OSError:
            return SideFile(path, MISSING)


# A module goes by its name, as another machine may keep it elsewhere. Other files go by their path.
SideFiles = dict[str, SideFile]


class _Watch(NamedTuple):
    read: set[str]
    written: set[str]
    modules: dict[str, str]  # the path of each, by name


_watch: ContextVar[_Watch | None] = ContextVar("watch", default=None)
_collectors: ContextVar[tuple[SideFiles, ...]] = ContextVar("collectors", default=())
_last_imported: dict[str, SideFile] = {}  # modules that the user's own script had imported too


@contextmanager
def collecting() -> Iterator[SideFiles]:
    """Yields a dict that fills with what any model reads inside this context."""
    found: SideFiles = {}
    token = _collectors.set((*_collectors.get(), found))
    try:
        yield found
    finally:
        _collectors.reset(token)


def changed(files: Mapping[str, SideFile]) -> list[str]:
    """The paths of those that are no longer, or not here, as they were read."""
    return [file.path for file in files.values() if SideFile.now(file.path) != file]


@contextmanager
def watched(folder: Path, found: SideFiles) -> Iterator[None]:
    """Run a user's code, adding what it reads to `found`. It may import modules from `folder`.

    Its own modules are compiled from their source and then forgotten, so the next run is fresh.
    """
    _install_hook()
    watch, loaded = _Watch(set(), set(), {}), set(sys.modules)
    sys.path.insert(0, str(folder))  # as under `pyomo solve`
    sys.path_importer_cache.pop(str(folder), None)  # a module may be newer than the listing
    sys.meta_path.insert(sys.meta_path.index(PathFinder), _FromSource)
    token = _watch.set(watch)
    try:
        yield
    finally:
        _watch.reset(token)
        sys.meta_path.remove(_FromSource)
        sys.path.remove(str(folder))
        for name in watch.modules.keys() - loaded:
            sys.modules.pop(name, None)
        paths = sorted(watch.read - watch.written - set(watch.modules.values()))
        read = {path: SideFile.now(path) for path in paths if _is_users(path)}
        read |= {f"module {name}": SideFile.now(path) for name, path in watch.modules.items()}
        found.update(read)
        for files in _collectors.get():
            files.update(found)


def watching_builtins() -> dict[str, Any]:
    """Builtins for a model file, under which a module that is already loaded is noticed too."""

    def noting_import(name: str, *rest: Any, **options: Any) -> Any:
        module = builtins.__import__(name, *rest, **options)
        if (watch := _watch.get()) is not None:
            family = name.partition(".")[0]
            for each in [n for n in sys.modules if n.partition(".")[0] == family]:
                _note_loaded(each, watch)
        return module

    return vars(builtins) | {"__import__": noting_import}


def _note_loaded(name: str, watch: _Watch) -> None:
    """The user's script may have set values in the module, so it is rerun only if changed."""
    module = sys.modules[name]
    path = getattr(module, "__file__", None)
    if name in watch.modules or not (path and path.endswith(".py") and _is_users(path)):
        return
    watch.modules[name], now = path, SideFile.now(path)
    if _last_imported.setdefault(name, now) != now:
        _last_imported[name] = now
        _SourceLoader(name, path).exec_module(module)


class _SourceLoader(SourceFileLoader):
    """Cached bytecode counts as current if the file changed within a second and kept its size."""

    def get_code(self, fullname: str) -> Any:
        return self.source_to_code(self.get_data(self.path), self.path)


class _FromSource:
    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        watch = _watch.get()
        spec = PathFinder.find_spec(name, path, target) if watch is not None else None
        if watch is None or spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        if not _is_users(spec.loader.path):
            return None
        watch.modules[name] = spec.loader.path
        spec.loader = _SourceLoader(name, spec.loader.path)
        return spec


@cache
def _install_hook() -> None:
    """A hook cannot be removed, so there is none until a user's model is run."""
    current = _watch.get

    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event not in _OPENINGS or (watch := current()) is None:
            return
        if isinstance(arguments[0], str | bytes | os.PathLike):
            is_written = event == "open" and arguments[2] & (os.O_WRONLY | os.O_CREAT)
            (watch.written if is_written else watch.read).add(os.fsdecode(arguments[0]))

    sys.addaudithook(on_event)


@cache
def _library_folders() -> tuple[str, ...]:
    installed = [
        sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")
    ]
    installed += [*site.getsitepackages(), site.getusersitepackages(), *_SYSTEM]
    return tuple(
        f"{Path(folder).resolve()}{os.sep}"
        for folder in (*installed, str(Path(__file__).parents[2]))
    )


def _is_users(path: str) -> bool:
    resolved = Path(path).resolve()
    return not (str(resolved).startswith(_library_folders()) or resolved.is_dir())
