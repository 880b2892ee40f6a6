"""Opening users' files: compression, encodings, separators, and how numbers are spelled."""

from jaxcd.files.reading import PathLike, read_bytes, reading

__all__ = ["PathLike", "read_bytes", "reading"]
