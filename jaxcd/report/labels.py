"""How settings and numbers are spelled in tables, figures and sentences."""

import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import PureWindowsPath
from typing import TypeGuard

from jaxcd.analysis.intervals import BLANK, Estimate
from jaxcd.problems.metrics import METRICS
from jaxcd.results.comparisons import Row
from jaxcd.results.records import UNNAMED, JobRecord

Formatter = Callable[[float], str]


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def describe(values: Mapping[str, object]) -> str:
    """Returns text such as "n=8, graph=ring", without the values that are None."""
    return ", ".join(f"{key}={shorten(each)}" for key, each in values.items() if each is not None)


def rule_label(job: JobRecord, name: str | None = None) -> str:
    """Returns the name of a job's rule, or another `name`, followed by the rule's swept options."""
    options = {key.removeprefix("rule."): value for key, value in job.rule_options.items()}
    name = job.rule if name is None else name
    return f"{name} ({describe(options)})" if options else name


def as_typed(value: object) -> str:
    """Spells a tuned value as it would be typed on the command line."""
    return "null" if value is None else str(value)


def key_of(knob: str) -> str:
    """Returns the command line's key for a knob."""
    return knob if knob == "initial_point" else f"rule.{knob}"


def heading(name: str) -> str:
    """Returns the name of a cost or a metric as capitalised words, such as "Test loss"."""
    return name.replace("_", " ").capitalize()


def shorten(value: object, width: int = 32) -> str:
    """Returns a value as text. A long one, such as a path, keeps its end."""
    text = "" if value is None else str(value)
    return text if len(text) <= width else "…" + text[1 - width :]


def number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:#.3g}".rstrip(".")


def runs(count: int) -> str:
    return "1 run" if count == 1 else f"{count:,} runs"


def metric_formatter(metric: str) -> Formatter:
    """Returns the function that spells the values of a metric."""
    if METRICS[metric].is_fraction:
        return "{:.2%}".format
    if METRICS[metric].scale == "log":
        return "{:.1e}".format
    return lambda value: f"{value:#.4g}".rstrip(".")


def points(fraction: float) -> str:
    """Spells a difference of two fractions in percentage points."""
    return f"{round(100 * fraction, 2) + 0:.2f}"


def cost(value: float) -> str:
    whole = value >= 100 or float(value).is_integer()
    return f"{value:,.0f}" if whole and value < 1e12 else f"{value:.3g}"


def estimate(row: Row, name: str) -> Estimate:
    """Returns a column of the summary, with its bounds."""
    return Estimate(*(row.get(name + suffix, math.nan) for suffix in ("", "_low", "_high")))


def rate(row: Row) -> Estimate:
    """Returns a setting's rate, which is blank unless its curves have settled."""
    return estimate(row, "rate") if row.get("settled") else BLANK


def bounds(estimate: Estimate, spell: Formatter = number) -> str:
    """Returns an interval to follow its value, as in " [3.45, 3.58]", if there is one."""
    _, low, high = estimate
    return f" [{spell(low)}, {spell(high)}]" if low < high else ""


def at_least(ratio: float, give_up: float | None = None) -> str:
    """Spells a lower bound, rounded down. For runs that were stopped at `give_up`, it is that."""
    if give_up and ratio >= give_up * (1 - 1e-9):
        return f"{give_up:g}"
    unit = 10.0 ** (math.floor(math.log10(ratio)) - 1) if ratio > 0 else 1
    return f"{math.floor(ratio / unit) * unit:g}"


def listed(words: Iterable[str]) -> str:
    """Returns "a, b and c", with each word once."""
    unique = list(dict.fromkeys(words))
    return " and ".join(filter(None, [", ".join(unique[:-1]), *unique[-1:]]))


def source(job: JobRecord, group: str) -> str:
    """Returns the name of a job's rule, problem, graph or data, or else of the file that it reads.

    Synthetic data, and an object that a Python caller did not name, give an empty string.
    """
    if path := job.setting.get(f"{group}.path"):
        return shorten(PureWindowsPath(str(path)).name)  # which takes either kind of slash
    name = getattr(job, group, job.setting.get(group, ""))
    return "" if name in ("synthetic", UNNAMED) else name


def call_of(arguments: Mapping[str, object]) -> str:
    """Returns the command of a sweep that was run from Python."""
    return f"jaxcd.compare({', '.join(['...', *(f'{k}={v!r}' for k, v in arguments.items())])})"
