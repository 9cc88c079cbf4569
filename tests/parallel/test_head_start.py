"""Work that the workers begin while the process that asked for it does something else."""

import os
import signal
import time
from pathlib import Path

import pytest
from support import CASES

import basinplan as bp
from basinplan.parallel.executor import Executor


def wait_for(path):
    deadline = time.monotonic() + 60
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_workers_begin_at_once_and_no_task_is_lost_or_run_twice():
    here = Path.cwd()

    def square(number):
        with (here / f"ran {number}").open("a") as log:
            log.write(".")
        return number**2

    def die_once(number):
        if number == 1 and not (here / "died").exists():
            (here / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return -number

    with Executor(workers=2).keeping_workers() as executor:
        executor.run(abs, 2, "first", "Starting the workers")
        executor.start(lambda number: 1 / 0, 2, "never asked for", "Failing")
        squares = executor.start(square, 3, "squares", "Squaring")
        wait_for(here / "ran 2")
        assert executor.run(str, 2, "between", "Naming") == ["0", "1"]
        assert squares() == [0, 1, 4]
        assert [(here / f"ran {n}").read_text() for n in range(3)] == ["."] * 3

        negatives = executor.start(die_once, 3, "negatives", "Negating")
        wait_for(here / "died")
        assert negatives() == [0, -1, -2]

        failing = executor.start(lambda number: 1 / 0, 2, "failing", "Failing")
        with pytest.raises(ZeroDivisionError):
            failing()


def test_without_running_workers_nothing_is_done_until_it_is_asked_for():
    done = []
    results = Executor(workers=1).start(done.append, 2, "later", "Noting")
    assert done == []
    results()
    assert done == [0, 1]


@pytest.mark.slow
def test_a_report_is_the_same_with_a_head_start_and_without():
    for workers in (1, 2):
        bp.write_report(CASES / "valley", f"{workers}.html", years=3, workers=workers)
    assert Path("1.html").read_text("utf-8") == Path("2.html").read_text("utf-8")
