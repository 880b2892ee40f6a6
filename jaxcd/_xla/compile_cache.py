"""Compiled programs, kept between commands.

JAX names a program by a digest of all that was traced, so a change to anyone's code is a new name.
"""

import contextlib
import hashlib
import os
import platform
import re
import stat
import warnings
from pathlib import Path

import jax
import platformdirs
from jax._src import compilation_cache

from jaxcd._atomic import replacing

MOST_BYTES = 2**28
_DIGEST_BYTES = hashlib.sha256().digest_size
_LEAST_FILE_BYTES = 4096
_CPU_INFO = Path("/proc/cpuinfo")


def configure(enabled: bool) -> None:
    """Only a process of our own may. A folder that JAX was already given is left as it is."""
    if not enabled:
        jax.config.update("jax_enable_compilation_cache", False)
    if not enabled or jax.config.values["jax_compilation_cache_dir"] or not (root := _root()):
        return
    # A private name. Should it go, JAX's own files take the place of ours.
    compilation_cache.get_file_cache = lambda path: (FileCache(Path(path)), path)  # type: ignore[assignment, return-value]
    jax.config.update("jax_compilation_cache_dir", str(root / _processor()))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def is_on() -> bool:
    values = jax.config.values
    return bool(values["jax_enable_compilation_cache"] and values["jax_compilation_cache_dir"])


class FileCache:
    """One processor's programs. JAX's own store never mends a cut file, and needs locks to shrink.

    It and its sibling folders hold `most_bytes` together. Whatever goes wrong is a miss.
    """

    def __init__(self, path: Path, most_bytes: int = MOST_BYTES) -> None:
        self._path, self._most_bytes = path, most_bytes
        self._room = 0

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
            self._room -= max(_DIGEST_BYTES + len(value), _LEAST_FILE_BYTES)
            if self._room < 0:
                self._room = self._most_bytes - self._shrink(0.75 * self._most_bytes)

    def _file(self, key: str) -> Path:
        return self._path / f"{hashlib.sha256(key.encode()).hexdigest()}.program"

    def _shrink(self, most_bytes: float) -> int:
        """Keep the files that were used last, and give their size."""
        files = []
        for path in self._path.parent.glob("*/*.program*"):  # with those that a kill left partial
            with contextlib.suppress(OSError):
                facts = path.stat()
                files.append((facts.st_mtime, max(facts.st_size, _LEAST_FILE_BYTES), path))
        kept = sum(size for _, size, _ in files)
        for _, size, path in sorted(files):
            if kept <= most_bytes:
                break
            path.unlink(missing_ok=True)
            kept -= size
        return kept


def _root() -> Path | None:
    """Whoever can write a program there can run it as us, so the folder must be ours alone."""
    base = os.environ.get("JAXCD_CACHE_DIR") or platformdirs.user_cache_path("jaxcd", False)
    root = Path(base).expanduser().absolute() / "programs"
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        facts = root.stat()
    except OSError:
        return None
    if os.name == "posix" and (
        facts.st_uid != os.getuid() or facts.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    ):
        hint = "chmod 700 it, set JAXCD_CACHE_DIR, or add compile_cache=false"
        warnings.warn(f"{root} is open to others, so no program is kept: {hint}", stacklevel=1)
        return None
    return root


def _processor() -> str:
    """Machines may share a home, and a program uses every instruction that its compiler saw."""
    try:
        with _CPU_INFO.open() as file:
            text = file.read(2**14)
    except OSError:
        text = ""
    lines = re.findall(r"^(?:model name|flags|Features|CPU part|cpu)\s*:.*", text, re.MULTILINE)
    described = platform.machine(), sorted(set(lines)) or platform.node()
    return hashlib.sha256(repr(described).encode()).hexdigest()[:16]
