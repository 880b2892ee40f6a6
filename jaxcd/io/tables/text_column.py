"""Decides whether a column of cells holds numbers or categories."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxcd.errors import InputError
from jaxcd.io.cells import MISSING, is_blank, is_number, resembles_number, to_number
from jaxcd.io.messages import Notes, quoted
from jaxcd.io.tables.table import row_name

# If more single letters than this occur in both cases, the case is taken to be meant.
_MAX_LETTERS = 2


class TextColumn(NamedTuple):
    """A column as its distinct, trimmed texts in order, and each row's index into them."""

    texts: list[str]
    codes: np.ndarray

    @classmethod
    def of(cls, values: Iterable[object]) -> "TextColumn":
        import pandas as pd

        codes, distinct = pd.factorize(np.asarray(values, object))
        # pandas gives missing values the code -1, which finds the blank at the end.
        trimmed = np.array([*(str(value).strip() for value in distinct), ""], object)
        texts, places = np.unique(trimmed, return_inverse=True)
        return cls(texts.tolist(), places[codes])

    def as_text(self) -> np.ndarray:
        """Returns each row's text, or None where it is missing."""
        return np.array([None if text in MISSING else text for text in self.texts])[self.codes]

    def as_categories(self) -> np.ndarray:
        """Returns each row's index into `texts`, or NaN where it is missing."""
        return np.where(np.isin(self.texts, MISSING)[self.codes], np.nan, self.codes)

    def merge_cases(self, what: str, hint: str, notes: Notes) -> "TextColumn":
        """Lowers the case if some texts differ only in case, unless just one would be left."""
        groups: dict[str, list[str]] = {}
        for text in self.texts:
            if text not in MISSING:
                groups.setdefault(text.casefold(), []).append(text)
        alike = [group for group in groups.values() if len(group) > 1]
        if not alike or sum(len(group[0]) == 1 for group in alike) > _MAX_LETTERS:
            return self
        pair = f"{quoted(alike[0][0])} and {quoted(alike[0][1])} in {what}"
        if len(groups) == 1:
            notes.append(f"kept {pair} apart, though they differ only in case")
            return self
        notes.append(f"read texts that differ only in case as one, such as {pair}{hint}")
        folded = self.of([None if text in MISSING else text.casefold() for text in self.texts])
        return TextColumn(folded.texts, folded.codes[self.codes])

    def as_numbers(
        self, decimal: str | None, lines: np.ndarray | None, what: str, hint: str
    ) -> np.ndarray | None:
        """Returns the numbers, or None for a column of text.

        Text among numbers is refused, since it is more likely a mistake than a category.

        A `decimal` of None means that the file has not shown its decimal mark.
        """
        mark = decimal or "."
        values = [np.nan if is_blank(text) else to_number(text, mark) for text in self.texts]
        is_unread = np.array([value is None for value in values])
        if decimal is None:
            is_unread |= ["," in text for text in self.texts]
        if not (unread := is_unread[self.codes]).any():
            return np.array(values, float)[self.codes]
        counts = np.bincount(self.codes, minlength=len(self.texts))
        numbers = counts[[resembles_number(text) for text in self.texts]].sum()
        if 2 * numbers < counts[[not is_blank(text) for text in self.texts]].sum():
            return None
        row = int(unread.argmax())
        text = self.texts[self.codes[row]]
        if is_number(text) and hint and lines is not None:
            hint = ", or set data.decimal=point or comma"
        raise InputError(
            f"{row_name(lines, row)} has {quoted(text)} among the numbers of {what}: "
            f"write a plain number{hint}"
        )
