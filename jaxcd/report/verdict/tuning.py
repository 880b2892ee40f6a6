"""What a verdict says of the search: what it left untuned, and where it met the end of a range."""

import collections
from collections.abc import Iterator, Sequence

from jaxcd.report import labels
from jaxcd.results.tables import Job

# A chosen value this near to an end of its range is at the edge.
_EDGE = 0.03


def tuning_caveats(jobs: Sequence[Job]) -> Iterator[str]:
    searched = [job for job in jobs if job["setting"].get("tune") and "trial_cost" in job]
    as_given = dict.fromkeys(labels.rule_label(job) for job in searched if not job["tuning"])
    if as_given:
        yield (
            f"No knob of {labels.listed(list(as_given))} was free to tune, which may favour the "
            "others. A typed key stays fixed in every rule that has it."
        )
    short = [job for job in searched if job["target"] and job["tuning"] and _never_reached(job)]
    if names := list(dict.fromkeys(map(labels.rule_label, short))):
        yield (
            f"No trial of {labels.listed(names)} reached the target, so the search could only "
            "extrapolate, and other settings may do better."
        )
    defaults: dict[str, dict[str, None]] = collections.defaultdict(dict)
    for job in searched:
        if job["untuned"]:
            defaults[", ".join(job["untuned"])][job["rule"]] = None
    if parts := [f"{keys} for {labels.listed(list(rules))}" for keys, rules in defaults.items()]:
        yield f"These settings were not tuned, and stayed at their defaults: {'; '.join(parts)}."
    yield from _edges_of_ranges(jobs)


def _never_reached(job: Job) -> bool:
    return not any(each["status"] in ("converged", "unsafe") for each in job["tuning"]["trials"])


def _edges_of_ranges(jobs: Sequence[Job]) -> Iterator[str]:
    """A rule whose best knob is the last that was tried may have a better one beyond."""
    found: dict[tuple[str, str], dict[str, None]] = collections.defaultdict(dict)
    for job in jobs:
        for name, knob in job["tuning"]["knobs"].items() if job["tuning"] else ():
            value = job["tuning"]["chosen"][name]
            ends = [end for end in ("low", "high") if end in knob]
            if not (ends := [end for end in ends if abs(value / knob[end] - 1) <= _EDGE]):
                continue
            reason = f"so widen its knob, or try rule.{name} beyond it on that rule alone"
            if ends[-1] == "high" and knob["is_limit"]:
                reason = "beyond which the rule is not defined"
            elif ends[-1] == "high":
                reason = knob.get("high_reason", reason)
            found[name, reason][job["rule"]] = None
    for (name, reason), rules in found.items():
        names = labels.listed(list(rules))
        yield f"The best {name} of {names} is at the edge of its range, {reason}."
