"""Makes the report in a second process, which imports its libraries while this one runs the sweep.

Whatever that process fails to do is done again in this one, where the error is reported as usual.
"""

import contextlib
import gc
import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path

from jaxcd._xla.cores import count_cores
from jaxcd.report import publish as report
from jaxcd.results import load
from jaxcd.sweep import notices

_PRINTED, _WRITTEN = "printed", "written"
_connection: Connection | None = None


@contextlib.contextmanager
def second_process() -> Iterator[None]:
    """Keeps the second process ready. Enter before JAX starts threads: no later fork is safe."""
    global _connection
    if sys.platform != "linux" or count_cores() == 1:
        yield
        return
    ours, theirs = multiprocessing.Pipe()
    gc.freeze()  # or each process would copy every page by searching it
    process = _fork(lambda: _serve(theirs, ours))
    _connection = ours
    theirs.close()
    try:
        yield
    finally:
        _connection = None
        process.kill()
        process.join()


def warm_up() -> None:
    """Imports the report's libraries here, unless the second process does so."""
    if _connection is None:
        report.warm_up()


def publish(folder: Path) -> None:
    """Prints the summary of the sweep in `folder`, and writes its report."""
    done: list[str] = []
    if _connection is not None:
        sys.stdout.flush()
        with contextlib.suppress(EOFError, OSError):
            _connection.send(folder.absolute())
            while _WRITTEN not in done:
                done.append(_connection.recv())
    if _WRITTEN not in done:
        sweep = load(folder)
        if _PRINTED not in done:
            report.print_summary(sweep)
        report.write_report(sweep, folder)
    report.print_folder(folder)


def _serve(connection: Connection, other_end: Connection) -> None:
    other_end.close()  # so that the command's end, however sudden, ends this too
    gc.disable()
    report.warm_up()
    gc.freeze()
    gc.enable()
    folder = connection.recv()
    with notices.printed():
        sweep = load(folder)
        report.print_summary(sweep)
        sys.stdout.flush()
        connection.send(_PRINTED)
        if _run_in_parallel(report.report_tasks(sweep, folder)):
            connection.send(_WRITTEN)


def _run_in_parallel(tasks: Sequence[report.Task]) -> bool:
    """Forks a process for each task, and returns whether all of them succeeded."""
    # The operating system shares the cores among the forks better than a pool would.
    limit, succeeded = 2 * count_cores(), True
    for first in range(0, len(tasks), limit):
        for process in [_fork(task) for task in tasks[first : first + limit]]:
            process.join()
            succeeded &= process.exitcode == 0
    return succeeded


def _fork(function: Callable[[], object]) -> BaseProcess:
    """Starts a process that calls `function`, ignores Ctrl-C, and exits silently on an error."""

    def quietly() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            function()
        except Exception:
            sys.exit(1)

    process = multiprocessing.get_context("fork").Process(target=quietly)
    process.start()
    return process
