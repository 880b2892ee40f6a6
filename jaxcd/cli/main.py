"""Doing what the command asks, and reporting bad input in one line."""

import atexit
import contextlib
import gc
import os
import shlex
import signal
import sys
import threading
from collections.abc import Iterator

from hydra._internal.callbacks import Callbacks
from hydra._internal.hydra import Hydra
from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from jaxcd.cli import launch
from jaxcd.cli.config.command import Command
from jaxcd.cli.flags import locate, parse
from jaxcd.cli.launch import JobsFailedError
from jaxcd.cli.show import show
from jaxcd.errors import InputError, first_line
from jaxcd.sweep import notices


def main() -> None:
    # Most objects here are modules, which live to the end: searching them for cycles is wasted.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    typed = sys.argv[1:]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises its errors, and prints none
    os.environ["JAXCD_COMMAND"] = shlex.join(["python", "-m", "jaxcd.run", *typed])
    try:
        with notices.printed(), _interruptible():
            _obey(typed)
    except JobsFailedError as error:
        print(*(f"error: {line}" for line in error.args), sep="\n", file=sys.stderr)
        sys.exit(1)
    except (InputError, HydraException, OmegaConfBaseException, OSError) as error:
        print("error:", " ".join(_explain(error).split()), file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt as stop:
        print("interrupted", *getattr(stop, "__notes__", ()), sep=": ", file=sys.stderr)
        sys.exit(130)


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Take `kill` as Ctrl-C, so that the running batch is saved."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _obey(typed: list[str]) -> None:
    flags, parser = parse(typed)
    loader, name, overrides = locate(flags)
    if flags.shell_completion:
        Hydra("jaxcd", loader).shell_completion(name, flags.overrides)
    elif flags.hydra_help:
        flags.overrides = []
        Hydra("jaxcd", loader).hydra_help(name, parser, flags)
    elif flags.help or flags.cfg or flags.info:
        with notices.unless_refused():
            show(Command(loader, name, overrides), flags, parser)
        if flags.help:
            parser.exit()
    else:
        with notices.unless_refused():
            command = Command(loader, name, overrides)
            jobs = command.jobs(multirun=flags.multirun)
        with _calling_back(command):
            launch.run_jobs(jobs)


@contextlib.contextmanager
def _calling_back(command: Command) -> Iterator[None]:
    if not command.has_callbacks:
        yield
        return
    callbacks = Callbacks(command.hydra_config)
    callbacks.on_multirun_start(config=command.hydra_config, config_name=command.name)
    yield
    callbacks.on_multirun_end(config=command.hydra_config, config_name=command.name)


def _explain(error: Exception) -> str:
    if isinstance(error, OSError):
        hint = " and ".join(["free it", *getattr(error, "__notes__", ())])
        return f"{error.filename or 'the output'}: {error.strerror}; {hint}, or set another out"
    return str(error) if isinstance(error, InputError) else first_line(error)
