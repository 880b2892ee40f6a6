"""A second process that makes the report. It imports its libraries while this one runs the sweep.

Whatever a fork fails to do is done again here, where its error is reported as usual.
"""

import contextlib
import gc
import multiprocessing
import signal
import sys
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from jaxcd._xla.cores import count_cores
from jaxcd.report import publish as report
from jaxcd.results import load
from jaxcd.sweep import notices

_PRINTED, _WRITTEN = "printed", "written"
_line: Connection | None = None


@contextlib.contextmanager
def standing_by() -> Iterator[None]:
    """Enter before JAX has started its threads, after which no fork is safe."""
    global _line
    if sys.platform != "linux" or count_cores() == 1:
        yield
        return
    ours, theirs = multiprocessing.Pipe()
    gc.freeze()  # or each process would copy every page by searching it
    process = _fork(_serve, theirs, ours)
    _line = ours
    theirs.close()
    try:
        yield
    finally:
        _line = None
        process.kill()
        process.join()


def warm_up() -> None:
    if _line is None:
        report.warm_up()


def publish(folder: Path) -> None:
    done = _ask(folder)
    if _WRITTEN not in done:
        sweep = load(folder)
        if _PRINTED not in done:
            report.print_summary(sweep)
        report.write_report(sweep, folder)
    report.print_folder(folder)


def _ask(folder: Path) -> list[str]:
    done: list[str] = []
    if _line is not None:
        sys.stdout.flush()
        with contextlib.suppress(EOFError, OSError):
            _line.send(folder.absolute())
            while _WRITTEN not in done:
                done.append(_line.recv())
    return done


def _serve(line: Connection, other_end: Connection) -> None:
    other_end.close()  # so that the command's end, however sudden, ends this too
    gc.disable()
    report.warm_up()
    gc.freeze()
    gc.enable()
    folder = line.recv()
    with notices.printed():
        sweep = load(folder)
        report.print_summary(sweep)
        sys.stdout.flush()
        line.send(_PRINTED)
        if _side_by_side(report.report_tasks(sweep, folder)):
            line.send(_WRITTEN)


def _side_by_side(tasks: Sequence[report.Task]) -> bool:
    """Whether all succeeded. The system shares the cores out better than we could."""
    most, succeeded = 2 * count_cores(), True
    for first in range(0, len(tasks), most):
        for process in [_fork(task) for task in tasks[first : first + most]]:
            process.join()
            succeeded &= process.exitcode == 0
    return succeeded


def _fork(function: Any, *arguments: Any) -> Any:
    def quietly() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            function(*arguments)
        except Exception:
            sys.exit(1)

    process = multiprocessing.get_context("fork").Process(target=quietly)
    process.start()
    return process
