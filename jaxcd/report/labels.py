"""The words and numbers that name settings in tables and figures."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import PureWindowsPath
from typing import Any

from jaxcd.analysis.intervals import BLANK, Estimate
from jaxcd.results.tables import UNNAMED, Job, rule_options


def describe(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key}={shorten(value)}" for key, value in values.items() if value is not None
    )


def rule_label(job: Job) -> str:
    options = {key.removeprefix("rule."): value for key, value in rule_options(job).items()}
    return f"{job['rule']} ({describe(options)})" if options else job["rule"]


def chosen(knobs: Mapping[str, Any]) -> str:
    """Spells tuned values as they would be typed."""
    return describe({name: "null" if value is None else value for name, value in knobs.items()})


def key_of(knob: str) -> str:
    """Returns the command line's key for a knob."""
    return knob if knob == "initial_point" else f"rule.{knob}"


def shorten(value: Any, width: int = 32) -> str:
    """A value as text. A long one, such as a path, keeps its end."""
    text = "" if value is None else str(value)
    return text if len(text) <= width else "…" + text[1 - width :]


def number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:#.3g}".rstrip(".")


def runs(count: int) -> str:
    return f"{count:,} run{'s' * (count != 1)}"


def precise(value: float) -> str:
    return f"{value:#.4g}".rstrip(".")


def percent(share: float) -> str:
    return f"{share:.2%}"


def points(share: float) -> str:
    """A difference of two percentages."""
    return f"{round(100 * share, 2) + 0:.2f}"


def sentence(prefix: str, text: str) -> str:
    """Text after its prefix, or with a capital unless it starts with a rule's name."""
    is_plain = not prefix and text.startswith(("no ", "test "))
    return text[0].upper() + text[1:] if is_plain else prefix + text


def cost(value: float) -> str:
    whole = value >= 100 or float(value).is_integer()
    return f"{value:,.0f}" if whole and value < 1e12 else f"{value:.3g}"


def estimate(row: Mapping[str, Any], name: str) -> Estimate:
    """A column of the summary, with its bounds."""
    return Estimate(*(row.get(name + suffix, math.nan) for suffix in ("", "_low", "_high")))


def rate(row: Mapping[str, Any]) -> Estimate:
    """A setting's rate, if its curves have settled."""
    return estimate(row, "rate") if row.get("settled") else BLANK


def bounds(estimate: Estimate, spell: Callable[[float], str] = number) -> str:
    """An interval to follow its value, as in " [3.45, 3.58]", if there is one."""
    _, low, high = estimate
    return f" [{spell(low)}, {spell(high)}]" if low < high else ""


def at_least(ratio: Estimate, give_up: float | None) -> str:
    """A ratio that is a lower bound, rounded down. Runs that were given up on share their limit."""
    if give_up and ratio.value >= give_up * (1 - 1e-9):
        return f"{give_up:g}"
    unit = 10.0 ** (math.floor(math.log10(ratio.value)) - 1) if ratio.value > 0 else 1
    return f"{math.floor(ratio.value / unit) * unit:g}"


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def source(job: Job, group: str) -> str:
    """The job's graph or data, by its file's name if it has one. Synthetic data has no name."""
    setting = job["setting"]
    if path := setting.get(f"{group}.path"):
        return shorten(PureWindowsPath(str(path)).name)  # which takes either kind of slash
    name = job[group] if group in job else setting.get(group, "")
    return "" if name in ("synthetic", UNNAMED) else name


def call_of(arguments: dict[str, Any]) -> str:
    """The command of a sweep that was run from Python."""
    return f"jaxcd.compare({', '.join(['...', *(f'{k}={v!r}' for k, v in arguments.items())])})"
