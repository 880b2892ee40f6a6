"""Progress with counts and time left, as a bar in a terminal and as lines in a log."""

import contextlib
import datetime
import time
from collections.abc import Callable, Iterator

from rich import progress
from rich.console import Console

_QUIET_SECONDS = 5.0


@contextlib.contextmanager
def tracking(what: str, total: int) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the number of runs done so far."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _logger(console, what, total)
        return
    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        "runs,",
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(what, *columns, "left", console=console, transient=True) as bar:
        task = bar.add_task(what, total=total)
        yield lambda done: bar.update(task, completed=done)


def _logger(console: Console, what: str, total: int) -> Callable[[float], None]:
    began = printed = time.monotonic()

    def log(done: float) -> None:
        nonlocal printed
        now = time.monotonic()
        # Lines thin out as the work goes on, so that a long log stays short.
        if done and now - printed >= max(_QUIET_SECONDS, (now - began) / 10):
            printed = now
            left = datetime.timedelta(seconds=round((now - began) * (total - done) / done))
            console.print(f"{what}: {int(done)}/{total} runs, {left} left", highlight=False)

    return log
