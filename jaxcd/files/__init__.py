"""Opening users' files."""

from jaxcd.files.reading import PathLike, read_bytes, reading

__all__ = ["PathLike", "read_bytes", "reading"]
