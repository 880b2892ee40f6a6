"""One sweep at a time in a folder.

The lock is the operating system's, so it goes with its process however that ends.
"""

import contextlib
import os
import platform
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from jaxcd.errors import InputError

if sys.platform != "win32":
    import fcntl

_LOCK = ".lock"


@contextlib.contextmanager
def owning(folder: Path) -> Iterator[None]:
    """Keep other sweeps out of the folder, while this one's workers may join."""
    with (folder / _LOCK).open("a+") as file:
        if _lock(file, folder, alone=True):
            file.truncate(0)
            file.write(f"process {os.getpid()} on {platform.node()}")
            file.flush()
            _lock(file, folder, alone=False)
        else:
            warnings.warn(f"{folder} cannot be locked: start no second sweep in it", stacklevel=1)
        yield


@contextlib.contextmanager
def joining(folder: Path) -> Iterator[None]:
    """Hold the folder as a worker, which may outlive the process that started it."""
    with (folder / _LOCK).open("a+") as file:
        _lock(file, folder, alone=False, wait=True)
        yield


def require_idle(folder: Path) -> None:
    if (folder / _LOCK).is_file():
        with (folder / _LOCK).open("a+") as file:
            _lock(file, folder, alone=True)


def _lock(file: IO[str], folder: Path, *, alone: bool, wait: bool = False) -> bool:
    """False if the system has no locks."""
    if sys.platform == "win32":
        return False
    try:
        fcntl.flock(file, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | (not wait) * fcntl.LOCK_NB)
    except BlockingIOError:
        file.seek(0)
        owner = file.read() or "another process"
        raise InputError(
            f"{folder} is in use by {owner} or its workers: wait for them, or name another out"
        ) from None
    except OSError:
        return False
    return True
