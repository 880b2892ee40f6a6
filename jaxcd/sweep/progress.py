"""Progress with counts and time left, as a bar in a terminal, and as text in a notebook or log."""

import contextlib
import datetime
import time
from collections.abc import Callable, Iterator

_QUIET_SECONDS, _NOTEBOOK_SECONDS = 5.0, 0.25


@contextlib.contextmanager
def tracking(what: str, total: int) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the number of runs done so far.

    The time left assumes an even pace, so each rule gets a `tracking` of its own.
    """
    with _status(total) as (began, show):

        def update(done: float) -> None:
            def text(now: float) -> str:
                left = _duration((now - began) * (total - done) / done)
                return f"{what}: {int(done)}/{total} runs, {left} left"

            if done:
                show(text, done)

        yield update


@contextlib.contextmanager
def counting(what: str) -> Iterator[Callable[[str], None]]:
    """For work of unknown length: give a function to call with the name of what is running."""
    with _status(None) as (began, show):
        yield lambda name: show(lambda now: f"{what} of {name}: {_duration(now - began)} so far", 0)


Show = Callable[[Callable[[float], str], float], None]


@contextlib.contextmanager
def _status(total: int | None) -> Iterator[tuple[float, Show]]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    began = printed = time.monotonic()
    width = 0

    def log(text: Callable[[float], str], done: float) -> None:
        nonlocal printed
        now = time.monotonic()
        # Lines thin out as the work goes on, so that a long log stays short.
        if now - printed >= max(_QUIET_SECONDS, (now - began) / 10):
            printed = now
            console.print(text(now), highlight=False, markup=False, soft_wrap=True)

    def overwrite(text: Callable[[float], str], done: float) -> None:
        nonlocal printed, width
        if (now := time.monotonic()) - printed >= _NOTEBOOK_SECONDS:
            printed, width = now, max(width, len(text(now)))
            print(text(now).ljust(width), end="\r", flush=True)

    if console.is_jupyter:  # Rich's bar would need ipywidgets
        yield began, overwrite
        print(" " * width, end="\r" * bool(width), flush=True)
        return
    if not console.is_terminal:
        yield began, log
        return
    columns = progress.BarColumn(), progress.TextColumn("{task.description}", markup=False)
    with progress.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("", total=total)
        yield (
            began,
            lambda text, done: bar.update(task, completed=done, description=text(time.monotonic())),
        )


def _duration(seconds: float) -> datetime.timedelta:
    return datetime.timedelta(seconds=round(min(seconds, 1e9)))
