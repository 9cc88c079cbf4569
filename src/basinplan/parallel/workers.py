"""Local worker processes, which serve one task after another until they are closed."""

import gc
import os
import pickle
import signal
import tempfile
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable

# Pyomo makes locks as it loads. Made once a worker is running, they are reported as leaked.
import pyomo.common.dependencies  # noqa: F401

from basinplan import progress
from basinplan.environment import environment_with

Task = Callable[[int], Any]
Results = Generator[tuple[int, Any], None, None]

_POLL_SECONDS = 0.5
_NICENESS = 5
_SAFE_PATH = "PYTHONSAFEPATH"


@runtime_checkable
class Divisible(Protocol):
    """A task with much data, of which each number needs only some."""

    def only(self, number: int) -> Task:
        """The task with what that number needs, or itself if nothing can be left out."""


def parts_of(task: Task, numbers: list[int]) -> list[tuple[Task, list[int]]]:
    """What must be sent to the workers, and the numbers that each part is for."""
    if isinstance(task, Divisible) and task.only(numbers[0]) is not task:
        return [(task.only(number), [number]) for number in numbers]
    return [(task, numbers)]


class _Batch(NamedTuple):
    futures: dict[Future[Any], int]
    packed: list[Path]  # the task, or its parts
    tally: Path  # the workers count their steps in it, a byte for each


class Workers:
    """Starting a worker takes over a second, so a study keeps them for all its steps."""

    def __init__(self) -> None:
        self._opened, self._count, self._tasks = ExitStack(), 0, 0
        self._pool: Any = None
        self._batches: dict[str, _Batch] = {}

    @property
    def are_running(self) -> bool:
        return self._count > 0

    def close(self) -> None:
        self._count, self._pool = 0, None
        self._batches.clear()
        self._opened.close()

    def start(self, count: int) -> None:
        """Have at least so many."""
        import loky

        if count <= self._count:
            return
        self.close()
        scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._scratch = Path(self._opened.enter_context(scratch))
        limits = {"OPENBLAS_NUM_THREADS": "1", "TMPDIR": str(self._scratch), _SAFE_PATH: "1"}
        with _safe_path():
            self._pool = loky.ProcessPoolExecutor(count, initializer=_start_worker, env=limits)
        self._opened.callback(self._pool.shutdown, kill_workers=True)
        self._count = count

    def submit(self, name: str, task: Task, numbers: list[int]) -> None:
        """Set the workers going on these, unless work of this name is under way already."""
        from loky.backend.reduction import dumps

        if name in self._batches:
            return
        self._tasks += 1
        tally, packed = self._scratch / f"steps{self._tasks}", []
        futures: dict[Future[Any], int] = {}
        with self._closed_on_failure(), _safe_path():
            tally.touch()
            for part, own in parts_of(task, numbers):
                packed.append(self._scratch / f"task{self._tasks}-{own[0]}")
                packed[-1].write_bytes(dumps(part))
                futures |= {self._pool.submit(_run, packed[-1], n, tally): n for n in own}
        self._batches[name] = _Batch(futures, packed, tally)

    def results(self, name: str, on_step: Callable[[], None]) -> Results:
        """Each number of the work that was submitted, with its result, as they finish."""
        futures, packed, tally = self._batches.pop(name)
        counted = 0
        with self._closed_on_failure():
            while futures:
                finished = wait(futures, _POLL_SECONDS, FIRST_COMPLETED).done
                for _ in range(tally.stat().st_size - counted):
                    counted += 1
                    on_step()
                for future in finished:
                    yield futures.pop(future), future.result()
        for path in packed:
            path.unlink()

    @contextmanager
    def _closed_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise


def _safe_path() -> AbstractContextManager[None]:
    """A new Python would import from the current folder, which may be someone else's basin.

    loky starts helpers besides its workers, and those take their settings from this process.
    """
    return environment_with(_SAFE_PATH, "1")


def _start_worker() -> None:
    gc.set_threshold(500_000)  # models are many small, long-lived objects
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    # The parent may be working too. It goes first, or the workers would end up waiting for it.
    with suppress(AttributeError, OSError):  # not every system allows it
        os.nice(_NICENESS)


@lru_cache(maxsize=1)
def _unpacked(packed: Path) -> Task:
    return pickle.loads(packed.read_bytes())


def _run(packed: Path, number: int, tally: Path) -> Any:
    with tally.open("ab", buffering=0) as steps:

        def on_step() -> None:
            steps.write(b".")

        with progress.counting_steps(on_step):
            return _unpacked(packed)(number)
