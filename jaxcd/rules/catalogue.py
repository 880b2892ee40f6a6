"""The built-in rules by name, and the checks that a rule fits a problem and a network."""

import dataclasses
import inspect
import re

import numpy as np
from jaxtyping import PyTree

from jaxcd import rules
from jaxcd.errors import InputError
from jaxcd.graphs import Network
from jaxcd.problems import Problem
from jaxcd.protocol.abilities import HasUnusedSettings, has
from jaxcd.protocol.assumptions import disconnection, is_forced, violations
from jaxcd.protocol.identity import forget_traces, with_digest
from jaxcd.protocol.rule import Origin, Rule

# The functions that build rules are those that `named` has wrapped.
NAMES = [name for name in rules.__all__ if hasattr(getattr(rules, name), "__wrapped__")]


def as_rule(given: object) -> Rule:
    """Returns the given rule, or calls the given builder for one, and drops its cached traces."""
    rule = given() if callable(given) and not isinstance(given, Rule) else given
    if not isinstance(rule, Rule):
        hint = "give one such as jaxcd.rules.sgs(), or your own"
        raise InputError(f"{given!r:.40} is no rule: {hint}")
    forget_traces(rule)
    return rule


def prepare_rule(rule: Rule, problem: Problem, graph: Network, name: str = "this rule") -> Rule:
    """Returns the rule ready to run. If it does not fit, the error names the rules that do."""
    problem.require_fit(graph)
    if objection := rule.objection(problem, graph):
        able = _fitting(problem, graph)
        is_offer = able and able != [name]
        offer = f"; rules that can solve this problem: {', '.join(able)}" if is_offer else ""
        raise InputError(f"{name} {objection}{offer}")
    if not is_forced(graph):
        anyway = "network.force=true runs it anyway"
        if fault := disconnection(graph):
            raise InputError(f"{fault}; graph.largest_component=true keeps that part, and {anyway}")
        if faults := violations(rule, problem, graph):
            able = _fitting(problem, graph)
            offer = f"rules that fit: {', '.join(able)}" if able else "no built-in rule fits"
            raise InputError(f"{name} {faults[0]}; {offer}; {anyway}")
    return with_digest(rule.prepare(problem, graph), problem, graph)


def _fitting(problem: Problem, graph: Network) -> list[str]:
    def fits(rule: Rule) -> bool:
        return not (rule.objection(problem, graph) or violations(rule, problem, graph))

    return [name for name in NAMES if fits(getattr(rules, name)())]


def origin_of(rule: Rule) -> Origin:
    """Returns how a rule was built. A user's rule gives its class, and the fields that were set."""
    if rule._origin:
        return rule._origin
    fields, values = rule.__dataclass_fields__, settings_of(rule).items()
    given = {name: each for name, each in values if not np.array_equal(each, fields[name].default)}
    return Origin(type(rule).__name__, given)


def settings_of(rule: Rule) -> dict[str, PyTree]:
    """Returns the arguments of a built-in rule, or the fields of a user's, with their values."""
    if rule._origin is None:
        fields = (each for each in dataclasses.fields(rule) if each.repr and each.name[0] != "_")
        return {each.name: getattr(rule, each.name) for each in fields}
    parameters = inspect.signature(getattr(rules, rule._origin.name)).parameters
    unused = rule.unused_settings() if has(rule, HasUnusedSettings) else []
    values = {name: each.default for name, each in parameters.items()} | rule._origin.given
    return {name: value for name, value in values.items() if name not in unused}


def built_as(rule: Rule) -> str:
    """Returns the rule's origin as text, with its module if it shares a built-in rule's name."""
    origin, module = origin_of(rule), type(rule).__module__
    is_namesake = origin.name in NAMES and not module.startswith("jaxcd.")
    text = re.sub(r" at 0x\w+", "", str(origin))  # an object's address differs in each process
    return f"{module}.{text}" if is_namesake else text
