"""Keeps compiled programs on disk between commands.

JAX names a program by a digest of all that was traced, so any change of code gives a new name.
This is the only module that uses `jax._src`. It does so only when the cache is turned on, and it
works without.
"""

import contextlib
import hashlib
import os
import platform
import re
import warnings
from pathlib import Path

import jax
import platformdirs

from jaxcd._atomic import replacing

MAX_BYTES = 2**28
_DIGEST_BYTES = hashlib.sha256().digest_size
_MIN_FILE_BYTES = 4096
_CPU_INFO = Path("/proc/cpuinfo")


def configure(enabled: bool) -> None:
    """Turns the cache on or off. If JAX was already given a folder, it keeps that folder.

    This changes JAX's settings, so call it only in a process that jaxcd owns.
    """
    if not enabled:
        jax.config.update("jax_enable_compilation_cache", False)
    if not enabled or jax.config.values["jax_compilation_cache_dir"] or not (root := _root()):
        return
    with contextlib.suppress(ImportError):  # without this hook, JAX writes files of its own there
        from jax._src import compilation_cache

        compilation_cache.get_file_cache = lambda path: (ProgramCache(Path(path)), path)  # type: ignore[assignment, return-value]
    jax.config.update("jax_compilation_cache_dir", str(root / _processor()))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def is_on() -> bool:
    """Returns whether JAX keeps compiled programs on disk in this process."""
    values = jax.config.values
    return bool(values["jax_enable_compilation_cache"] and values["jax_compilation_cache_dir"])


class ProgramCache:
    """Stores one processor's programs, in place of JAX's own store.

    JAX's store never repairs a truncated file, and needs locks to shrink. This folder and its
    siblings together hold at most `max_bytes`. Any failure counts as a cache miss.
    """

    def __init__(self, path: Path, max_bytes: int = MAX_BYTES) -> None:
        self._path, self._max_bytes = path, max_bytes
        self._free_bytes = 0

    def get(self, key: str) -> bytes | None:
        try:
            stored = self._file(key).read_bytes()
        except OSError:
            return None
        with contextlib.suppress(OSError):
            os.utime(self._file(key))
        digest, program = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        return program if hashlib.sha256(program).digest() == digest else None

    def put(self, key: str, value: bytes) -> None:
        with contextlib.suppress(OSError):
            with replacing(self._file(key)) as file:
                file.write(hashlib.sha256(value).digest() + value)
            self._free_bytes -= max(_DIGEST_BYTES + len(value), _MIN_FILE_BYTES)
            if self._free_bytes < 0:
                self._free_bytes = self._max_bytes - self._shrink(0.75 * self._max_bytes)

    def _file(self, key: str) -> Path:
        return self._path / f"{hashlib.sha256(key.encode()).hexdigest()}.program"

    def _shrink(self, max_bytes: float) -> int:
        """Deletes the least recently used files, and returns the size of those that remain."""
        files = []
        for path in self._path.parent.glob("*/*.program*"):  # with those that a kill left partial
            with contextlib.suppress(OSError):
                status = path.stat()
                files.append((status.st_mtime, max(status.st_size, _MIN_FILE_BYTES), path))
        kept = sum(size for _, size, _ in files)
        for _, size, path in sorted(files):
            if kept <= max_bytes:
                break
            path.unlink(missing_ok=True)
            kept -= size
        return kept


def _root() -> Path | None:
    """Returns the cache's folder, or None if it cannot be made or is open to other users.

    Whoever can write a program into the folder can run code as this user.
    """
    base = os.environ.get("JAXCD_CACHE_DIR") or platformdirs.user_cache_path("jaxcd", False)
    root = Path(base).expanduser().absolute() / "programs"
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = root.stat()
    except OSError:
        return None
    if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o077):
        hint = "chmod 700 it, set JAXCD_CACHE_DIR, or add compile_cache=false"
        warnings.warn(f"{root} is open to others, so no program is kept: {hint}", stacklevel=1)
        return None
    return root


def _processor() -> str:
    """Returns a digest of the processor's model and instruction sets.

    Machines may share a home folder, and a program uses every instruction that its compiler saw.
    """
    text = ""
    with contextlib.suppress(OSError), _CPU_INFO.open() as file:
        text = file.read(2**14)
    lines = re.findall(r"^(?:model name|flags|Features|CPU part|cpu)\s*:.*", text, re.MULTILINE)
    described = platform.machine(), sorted(set(lines)) or platform.node()
    return hashlib.sha256(repr(described).encode()).hexdigest()[:16]
