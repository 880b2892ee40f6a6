"""The words and numbers that name settings in tables and figures."""

import math
from collections.abc import Mapping
from typing import Any

from jaxcd.results.tables import Job, rule_options


def describe(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key}={shorten(value)}" for key, value in values.items() if value is not None
    )


def rule_label(job: Job) -> str:
    options = {key.removeprefix("rule."): value for key, value in rule_options(job).items()}
    return f"{job['rule']} ({describe(options)})" if options else job["rule"]


def shorten(value: Any, width: int = 32) -> str:
    """A value as text. A long one, such as a path, keeps its end."""
    text = "" if value is None else str(value)
    return text if len(text) <= width else "…" + text[1 - width :]


def number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:#.3g}".rstrip(".")


def interval(row: Mapping[str, Any], name: str) -> str:
    """A column with its bounds if it has any, as in 3.51 [3.45, 3.58]."""
    value, low, high = (row.get(name + suffix, math.nan) for suffix in ("", "_low", "_high"))
    return number(value) + (f" [{number(low)}, {number(high)}]" if low < high else "")
