"""`rule.scale=tuned`: each run takes the scale that wins short trials on its graph and data."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from types import SimpleNamespace

import jax

from jaxcd._arrays import power_of_two
from jaxcd.cli.components import Component
from jaxcd.cli.config import user_rules
from jaxcd.cli.config.job import Job
from jaxcd.engine.build import build_run, seed_of
from jaxcd.engine.grid import MOST_STEPS
from jaxcd.engine.tuning import tune, usual_steps
from jaxcd.errors import ArgumentError, InputError, InputNotice, cause_of, require_count
from jaxcd.graphs import Network
from jaxcd.problems import Problem
from jaxcd.rules import Rule
from jaxcd.sweep.options import RunOptions


def _is_tuned(part: Component) -> bool:
    return part.options.get("scale") == "tuned"


def build_rule(part: Component, scale: float = 1.0) -> Rule:
    """The part's rule, with `scale` in place of "tuned"."""
    trial_steps = part.options.get("trial_steps")
    if not _is_tuned(part):
        if isinstance(typed := part.options.get("scale"), str):
            raise ArgumentError("rule.scale", typed, "must be a number, or tuned")
        if trial_steps is not None:
            raise InputError(
                "rule.trial_steps has no effect on a given scale: set rule.scale=tuned"
            )
        return _built(part)
    if trial_steps is not None:
        require_count("rule.trial_steps", trial_steps)
    return _built(dataclasses.replace(part, options=part.options | {"scale": scale}))


def _built(part: Component) -> Rule:
    options = user_rules.checked(part.name, part.function, part.options)
    try:
        rule = dataclasses.replace(part, options=options).build()
    except InputError:
        raise
    except Exception as error:  # users' code can raise anything
        raise InputError(f"{part} fails: {cause_of(error)}") from None
    if not isinstance(rule, Rule):
        raise InputError(f"{part} gives no rule: subclass jaxcd.rules.Rounds or Exchanges")
    return rule


def chooser(
    part: Component, job: Job, options: RunOptions
) -> Callable[[Problem, Network, int, str], Rule] | None:
    """What picks each run's rule, if its scale is "tuned"."""
    if not _is_tuned(part):
        return None
    if "rule.scale" in job.typed:
        warnings.warn(
            "rule.scale=tuned tries only powers of ten, on short runs of the primal rules: "
            "to tune every rule for its cost, use tune=true with a target in its place",
            InputNotice,
            stacklevel=1,
        )
    return functools.partial(_tuned_rule, part, options.steps or MOST_STEPS)


def _tuned_rule(
    part: Component, steps: int, problem: Problem, graph: Network, seed: int, start: str
) -> Rule:
    # What the search would refuse or compute for every candidate is settled once, by name.
    key, local = jax.random.key(seed), "local" if start == "local" else None
    run = build_run(
        build_rule(part), problem, graph, seed_of(key), initial_point=local, name=str(part)
    )
    # Random graphs differ in size, and each size would compile the trials anew.
    room = SimpleNamespace(
        num_edges=_rounded_up(graph.num_edges), max_degree=power_of_two(graph.max_degree)
    )
    return tune(
        lambda scale: run.rule.replace(scale=scale),
        run.problem,
        graph.padded_like([room]),
        key,
        steps=part.options.get("trial_steps") or min(steps, usual_steps(run.rule, graph)),
    ).rule


def _rounded_up(edges: int) -> int:
    """Within a quarter, since a rule may keep a vector per edge."""
    grain = max(1, power_of_two(edges) // 8)
    return -(-edges // grain) * grain
