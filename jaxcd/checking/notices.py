"""What a sweep finds out about a user's own rule before it ranks that rule."""

import warnings

import jax

from jaxcd._user_code import is_users
from jaxcd.checking.costs import misreports
from jaxcd.checking.suite import leak_in
from jaxcd.engine.run import Run
from jaxcd.errors import InputNotice
from jaxcd.graphs import Graph
from jaxcd.problems import Consensus
from jaxcd.protocol.tracing.traced_rule import TracedRule
from jaxcd.rules import Exchanges, Rule

_STEPS_TRIED = 3
_LEAK = (
    "uses values of other nodes that no charged message carried, as a mean over all nodes does, "
    "so its costs are too low; jaxcd.check shows where"
)
_STATED = "states its own messages, and nothing checks that they hold all that it uses"


def notices_of(given: Rule, run: Run) -> tuple[list[str], str | None]:
    """Tries a user's rule. `given` is the rule before it was prepared for the run.

    Returns its caveats, and why it is unranked if it is, as words that follow its name.
    """
    rule, problem = run.rule, run.problem
    is_low_level = is_users(type(rule).step) and not isinstance(rule, TracedRule)
    caveats: list[str] = []
    if is_low_level and isinstance(run.graph, Graph):
        caveats += misreports(rule, problem, run.graph, _STEPS_TRIED)
    if not (is_users(type(rule)) and isinstance(problem, Consensus)):
        return caveats, None
    if isinstance(rule, Exchanges) and rule.states_messages(problem):
        caveats.append(_STATED)
    with jax.enable_x64(True), warnings.catch_warnings(action="ignore", category=InputNotice):
        leaks = leak_in(given, run)
    # A low-level rule counts its own messages, and may count some that follow no edge.
    if leaks and not isinstance(rule, TracedRule):
        return [*caveats, _LEAK], None
    return caveats, _LEAK if leaks else None
