"""Carries out a command, and reports bad input in one line."""

import atexit
import contextlib
import gc
import os
import shlex
import signal
import sys
from collections.abc import Iterator

from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from jaxcd.cli import launch
from jaxcd.cli.config import hydra_adapter
from jaxcd.cli.config.command import Command
from jaxcd.cli.flags import find_configs, parse_flags, show
from jaxcd.errors import InputError, first_line
from jaxcd.sweep import notices


def main() -> None:
    """Runs the command in `sys.argv`, or shows its config if a flag asks for that."""
    # Most objects here are modules, which live to the end: searching them for cycles is wasted.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises its errors, and prints none
    os.environ["JAXCD_COMMAND"] = shlex.join(["python", "-m", "jaxcd.run", *sys.argv[1:]])
    with _exit_on_error(), notices.printed(), contextlib.ExitStack() as stack:
        with contextlib.suppress(ValueError):  # only the main thread may handle signals
            # Treat `kill` as Ctrl-C, so that the running batch is saved.
            previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, previous)
        flags = parse_flags(sys.argv[1:])
        loader, name, overrides = find_configs(flags)
        if flags.shell_completion or flags.hydra_help:
            return hydra_adapter.print_for_flags(flags, loader, name, flags.overrides)
        with notices.unless_refused():
            command = Command(loader, name, overrides)
            if flags.help or flags.cfg or flags.info:
                return show(command, flags)
            jobs = command.jobs(multirun=flags.multirun)
        if any(key.startswith("hydra.callbacks") for key in command.hydra_settings):
            stack.enter_context(hydra_adapter.multirun_callbacks(command.hydra_config, name))
        return launch.run_jobs(jobs)


@contextlib.contextmanager
def _exit_on_error() -> Iterator[None]:
    """Exits without a traceback: with 1 if jobs failed, 2 for bad input, and 130 if interrupted."""
    try:
        yield
    except launch.JobsFailedError as error:
        print(*(f"error: {line}" for line in error.args), sep="\n", file=sys.stderr)
        sys.exit(1)
    except (InputError, HydraException, OmegaConfBaseException, OSError) as error:
        print("error:", " ".join(_explain(error).split()), file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt as stop:
        print("interrupted", *getattr(stop, "__notes__", ()), sep=": ", file=sys.stderr)
        sys.exit(130)


def _explain(error: Exception) -> str:
    if isinstance(error, OSError):
        hint = " and ".join(["free it", *getattr(error, "__notes__", ())])
        return f"{error.filename or 'the output'}: {error.strerror}; {hint}, or set another out"
    return str(error) if isinstance(error, InputError) else first_line(error)
