"""The digest of a rule that holds a user's code, so that changed code never runs an old program."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcd._arrays import Index
from jaxcd._random import fold_in_bits, random_fraction
from jaxcd._user_code import has_user_code, joined_digest, program_digest, uncertain_digest
from jaxcd.graphs import Network
from jaxcd.networks import Links
from jaxcd.problems import Problem
from jaxcd.protocol.abilities import HasDetails, has, setup_costs
from jaxcd.protocol.rule import Info, Rule, Turn
from jaxcd.protocol.tracing.traced_rule import TRACED, TracedRule


def forget_traces(rule: Rule) -> None:
    """Drops the cached traces of a user's rule, whose code or globals may have changed."""
    if has_user_code(rule):
        TRACED.pop(type(rule), None)


def with_digest(rule: Rule, problem: Problem, graph: Network) -> Rule:
    """Marks a prepared low-level rule with its digest, which `TracedRule` rules do for themselves.

    One trace serves all the runs of a sweep, so that runs on different graphs share a program.
    """
    if isinstance(rule, TracedRule) or not has_user_code(rule):
        return rule
    known, key = TRACED.setdefault(type(rule), {}), jax.tree.structure(rule.replace(_digest=""))
    if key not in known:
        known[key] = digest_of(rule, problem, graph)
    return rule.replace(_digest=known[key])


def digest_of(rule: Rule, problem: Problem, graph: Network) -> str:
    """Returns the digest of a prepared rule's start, step and estimate, and of their costs."""
    if isinstance(rule, TracedRule):
        return rule._digest

    def one_step(rule: Rule, problem: Problem, graph: Network, iteration: Index) -> object:
        first = type(rule).init(rule, problem, graph)
        state, info = take_step(rule, problem, graph, first, iteration)
        theta = type(rule).theta(rule, problem, state)
        details = rule.details(graph, state) if has(rule, HasDetails) else None
        setup = setup_costs(rule, problem, graph, first)
        # Stored sweeps hold this digest, so a new kind of cost must not enter it.
        amounts = setup.vectors, setup.gradients, setup.bits, setup.samples
        return state, info, theta, amounts, details

    try:
        program = jax.make_jaxpr(one_step)(rule, problem, graph, jnp.int32(0))
        return joined_digest([program_digest([program]), *sorted(rule.start_reads(problem))])
    except Exception:  # users' code can raise anything, which its run then reports
        return uncertain_digest()


def take_step(
    rule: Rule, problem: Problem, graph: Network, state: object, iteration: Array
) -> tuple[object, Info]:
    """Takes one step outside the loop, with fixed random bits and no clock."""
    seed = jnp.zeros(2, jnp.uint32)
    bits = fold_in_bits(seed, iteration)
    actor, draw = rule.draw_actor(graph, state, bits[0]), random_fraction(bits[1], problem.dtype)
    turn = Turn(iteration, actor, draw, bits, links=Links.at(graph, seed, iteration))
    return type(rule).step(rule, problem, graph, state, turn)
