"""Locks a folder, so that only one sweep runs in it at a time.

The lock is the operating system's, so it is released however its process ends.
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
    """Keeps other sweeps out of the folder, while this one's workers may join."""
    with (folder / _LOCK).open("a+") as file:
        if _lock(file, folder, exclusive=True):
            file.truncate(0)
            file.write(f"process {os.getpid()} on {platform.node()}")
            file.flush()
            _lock(file, folder, exclusive=False)
        else:
            warnings.warn(f"{folder} cannot be locked: start no second sweep in it", stacklevel=1)
        yield


@contextlib.contextmanager
def joining(folder: Path) -> Iterator[None]:
    """Holds the folder as a worker, which may outlive the process that started it."""
    with (folder / _LOCK).open("a+") as file:
        _lock(file, folder, exclusive=False, wait=True)
        yield


def require_idle(folder: Path) -> None:
    """Refuses a folder that a sweep or one of its workers holds."""
    if (folder / _LOCK).is_file():
        with (folder / _LOCK).open("a+") as file:
            _lock(file, folder, exclusive=True)


def _lock(file: IO[str], folder: Path, *, exclusive: bool, wait: bool = False) -> bool:
    """Takes the lock, or raises `InputError` if it is held. Returns False if there are no locks."""
    if sys.platform == "win32":
        return False
    mode = fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH
    try:
        fcntl.flock(file, mode if wait else mode | fcntl.LOCK_NB)
    except BlockingIOError:
        file.seek(0)
        owner = file.read() or "another process"
        raise InputError(
            f"{folder} is in use by {owner} or its workers: wait for them, or name another out"
        ) from None
    except OSError:
        return False
    return True
