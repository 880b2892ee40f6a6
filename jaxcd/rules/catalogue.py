"""Matching rules to problems."""

from jaxcd import rules
from jaxcd.errors import InputError
from jaxcd.graphs import Network
from jaxcd.problems import Problem
from jaxcd.rules.rule import Rule

NAMES = [name for name in rules.__all__ if name.islower()]


def prepared(rule: Rule, problem: Problem, graph: Network, name: str = "this rule") -> Rule:
    """The rule, ready to run. One that cannot solve the problem is refused with those that can."""
    problem.require_fit(graph)
    if objection := rule.objection(problem, graph):
        able = [other for other in NAMES if not getattr(rules, other)().objection(problem, graph)]
        offer = f"; rules that can solve this problem: {', '.join(able)}" if able else ""
        raise InputError(f"{name} {objection}{offer}")
    return rule.prepare(problem, graph)
