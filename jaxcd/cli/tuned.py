"""`rule.scale=tuned`: each run takes the scale that wins short trials on its graph and data."""

import dataclasses
import functools
from collections.abc import Callable
from types import SimpleNamespace

import jax

from jaxcd._arrays import power_of_two
from jaxcd.cli.components import Component
from jaxcd.cli.config import user_rules
from jaxcd.cli.config.job import Job
from jaxcd.engine.grid import MAX_ITERATIONS
from jaxcd.engine.run import Run
from jaxcd.engine.tuning import tune, usual_steps
from jaxcd.errors import ArgumentError, InputError, cause_of, notify, require_count
from jaxcd.rules import Rule
from jaxcd.sweep.options import RunOptions


def build_rule(component: Component) -> Rule:
    """Builds the rule that the command names. A `scale` of "tuned" is 1 until trials choose it."""
    options, trial_steps = component.options, component.options.get("trial_steps")
    if options.get("scale") == "tuned":
        options = options | {"scale": 1.0}
        if trial_steps is not None:
            require_count("rule.trial_steps", trial_steps)
    elif isinstance(options.get("scale"), str):
        raise ArgumentError("rule.scale", options["scale"], "must be a number, or tuned")
    elif trial_steps is not None:
        raise InputError("rule.trial_steps has no effect on a given scale: set rule.scale=tuned")
    options = user_rules.checked(component.name, component.function, options)
    try:
        rule = dataclasses.replace(component, options=options).build()
    except InputError:
        raise
    except Exception as error:  # Users' code can raise anything.
        raise InputError(f"{component} fails: {cause_of(error)}") from None
    if not isinstance(rule, Rule):
        raise InputError(f"{component} gives no rule: subclass jaxcd.rules.Rounds or Exchanges")
    return rule


def scale_tuner(
    component: Component, job: Job, options: RunOptions
) -> Callable[[Run, int], Rule] | None:
    """Returns the function that tunes each run's rule, if its scale is "tuned"."""
    if component.options.get("scale") != "tuned":
        return None
    if "rule.scale" in job.typed:
        notify(
            "rule.scale=tuned tries only powers of ten, on short runs of the primal rules: "
            "to tune every rule for its cost, use tune=true with a target in its place"
        )
    return functools.partial(_tuned_rule, component, options.steps or MAX_ITERATIONS)


def _tuned_rule(component: Component, steps: int, run: Run, seed: int) -> Rule:
    """Returns the run's rule at its best scale. All trials share what the run has prepared."""
    graph = run.graph
    # Random graphs differ in size, and each size would compile the trials anew.
    room = SimpleNamespace(
        num_edges=_rounded_up(graph.num_edges), max_degree=power_of_two(graph.max_degree)
    )
    return tune(
        lambda scale: run.rule.replace(scale=scale),
        run.problem,
        graph.padded_like([room]),
        jax.random.key(seed),
        steps=component.options.get("trial_steps") or min(steps, usual_steps(run.rule, graph)),
    ).rule


def _rounded_up(edges: int) -> int:
    """Rounds a number of edges up by at most a quarter, since a rule may keep a vector per edge."""
    grain = max(1, power_of_two(edges) // 8)
    return -(-edges // grain) * grain
