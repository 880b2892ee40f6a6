"""NumPy's, SciPy's and MATLAB's files: features and targets as two arrays, or one table."""

from typing import Any

import numpy as np

from jaxcd.data.dataset import Target
from jaxcd.data.formats.columns import Cells
from jaxcd.data.formats.frames import read_named, read_sparse
from jaxcd.data.formats.raw import Raw
from jaxcd.data.formats.roles import TableOptions, assign_roles, refuse_unused
from jaxcd.errors import ArgumentError, InputError
from jaxcd.files.arrays import Array, Arrays
from jaxcd.files.reading import Notes, listed, quoted

# In lower case, and the likeliest first.
_FEATURES = ("x", "data", "features", "arr_0", "a", "fea", "x_train", "xtrain", "train_x")
_TARGETS = (
    *("y", "target", "labels", "arr_1", "label", "targets", "b", "gnd"),
    *("y_train", "ytrain", "train_y"),
)
# Alone in a file, these are likelier to lack a target than to end with one.
_NO_TABLES = ("x", "features", "a", "fea", "x_train", "xtrain", "train_x")
_CURE = "save both as X and y, with numpy.savez or scipy.io.savemat"


def read_array_file(arrays: Arrays, options: TableOptions, notes: Notes) -> Raw:
    if len(arrays) == 1:
        ((name, array),) = arrays.items()
        return _read_single(name, array, options, notes)
    refuse_unused("separate arrays X and y", options._replace(target=None)._asdict())
    features, targets = _find_pair(arrays, options.target)
    if others := [name for name in arrays if name not in (features, targets)]:
        notes.append(f"ignored the arrays {listed(others)}")
    X, y = arrays[features], arrays[targets]
    if _is_vector(y):
        y = (y if isinstance(y, np.ndarray) else y.toarray()).ravel()
    X = X.reshape(-1, 1) if X.ndim == 1 or X.shape == (1, *y.shape) != (1, 1) else X
    if X.ndim == 2 and X.shape[:1] != y.shape == X.shape[1:]:
        notes.append(f"read each column of {quoted(features)} as a row, to match the targets")
        X = X.T if isinstance(X, np.ndarray) else X.T.tocsr()
    if X.ndim != 2 or y.shape != X.shape[:1] or 0 in X.shape:
        raise InputError(
            f"features of shape {X.shape}, targets of {y.shape}: give (rows, d) and (rows,)"
        )
    if X.dtype.kind not in "biuf" or y.dtype.kind not in "biufSU":
        raise InputError(f"features of type {X.dtype}, targets of {y.dtype}: give real numbers")
    if y.dtype.kind in "SU":
        y = Cells.of(_decoded(y)).in_one_case(quoted(targets), "", notes).as_text()
    return Raw(X.astype(float), y, target=Target(quoted(targets)))


def _find_pair(arrays: Arrays, target: Any) -> tuple[str, str]:
    """By their usual names, or else as the only matrix and the only vector that fits it."""
    if target is not None and target not in list(arrays):
        raise ArgumentError("target", target, f"no such array; choose from {listed(list(arrays))}")
    targets = target or _named(list(arrays), _TARGETS)
    others = [name for name in arrays if name != targets]
    features = _named(others, _FEATURES)
    if features is None:
        matrices = [name for name in others if not _is_vector(arrays[name])]
        features = matrices[0] if len(matrices) == 1 else None
    if features is not None and targets is None:
        shape = arrays[features].shape
        vectors = [name for name in others if name != features and _is_vector(arrays[name])]
        fitting = [name for name in vectors if max(arrays[name].shape, default=1) in shape[:1]]
        if len(fitting) > 1:
            raise InputError(f"any of {listed(fitting)} could be the target: set data.target")
        targets = next(iter(fitting), None)
    if features is None or targets is None:
        raise InputError(f"holds {listed(list(arrays)) or 'nothing'}, not X and y: {_CURE}")
    return features, targets


def _named(names: list[str], usual: tuple[str, ...]) -> str | None:
    spelled = {name.rpartition(".")[2].lower(): name for name in sorted(names, reverse=True)}
    return next((spelled[name] for name in usual if name in spelled), None)


def _is_vector(array: Array) -> bool:
    return array.ndim < 2 or (array.ndim == 2 and 1 in array.shape)


def _decoded(array: np.ndarray) -> np.ndarray:
    return np.char.decode(array, errors="backslashreplace") if array.dtype.kind == "S" else array


def _read_single(name: str, array: Array, options: TableOptions, notes: Notes) -> Raw:
    import pandas as pd

    fields = array.dtype.names
    if fields and array.ndim == 1 and all(array[field].ndim == 1 for field in fields):
        cells = pd.DataFrame({field: _decoded(array[field]).tolist() for field in fields})
        return read_named(cells, list(fields), options, notes)
    if array.ndim != 2 or array.shape[1] < 2 or array.dtype.kind not in "biufSU":
        raise InputError(
            f"holds a single array of shape {array.shape} and type {array.dtype}: give a table "
            f"of real numbers with the target as a column, or {_CURE}"
        )
    is_dense, names = isinstance(array, np.ndarray), [""] * array.shape[1]
    if options.target is None and (not is_dense or name.lower() in _NO_TABLES):
        what = quoted(name) if is_dense else "one sparse matrix"
        raise InputError(
            f"holds {what}, not X and y: set data.target=-1 if its last column is the target, "
            f"or else {_CURE if is_dense else 'save both with scipy.io.savemat or as LIBSVM'}"
        )
    if not is_dense:
        refuse_unused("a sparse matrix", {"categorical": options.categorical})
        return read_sparse(array, None, assign_roles(names, options, notes), None, False)
    cells = pd.DataFrame(_decoded(array) if array.dtype.kind in "SU" else array.astype(float))
    return read_named(cells, names, options, notes)
