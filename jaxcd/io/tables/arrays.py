"""Reads data from NumPy, SciPy and MATLAB files, as two arrays X and y or as one table."""

import numpy as np

from jaxcd.errors import ArgumentError, InputError
from jaxcd.io.arrays import HostMatrix, NamedArrays, base_name
from jaxcd.io.messages import Notes, listed, quoted
from jaxcd.io.tables.columns import COLUMN_OPTIONS, Column, ColumnSelection, TableOptions
from jaxcd.io.tables.frames import from_named_frame, from_sparse
from jaxcd.io.tables.table import TableData, TargetColumn
from jaxcd.io.tables.text_column import TextColumn

# These are the usual names of the arrays, in lower case and with the likeliest first.
_FEATURES = ("x", "data", "features", "arr_0", "a", "fea", "x_train", "xtrain", "train_x")
_TARGETS = (
    *("y", "target", "labels", "arr_1", "label", "targets", "b", "gnd"),
    *("y_train", "ytrain", "train_y"),
)
# A lone array with one of these names is more likely to lack a target than to end with one.
_NO_TABLES = ("x", "features", "a", "fea", "x_train", "xtrain", "train_x")
_HINT = "save both as X and y, with numpy.savez or scipy.io.savemat"


def read_array_file(arrays: NamedArrays, options: TableOptions, notes: Notes) -> TableData:
    if len(arrays) == 1:
        ((name, array),) = arrays.items()
        return _read_single(name, array, options, notes)
    options.refuse("separate arrays X and y", *COLUMN_OPTIONS)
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
        y = TextColumn.of(_decoded(y)).merge_cases(quoted(targets), "", notes).as_text()
    return TableData(X.astype(float), y, target=TargetColumn(quoted(targets)))


def _find_pair(arrays: NamedArrays, target: Column | None) -> tuple[str, str]:
    """Finds X and y by their usual names, or as the only matrix and the only vector that fits."""
    if target is not None and target not in list(arrays):
        raise ArgumentError("target", target, f"no such array; choose from {listed(list(arrays))}")
    targets = str(target) if target else _first_named(list(arrays), _TARGETS)
    others = [name for name in arrays if name != targets]
    features = _first_named(others, _FEATURES)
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
        raise InputError(f"holds {listed(list(arrays)) or 'nothing'}, not X and y: {_HINT}")
    return features, targets


def _first_named(names: list[str], usual: tuple[str, ...]) -> str | None:
    by_lower_case = {base_name(name): name for name in sorted(names, reverse=True)}
    return next((by_lower_case[name] for name in usual if name in by_lower_case), None)


def _is_vector(array: HostMatrix) -> bool:
    return array.ndim < 2 or (array.ndim == 2 and 1 in array.shape)


def _decoded(array: np.ndarray) -> np.ndarray:
    return np.char.decode(array, errors="backslashreplace") if array.dtype.kind == "S" else array


def _read_single(name: str, array: HostMatrix, options: TableOptions, notes: Notes) -> TableData:
    import pandas as pd

    fields = array.dtype.names
    if fields and array.ndim == 1 and all(array[field].ndim == 1 for field in fields):
        frame = pd.DataFrame({field: _decoded(array[field]).tolist() for field in fields})
        return from_named_frame(frame, options, notes)
    if array.ndim != 2 or array.shape[1] < 2 or array.dtype.kind not in "biufSU":
        raise InputError(
            f"holds a single array of shape {array.shape} and type {array.dtype}: give a table "
            f"of real numbers with the target as a column, or {_HINT}"
        )
    is_dense, names = isinstance(array, np.ndarray), [""] * array.shape[1]
    if options.target is None and (not is_dense or name.lower() in _NO_TABLES):
        what = quoted(name) if is_dense else "one sparse matrix"
        raise InputError(
            f"holds {what}, not X and y: set data.target=-1 if its last column is the target, "
            f"or else {_HINT if is_dense else 'save both with scipy.io.savemat or as LIBSVM'}"
        )
    if not is_dense:
        options.refuse("a sparse matrix", "categorical")
        return from_sparse(array, ColumnSelection(names, options, notes))
    cells = _decoded(array) if array.dtype.kind in "SU" else array.astype(float)
    return from_named_frame(pd.DataFrame(cells, columns=names), options, notes)
