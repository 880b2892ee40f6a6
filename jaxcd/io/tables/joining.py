"""Appends a file of test rows to the training rows, matching their columns."""

import numpy as np

from jaxcd.errors import InputError
from jaxcd.io.arrays import HostMatrix
from jaxcd.io.messages import Notes, counted, listed, quoted
from jaxcd.io.tables.table import TableData, classes_of


def append_test_rows(
    train: TableData, test: TableData, has_classes: bool, notes: Notes
) -> TableData:
    """Returns the rows of both files, in the training file's columns and categories."""
    from scipy import sparse

    if train.target.title != test.target.title and train.names and test.names:
        raise InputError(
            f"its target is {test.target.title} and the training file's {train.target.title}: "
            "give both the same header, or set data.target"
        )
    known = set(classes_of(train.y))
    is_text = {each.y.dtype.kind not in "biuf" for each in (train, test)}
    unknown = [label for label in classes_of(test.y) if label not in known]
    if unknown and (has_classes or len(is_text) > 1):
        raise InputError(
            f"its target has {listed(unknown, 3)}, which no training row has: "
            "spell the labels alike, or drop those rows"
        )
    if train.first_index is not None and test.first_index is not None:
        rows = _by_index(train, test, notes)
    elif train.names and test.names:
        rows = _by_name(train, test)
    elif train.X.shape[1] != test.X.shape[1] or train.categories or test.categories:
        raise InputError(
            f"its {counted(test.X.shape[1], 'feature')} do not match the training file's "
            f"{train.X.shape[1]:,}: save both in one format, with the same columns"
        )
    else:
        rows = test.X
    if sparse.issparse(train.X):
        X = sparse.vstack([train.X, sparse.csr_array(rows)], format="csr")
    else:
        X = np.vstack([train.X, rows if isinstance(rows, np.ndarray) else rows.toarray()])
    return train._replace(X=X, y=np.concatenate([train.y, test.y]), lines=None)


def _by_index(train: TableData, test: TableData, notes: Notes) -> HostMatrix:
    """Returns the test rows of a LIBSVM file in the training file's columns.

    Such a file is as wide as its largest index, and counts from 0 only if it uses index 0.
    """
    from scipy import sparse

    entries, width = sparse.coo_array(test.X), train.X.shape[1]
    columns = entries.col + (test.first_index or 0) - (train.first_index or 0)
    kept = (columns >= 0) & (columns < width)
    if unseen := len(np.unique(columns[~kept])):
        notes.append(f"ignored {counted(unseen, 'feature')} that no training row has")
    places = entries.row[kept], columns[kept]
    return sparse.csr_array((entries.data[kept], places), (test.X.shape[0], width))


def _by_name(train: TableData, test: TableData) -> np.ndarray:
    """Returns the test rows in the training file's columns. New categories get an unused index."""
    if train.names != test.names and len(set(train.names)) < len(train.names):
        raise InputError("its columns differ from the training file's: give both the same header")
    if lacking := [name for name in train.names if name not in test.names]:
        raise InputError(
            f"it has no usable column {listed(lacking, 3)}, which the training file has: "
            "give both the same header, or leave it out with data.ignore"
        )
    same = train.names == test.names
    sources = [at if same else test.names.index(name) for at, name in enumerate(train.names)]
    X = test.X[:, sources]
    for place, source in enumerate(sources):
        if (place in train.categories) != (source in test.categories):
            raise InputError(
                f"{quoted(train.names[place])} is text in one of the two files and numbers in the "
                "other: name it in data.categorical"
            )
        if texts := train.categories.get(place):
            codes = {text.casefold(): code for code, text in enumerate(texts)}
            # Texts that differ only in case may have been made one in either file.
            codes = codes if len(codes) == len(texts) else {}
            codes |= {text: code for code, text in enumerate(texts)}
            own = test.categories[source]
            recoded = np.array([codes.get(t, codes.get(t.casefold(), len(texts))) for t in own])
            present = np.isfinite(X[:, place])
            X[present, place] = recoded[X[present, place].astype(int)]
    return X
