"""Local worker processes, which serve one task after another until they are closed."""

import gc
import pickle
import signal
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from typing import Any

# Pyomo makes locks as it loads. Made once a worker is running, they are reported as leaked.
import pyomo.common.dependencies  # noqa: F401

from basinplan import progress

Task = Callable[[int], Any]

_POLL_SECONDS = 0.5


class Workers:
    """Starting a worker takes over a second, so a study keeps them for all its steps."""

    def __init__(self) -> None:
        self._opened, self._count, self._tasks = ExitStack(), 0, 0
        self._pool: Any = None

    @property
    def are_running(self) -> bool:
        return self._count > 0

    def close(self) -> None:
        self._count, self._pool = 0, None
        self._opened.close()

    def start(self, count: int) -> None:
        """Have at least so many."""
        import loky

        if count <= self._count:
            return
        self.close()
        scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._scratch = Path(self._opened.enter_context(scratch))
        limits = {"OPENBLAS_NUM_THREADS": "1", "TMPDIR": str(self._scratch)}
        self._pool = loky.ProcessPoolExecutor(count, initializer=_start_worker, env=limits)
        self._opened.callback(self._pool.shutdown, kill_workers=True)
        self._count = count

    def run(
        self, task: Task, waiting: list[int], on_step: Callable[[], None]
    ) -> Iterator[tuple[int, Any]]:
        """Takes each number off `waiting` as it finishes. Any failure ends the workers."""
        from loky.backend.reduction import dumps

        self._tasks += 1
        # The workers count their steps in the tally, a byte for each.
        packed, tally = (self._scratch / f"{name}{self._tasks}" for name in ("task", "steps"))
        try:
            packed.write_bytes(dumps(task))
            tally.touch()
            counted = 0
            futures = {self._pool.submit(_run, packed, n, tally): n for n in waiting}
            while futures:
                finished = wait(futures, _POLL_SECONDS, FIRST_COMPLETED).done
                for _ in range(tally.stat().st_size - counted):
                    counted += 1
                    on_step()
                for future in finished:
                    number = futures.pop(future)
                    yield number, future.result()
                    waiting.remove(number)
        except BaseException:
            self.close()
            raise
        packed.unlink()


def _start_worker() -> None:
    gc.set_threshold(500_000)  # models are many small, long-lived objects
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers


@lru_cache(maxsize=1)
def _unpacked(packed: Path) -> Task:
    return pickle.loads(packed.read_bytes())


def _run(packed: Path, number: int, tally: Path) -> Any:
    with tally.open("ab", buffering=0) as steps:

        def on_step() -> None:
            steps.write(b".")

        with progress.counting_steps(on_step):
            return _unpacked(packed)(number)
