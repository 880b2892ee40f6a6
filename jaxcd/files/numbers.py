"""Numbers and missing values, as people and spreadsheets spell them."""

import math
import re
import unicodedata

# Missing in any column.
MISSING = (
    *("", "?", "NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NAN", "NULL", "null"),
    *("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"),
)
# Missing among numbers, but a category among words.
_BLANKS = {*map(str.lower, MISSING), "na", "none", "-", "--", "–", "—", ".", "-nan"}
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_DRESSED = re.compile(r"[-+(<>~$€£¥ ]*\d[\d.,' ]*[-)%$€£¥ ]*")


def _spelling(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{grouping}' ]\d{{3}})+|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def to_number(text: str, decimal: str = ".") -> float | None:
    """The number that trimmed text spells with this decimal mark, if it spells one.

    >>> to_number("−1.234,5", ","), to_number("12,5", ".")
    (-1234.5, None)
    """
    if not text.isascii():
        if any(unicodedata.category(letter) == "No" for letter in text):  # 10² is not 102
            return None
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    if _SPELLINGS[decimal].fullmatch(text):
        grouping = "," if decimal == "." else "."
        digits = text.replace(grouping, "").replace(" ", "").replace("'", "")
        return float(digits.replace(",", "."))
    return math.inf if _INFINITE.fullmatch(text) else None


def is_number(text: str) -> bool:
    """Whether it is one with either decimal mark."""
    return to_number(text, ".") is not None or to_number(text, ",") is not None


def resembles_number(text: str) -> bool:
    """Also true of 12%, $5 and (3.5), which must not pass for categories."""
    return is_number(text) or bool(_DRESSED.fullmatch(text))


def is_blank(text: str) -> bool:
    """Whether it stands for a missing number."""
    return text.lower() in _BLANKS
