"""Telling whoever is watching how far a long run has come. With no watcher, nothing happens."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

STEPS_OF_STAGES = 100


class Watcher(Protocol):
    def begin(self, what: str, done: float, total: float) -> None:
        """A stage starts. Some of it may have been done by an earlier run."""

    def update(self, done: float) -> None:
        """So much of the stage is done."""

    def end(self) -> None:
        """The stage has ended, or failed."""

    def tell(self, message: str) -> None:
        """Something is holding the run up."""


_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_is_in_stage: ContextVar[bool] = ContextVar("is_in_stage", default=False)
_on_share: ContextVar[Callable[[float], None] | None] = ContextVar("on_share", default=None)
_on_step: ContextVar[Callable[[], None] | None] = ContextVar("on_step", default=None)


@contextmanager
def _set(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def watched_by(watcher: Watcher) -> AbstractContextManager[None]:
    """Show the stages that run inside this context to the watcher."""
    return _set(_watcher, watcher)


@contextmanager
def stage(what: str, total: float = 1, done: float = 0) -> Iterator[Callable[[float], None]]:
    """A named piece of work. It yields a function to call with how much of `total` is done.

    Stages inside it are not shown, as it already counts them, unless they are a `part` of it.
    """
    watcher = _watcher.get()
    if on_share := _on_share.get():
        with _set(_on_share, None):
            yield lambda done: on_share(done / total)
        return
    if watcher is None or _is_in_stage.get():
        yield lambda done: None
        return
    watcher.begin(what, done, total)
    try:
        with _set(_is_in_stage, True):
            yield watcher.update
    finally:
        watcher.end()


@contextmanager
def part(show: Callable[[float], None], start: float, end: float) -> Iterator[None]:
    """A stage inside this context takes an outer one's `show` from `start` to `end`."""
    with _set(_on_share, lambda share: show(start + share * (end - start))):
        yield
    show(end)


def tell(message: str) -> None:
    """Say why nothing seems to be happening."""
    if watcher := _watcher.get():
        watcher.tell(message)


def counting_steps(on_step: Callable[[], None]) -> AbstractContextManager[None]:
    """Have `step_done` call this function, inside this context."""
    return _set(_on_step, on_step)


@contextmanager
def stages_as_steps() -> Iterator[None]:
    """For a task that has stages of its own, to count as `STEPS_OF_STAGES` steps.

    How many stages it has is not known ahead, so each takes a share of the steps that are left.
    """
    on_step, stages, latest, taken = _on_step.get(), 0.0, 0.0, 0

    def on_share(share: float) -> None:
        nonlocal stages, latest, taken
        is_new = share < latest - 1e-9  # by more than rounding
        stages += share if is_new else share - latest
        latest = share
        while on_step and taken + 1 < STEPS_OF_STAGES * stages / (stages + 1):
            taken += 1
            on_step()

    # Years that it runs outside any stage are not steps of the task.
    with _set(_on_share, on_share), _set(_on_step, None):
        yield


def step_done() -> None:
    """For a long task to say that one of its steps, such as a year, is done."""
    if on_step := _on_step.get():
        on_step()
