"""Opens NumPy, SciPy and MATLAB files. Sizes are checked first, and nothing is unpickled."""

import functools
import io
import math
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import IO, TYPE_CHECKING, TypeAlias

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.io.files import require_expansion
from jaxcd.io.messages import parsing, quoted

if TYPE_CHECKING:
    from scipy.sparse import csr_array, sparray

# SciPy is imported only where it is used, so these aliases are strings.
SparseMatrix: TypeAlias = "csr_array"
HostMatrix: TypeAlias = "np.ndarray | csr_array"
_Loaders = dict[str, Callable[[], HostMatrix]]
# The name of the one array in a file that gives it none.
UNNAMED = "array"

_HINTS = {
    "NPY": "save it with numpy.save",
    "NPZ": "save it with numpy.savez or scipy.sparse.save_npz",
    "MATLAB": "save it with save(path, '-v7')",
}
_MATLAB_HEADER, _MATLAB_COMPRESSED = 128, 15
_CHUNK = 2**12  # zlib expands it to 4 MiB at most


class NamedArrays(Mapping[str, HostMatrix]):
    """A file's arrays by name. NumPy's are loaded on request, so unused ones may be invalid."""

    def __init__(self, format_name: str, loaders: _Loaders) -> None:
        self._format_name, self._loaders = format_name, loaders

    def __getitem__(self, name: str) -> HostMatrix:
        load = self._loaders[name]
        with parsing(self._format_name, _HINTS[self._format_name]):
            return load()

    def __contains__(self, name: object) -> bool:
        return name in self._loaders

    def __iter__(self) -> Iterator[str]:
        return iter(self._loaders)

    def __len__(self) -> int:
        return len(self._loaders)


def array_format(content: bytes, suffix: str = "") -> str | None:
    """Returns "NPY", "NPZ" or "MATLAB" if the file is in that format, and otherwise None."""
    if content.startswith(b"\x93NUMPY"):
        return "NPY"
    if content.startswith(b"PK") and (suffix == ".npz" or b".npy" in content[:512]):
        return "NPZ"
    is_version_4 = suffix == ".mat" and re.match(rb"(?s).\0\0\0|\0\0[\x03\x04]", content)
    if is_version_4 or re.match(rb"(?s)MATLAB \d.{118}(IM|MI)", content):
        return "MATLAB"
    return None


def read_arrays(content: bytes, format_name: str) -> NamedArrays:
    """Returns the arrays of a file in the format that `array_format` detected.

    The one array of `numpy.save` or `scipy.sparse.save_npz` is called `UNNAMED`. The fields of a
    MATLAB struct are called as in `Problem.A`, and a cell array of texts is an array of `str`.
    """
    open_file = {"NPY": _open_npy, "NPZ": _open_npz, "MATLAB": _open_matlab}[format_name]
    with parsing(format_name, _HINTS[format_name]):
        return NamedArrays(format_name, open_file(content))


def base_name(name: str) -> str:
    """Returns an array's name in lower case, without the MATLAB struct that holds it."""
    return name.rpartition(".")[2].lower()


def _open_npy(content: bytes) -> _Loaders:
    return {UNNAMED: lambda: _load_npy(io.BytesIO(content), len(content), "the array")}


def _open_npz(content: bytes) -> _Loaders:
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = {
        info.filename.removesuffix(".npy"): info
        for info in archive.infolist()
        if not info.filename.startswith("__MACOSX")
    }
    loaded: dict[str, int] = {}

    def load(name: str) -> np.ndarray:
        loaded[name] = members[name].file_size
        require_expansion(len(content), sum(loaded.values()))
        with archive.open(members[name]) as file:
            return _load_npy(file, loaded[name], quoted(name))

    def load_sparse() -> HostMatrix:
        from scipy import sparse

        for name in members:  # SciPy checks no size
            load(name)
        return _checked_sparse(sparse.load_npz(io.BytesIO(content)))

    if {"format", "shape", "data"} <= members.keys():
        return {UNNAMED: load_sparse}
    return {name: functools.partial(load, name) for name in members}


def _load_npy(file: IO[bytes], size: int, name: str) -> np.ndarray:
    npy = np.lib.format
    is_short = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(
            f"{name} is pickled, and could run code: save numbers with astype(float), "
            "text with astype(str), and a sparse matrix with scipy.sparse.save_npz"
        )
    limits.require_within(math.prod(shape), limits.VALUES, f"values in {name}", "use a part")
    if math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"{name} is shorter than its shape {shape}: save it again")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _checked_sparse(matrix: "sparray") -> HostMatrix:
    from scipy import sparse

    side = max(matrix.shape)
    limits.require_within(side, limits.FEATURES, "rows or columns of a matrix", "use a part")
    if hasattr(matrix, "check_format"):  # SciPy's loops trust the indices
        matrix.check_format(full_check=True)
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()
    return matrix


def _open_matlab(content: bytes) -> _Loaders:
    from scipy.io import matlab

    version, _ = matlab.matfile_version(io.BytesIO(content))
    if version == 2:
        raise InputError(f"is a MATLAB 7.3 file, which is not read: {_HINTS['MATLAB']}")
    if version == 1:
        _require_matlab_expansion(content)
    with warnings.catch_warnings(action="ignore"):
        variables = matlab.loadmat(io.BytesIO(content), spmatrix=False)
    arrays: dict[str, HostMatrix] = {}
    for key, value in variables.items():
        if not key.startswith("__"):
            arrays.update(_plain_arrays(key, value))
    if not arrays:
        raise InputError("holds no matrix: save one, as table2array gives for a table")
    return {name: functools.partial(arrays.get, name) for name in arrays}


def _require_matlab_expansion(content: bytes) -> None:
    tag = struct.Struct("<II" if content[126:128] == b"IM" else ">II")
    start, size = _MATLAB_HEADER, 0
    while start + tag.size <= len(content):
        kind, length = tag.unpack_from(content, start)
        start, end = start + tag.size, start + tag.size + length
        if end > len(content):
            raise InputError("is cut short: save or download it again")
        if kind == _MATLAB_COMPRESSED:
            stream = zlib.decompressobj()
            for at in range(start, end, _CHUNK):
                size += len(stream.decompress(content[at : min(at + _CHUNK, end)]))
                require_expansion(len(content), size)
        start = end


def _plain_arrays(name: str, value: object) -> Iterator[tuple[str, HostMatrix]]:
    """Yields the arrays of numbers or text in a MATLAB variable, with their names."""
    from scipy import sparse

    if sparse.issparse(value):
        yield name, _checked_sparse(value)
    elif type(value) is not np.ndarray:  # an object or a function
        return
    elif value.dtype.names:
        for field in value.dtype.names if value.size == 1 else ():
            yield from _plain_arrays(f"{name}.{field}", value[field].item())
    elif not value.dtype.hasobject:
        limits.require_within(value.size, limits.VALUES, f"values in {quoted(name)}", "use a part")
        yield name, value
    elif all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in value.flat):
        yield name, np.array(["".join(cell.flat) for cell in value.flat], str).reshape(value.shape)
