"""Checking the numbers that a rule is built from."""

from jaxcd._arrays import Number
from jaxcd.errors import require_number


def checked_float(key: str, value: Number, **bounds: float) -> Number:
    """Returns the value as a float, or as an array of floats, if it is within the bounds."""
    require_number(key, value, **bounds)
    return value * 1.0


def optional_float(key: str, value: Number | None, **bounds: float) -> Number | None:
    """Acts as `checked_float`, but lets None pass."""
    return None if value is None else checked_float(key, value, **bounds)
