"""Reads a file's bytes and decompresses them, within the size limits."""

import importlib
import io
import os
import re
import zipfile
from pathlib import Path
from typing import IO

from jaxcd import limits
from jaxcd.errors import ArgumentError, InputError
from jaxcd.io.messages import PathLike, listed, parsing

_COMPRESSIONS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d(1AY&SY|\x17rE8P)", "lzma": rb"\xfd7zXZ\0"}
_PACK_AGAIN = "download or save the file again, or unpack it"
# These members of an archive are ignored in the search for its one file.
_CLUTTER = re.compile(r"(^|/)(__MACOSX/|\.[^./]|(Thumbs\.db|desktop\.ini)$)|/$", re.IGNORECASE)
_DOCUMENTS = re.compile(r"(^|/)(readme|licen[cs]e|citation)[^/]*$", re.IGNORECASE)
# The members that make a zip archive a format of its own.
_OWN_FORMAT = re.compile(r"[^/]*\.npy|\[Content_Types\]\.xml|mimetype")
_CHUNK = 2**22


def read_file(path: PathLike) -> tuple[bytes, str]:
    """Returns a file's content and its `extension`.

    The content is unpacked from gzip, bzip2, xz or a zip archive of one file. For a zip archive,
    the extension is that of the file inside.
    """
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
                content = _decompress(archive.open(member), packed)
    for module, magic in _COMPRESSIONS.items():
        if re.match(magic, content):
            with parsing(f"{module} data", _PACK_AGAIN):
                unpack = importlib.import_module(module).open
                return _decompress(unpack(io.BytesIO(content)), packed), extension(path)
    return content, extension(path)


def extension(path: PathLike) -> str:
    """Returns the file's suffix in lower case, ignoring a suffix of compression such as `.gz`."""
    return Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", Path(path).name.lower())).suffix


def require_expansion(packed: int, unpacked: int) -> None:
    """Refuses data that grows too much in decompression. Both sizes are in bytes."""
    _require_size(unpacked)
    most = max(limits.SMALL_BYTES, limits.EXPANSION * packed)
    if unpacked > most:
        raise InputError(
            f"{packed:,} bytes decompress to more than the limit of {most:,}: "
            "if the file is sound, save it uncompressed"
        )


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
    """Returns the archive's one file, or None for a workbook or `.npz`, which stay packed."""
    if any(map(_OWN_FORMAT.fullmatch, archive.namelist())):
        return None
    members = [info for info in archive.infolist() if not _CLUTTER.search(info.filename)]
    members = [info for info in members if not _DOCUMENTS.search(info.filename)] or members
    if len(members) != 1:
        names = listed([info.filename for info in members], 4) or "nothing"
        raise InputError(f"is a zip archive of {names}: unpack it, and name one file")
    if members[0].flag_bits & 1:
        raise InputError("is a zip archive with a password: unpack it, and name the file inside")
    if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # zipfile expands the other methods' blocks whole, before any limit can be checked.
        raise InputError("is a zip archive not packed by deflate: unpack it, and name the file")
    return members[0]


def _decompress(file: IO[bytes], packed: int) -> bytes:
    with file:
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
