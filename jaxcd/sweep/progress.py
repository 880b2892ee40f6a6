"""Shows progress and the time left: as a bar in a terminal, and as text in a notebook or log."""

import contextlib
import datetime
import time
from collections.abc import Callable, Iterator

_QUIET_SECONDS, _NOTEBOOK_SECONDS = 5.0, 0.25
# Gives the text to show from the seconds that have passed.
_Text = Callable[[float], str]


@contextlib.contextmanager
def tracking(what: str, total: int) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the number of runs done so far.

    The time left assumes an even pace, so each rule gets a `tracking` of its own.
    """
    with _display(total) as show:

        def update(done: float) -> None:
            if done:
                count, ratio = f"{what}: {int(done)}/{total} runs", (total - done) / done
                show(lambda elapsed: f"{count}, {_duration(elapsed * ratio)} left", done)

        yield update


@contextlib.contextmanager
def counting(what: str) -> Iterator[Callable[[str], None]]:
    """Yields a function to call with the name of what is running, for work of unknown length."""
    with _display(None) as show:
        yield lambda name: show(lambda elapsed: f"{what} of {name}: {_duration(elapsed)} so far", 0)


@contextlib.contextmanager
def _display(total: int | None) -> Iterator[Callable[[_Text, float], None]]:
    """Yields a function that takes the text to show and the amount done."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    began = printed = time.monotonic()
    width = 0

    def log(text: _Text, done: float) -> None:
        nonlocal printed
        now = time.monotonic()
        # Lines thin out as the work goes on, so that a long log stays short.
        if now - printed >= max(_QUIET_SECONDS, (now - began) / 10):
            printed = now
            console.print(text(now - began), highlight=False, markup=False, soft_wrap=True)

    def overwrite(text: _Text, done: float) -> None:
        nonlocal printed, width
        if (now := time.monotonic()) - printed >= _NOTEBOOK_SECONDS:
            printed, width = now, max(width, len(text(now - began)))
            print(text(now - began).ljust(width), end="\r", flush=True)

    if console.is_jupyter:  # Rich's bar would need ipywidgets
        yield overwrite
        print(" " * width, end="\r" if width else "", flush=True)
        return
    if not console.is_terminal:
        yield log
        return
    columns = progress.BarColumn(), progress.TextColumn("{task.description}", markup=False)
    with progress.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("", total=total)
        yield lambda text, done: bar.update(
            task, completed=done, description=text(time.monotonic() - began)
        )


def _duration(seconds: float) -> datetime.timedelta:
    return datetime.timedelta(seconds=round(min(seconds, 1e9)))
