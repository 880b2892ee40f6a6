"""The released helpers for opening users' files. The readers are in `jaxcd.io`."""

from jaxcd.io.files import read_file
from jaxcd.io.messages import PathLike, reading

__all__ = ["PathLike", "read_bytes", "reading"]


def read_bytes(path: PathLike) -> bytes:
    """Returns a file's content, unpacked from gzip, bzip2, xz or a zip archive of one file."""
    return read_file(path)[0]
