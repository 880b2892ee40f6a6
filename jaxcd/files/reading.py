"""Reading a file, with any failure or notice reported in one line that names it."""

import contextlib
import functools
import importlib
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, SupportsInt

from jaxcd import limits
from jaxcd.errors import ArgumentError, InputError, InputNotice

PathLike = str | os.PathLike[str]
# What a reader dropped, ignored or assumed.
Notes = list[str]

_COMPRESSIONS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d(1AY&SY|\x17rE8P)", "lzma": rb"\xfd7zXZ\0"}
_PACK_AGAIN = "download or save the file again, or unpack it"
# What an archive holds beside its one file.
_CLUTTER = re.compile(r"(^|/)(__MACOSX/|\.[^./]|(Thumbs\.db|desktop\.ini)$)|/$", re.IGNORECASE)
_PAPERS = re.compile(r"(^|/)(readme|licen[cs]e|citation)[^/]*$", re.IGNORECASE)
# The members that make a zip archive a format of its own.
_OWN_FORMAT = re.compile(r"[^/]*\.npy|\[Content_Types\]\.xml|mimetype")
_CHUNK = 2**22


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[Notes]:
    """Name the file in errors. Notes are issued only on success, so a refusal stays one line."""
    notes: Notes = []
    try:
        yield notes
    except ArgumentError:
        raise
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for note in notes:
        warnings.warn(f"{path}: {note}", InputNotice, stacklevel=4)


@contextlib.contextmanager
def parsing(format_name: str, hint: str) -> Iterator[None]:
    """Turn whatever a library's parser raises into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the parsers share no exception type
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"not valid {format_name} ({cause}): {hint}") from None


def read_bytes(path: PathLike) -> bytes:
    """The file's content, out of gzip, bzip2, xz or a zip archive of one file."""
    return read_file(path)[0]


def read_file(path: PathLike) -> tuple[bytes, str]:
    """What `read_bytes` gives, and its `extension`: in a zip archive, that of the file inside."""
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError("path", path, "must be the name of a file")
    try:
        with Path(path).expanduser().open("rb") as file:
            _require_size(os.fstat(file.fileno()).st_size)
            content = _read_stream(file)
    except OSError as error:
        raise ArgumentError("path", path, f"{error.strerror}; check the path") from None
    except RuntimeError:
        raise ArgumentError("path", path, "no such home folder; check the path") from None
    packed = len(content)
    if content.startswith(b"PK\x03\x04") and extension(path) != ".npz":
        with parsing("zip data", _PACK_AGAIN), zipfile.ZipFile(io.BytesIO(content)) as archive:
            if member := _only_member(archive):
                path = member.filename
                content = _decompress(functools.partial(archive.open, member), packed)
    for module, magic in _COMPRESSIONS.items():
        if re.match(magic, content):
            with parsing(f"{module} data", _PACK_AGAIN):
                unpack = functools.partial(_open_packed, module, content)
                return _decompress(unpack, packed), extension(path)
    return content, extension(path)


def extension(path: PathLike) -> str:
    """The suffix in lower case, under that of any compression."""
    return Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", Path(path).name.lower())).suffix


def require_expansion(packed: int, unpacked: int) -> None:
    _require_size(unpacked)
    most = max(limits.SMALL_BYTES, limits.EXPANSION * packed)
    if unpacked > most:
        raise InputError(
            f"{packed:,} bytes decompress to more than the limit of {most:,}: "
            "if the file is sound, save it uncompressed"
        )


def counted(count: SupportsInt, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{int(count):,} {noun}s"


def quoted(text: Any) -> str:
    """A file's text as a message can show it: short, and with no control characters."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(values: Sequence[Any], most: int = 8) -> str:
    shown = [quoted(value) if isinstance(value, str) else str(value) for value in values[:most]]
    return ", ".join(shown + ["..."] * (len(values) > most))


def _require_size(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(f"holds more than the limit of {limits.FILE_BYTES:,} bytes: use a part")


def _read_stream(file: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(_CHUNK):  # a pipe does not tell its size
        content.write(chunk)
        _require_size(content.tell())
    return content.getvalue()


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo | None:
    """None for a workbook or NumPy's archive, which their own readers open."""
    if any(map(_OWN_FORMAT.fullmatch, archive.namelist())):
        return None
    members = [info for info in archive.infolist() if not _CLUTTER.search(info.filename)]
    members = [info for info in members if not _PAPERS.search(info.filename)] or members
    if len(members) != 1:
        names = listed([info.filename for info in members], 4) or "nothing"
        raise InputError(f"is a zip archive of {names}: unpack it, and name one file")
    if members[0].flag_bits & 1:
        raise InputError("is a zip archive with a password: unpack it, and name the file inside")
    if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # zipfile expands the other methods' blocks whole, before any limit can be checked.
        raise InputError("is a zip archive not packed by deflate: unpack it, and name the file")
    return members[0]


def _open_packed(module: str, content: bytes) -> IO[bytes]:
    return importlib.import_module(module).open(io.BytesIO(content))


def _decompress(unpack: Callable[[], IO[bytes]], packed: int) -> bytes:
    with unpack() as file:
        start = file.read(limits.SMALL_BYTES)
        size = len(start)
        while chunk := file.read(_CHUNK):  # measured first, so that a bomb is never held
            size += len(chunk)
            require_expansion(packed, size)
        if size == len(start):
            return start
        del start
        file.seek(0)
        return file.read(size)
