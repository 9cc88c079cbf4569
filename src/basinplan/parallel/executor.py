"""Running independent tasks here, on the local cores or on Dask, keeping those that finish."""

import hashlib
import pickle
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from basinplan import progress
from basinplan.errors import InputError, SolverError, bad_input
from basinplan.output import cache_folder, write_files
from basinplan.parallel.workers import Results, Task, Workers, parts_of
from basinplan.version import __version__

Progress = Callable[[int, int], None]

_WORTH_STARTING_WORKERS = 2.0  # seconds
_RESTARTS = 3
_LAYOUT = 5  # of kept results; raise it when their classes change, so that older ones are not read
_RESUME = "Finished work is kept: run the same command again to resume."
_ONE_AT_A_TIME = threading.Lock()  # Pyomo keeps global state, and Dask workers have threads


@dataclass(frozen=True)
class Executor:
    workers: int | None = None
    scheduler: str | None = None
    progress: Progress | None = None
    is_slow: bool = False
    kept: Workers | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise bad_input(f"--workers cannot be {self.workers}", "Use 1 or more.")

    @contextmanager
    def keeping_workers(self) -> Iterator["Executor"]:
        """An executor whose local workers, once started, stay for its later runs."""
        if self.kept:
            yield self
            return
        with closing(Workers()) as kept:
            yield replace(self, kept=kept)

    def start(
        self, task: Task, count: int, identity: object, what: str, steps: int = 1
    ) -> Callable[[], list[Any]]:
        """As `run`, but it returns at once, with a function that waits for the results.

        Local workers that are running begin now, and this process can do something else meanwhile.
        Without them, all the work is done in that function. It need never be called.
        """
        if self.kept and self.kept.are_running:
            import loky

            saved = _Checkpoints(identity)
            waiting = sorted(set(range(count)) - saved.load(count).keys())
            if (workers := self._workers_for(waiting)) > 1:
                with suppress(loky.BrokenProcessPool):  # `run` starts new workers
                    self.kept.start(workers)
                    self.kept.submit(saved.name_for(waiting), task, waiting)
        return partial(self.run, task, count, identity, what, steps)

    def _workers_for(self, waiting: list[int]) -> int:
        if self.workers or len(waiting) < 2:
            return min(self.workers or 1, len(waiting))
        import loky

        return min(loky.cpu_count(), len(waiting))

    def run(self, task: Task, count: int, identity: object, what: str, steps: int = 1) -> list[Any]:
        """task(0) to task(count − 1). A rerun with the same `identity` resumes.

        `what` names the work for whoever is watching. A long task calls `progress.step_done`
        after each of its `steps`, so that they see it move.
        """
        saved = _Checkpoints(identity)
        results = saved.load(count)
        waiting = [number for number in range(count) if number not in results]
        report = self.progress or (lambda done, total: None)
        report(len(results), count)
        taken = len(results) * steps
        with progress.stage(what, count * steps, taken) as show:

            def on_step() -> None:
                nonlocal taken
                taken = min(taken + 1, count * steps)
                show(taken)

            if self.scheduler:
                finishing = self._on_dask(task, waiting)
            else:
                finishing = self._locally(task, waiting, saved.name_for(waiting), on_step)
            with closing(finishing):
                for number, result in finishing:
                    results[number] = result
                    if len(results) < count:  # with the last, there is nothing left to resume
                        saved.keep(number, result)
                    taken = max(taken, len(results) * steps)
                    show(taken)
                    report(len(results), count)
        saved.discard()
        return [results[number] for number in range(count)]

    def _locally(
        self, task: Task, waiting: list[int], name: str, on_step: Callable[[], None]
    ) -> Results:
        workers = self._workers_for(waiting)
        # A few long tasks start on the workers at once; many are timed first.
        is_eager = self.workers or self.is_slow or (self.kept and self.kept.are_running)
        while waiting and (workers == 1 or not is_eager):
            started = time.monotonic()
            number = waiting.pop(0)
            with progress.counting_steps(on_step):
                result = task(number)
            yield number, result
            if (
                workers > 1
                and (time.monotonic() - started) * len(waiting) > _WORTH_STARTING_WORKERS
            ):
                break
        if not waiting:
            return
        import loky

        with self.keeping_workers() as executor:
            assert executor.kept
            for _ in range(_RESTARTS + 1):
                with suppress(loky.BrokenProcessPool):
                    executor.kept.start(workers)
                    executor.kept.submit(name, task, waiting)
                    with closing(executor.kept.results(name, on_step)) as finishing:
                        for number, result in finishing:
                            waiting.remove(number)
                            yield number, result
                    return
        raise SolverError(
            f"Worker processes keep dying; memory may be short. Try --workers 1. {_RESUME}"
        )

    def _on_dask(self, task: Task, waiting: list[int]) -> Results:
        try:
            import distributed
        except ImportError:
            raise bad_input(
                "--scheduler needs Dask", 'Run: pip install "dask[distributed]"'
            ) from None
        try:
            client = distributed.Client(self.scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError):
            raise bad_input(
                f"no Dask scheduler answers at {self.scheduler}", "Check the address."
            ) from None
        with client:
            if not client.nthreads():
                progress.tell(
                    f"The cluster at {self.scheduler} has no workers yet. Waiting for one."
                )
            # As a task's result, the basin is made again if the worker that holds it dies.
            futures = {}
            for part, numbers in parts_of(task, waiting) if waiting else ():
                packed = client.submit(bytes, pickle.dumps(part), pure=False)
                for n in numbers:
                    futures[client.submit(_run_packed, packed, n, __version__, pure=False)] = n
            try:
                for future in distributed.as_completed(futures, loop=client.loop):
                    yield futures[future], future.result()
            except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
                raise SolverError(
                    f"The cluster lost the work ({type(error).__name__}). {_RESUME}"
                ) from None


def _run_packed(packed: bytes, number: int, version: str) -> Any:
    if version != __version__:
        raise bad_input(
            f"a worker has basinplan {__version__}, not {version}", "Install the same on all."
        )
    with _ONE_AT_A_TIME:
        return pickle.loads(packed)(number)


class _Checkpoints:
    """Finished results in the user's cache. Losing them costs only time."""

    def __init__(self, identity: object) -> None:
        name = hashlib.sha256(ascii((__version__, _LAYOUT, identity)).encode()).hexdigest()[:32]
        self.folder = cache_folder() / name

    def name_for(self, waiting: list[int]) -> str:
        """A name for the part of this work that is still to be done."""
        return f"{self.folder.name} {waiting}"

    def load(self, count: int) -> dict[int, Any]:
        results = {}
        for number in range(count):
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                results[number] = pickle.loads((self.folder / str(number)).read_bytes())
        return results

    def keep(self, number: int, result: Any) -> None:
        with suppress(InputError):
            write_files({self.folder / str(number): pickle.dumps(result)}, force=True)

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
