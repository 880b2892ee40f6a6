"""`solve`, which makes one run, also under a caller's `jit` and `vmap`."""

import functools
import warnings
from collections.abc import Collection, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxcd._arrays import Index, Scalar, is_concrete, namespace
from jaxcd._pytree import Pytree
from jaxcd._user_code import with_current_code
from jaxcd.clocks import Clock
from jaxcd.engine import chunks, loop
from jaxcd.engine.build import build_run, seed_of
from jaxcd.engine.forms import BATCHINGS, Batching, advance_anywhere
from jaxcd.engine.grid import record_points
from jaxcd.engine.run import Run
from jaxcd.engine.stopping import StoppingCriterion
from jaxcd.engine.trace import Trace
from jaxcd.errors import ArgumentError, InputError, require_choice, require_count, require_number
from jaxcd.graphs import Network
from jaxcd.networks.model import NetworkModel, apply_network
from jaxcd.problems import Consensus, Problem
from jaxcd.problems.metrics import METRICS
from jaxcd.problems.problem import warn_if_uncertified
from jaxcd.protocol import initial_points
from jaxcd.rules import Rule
from jaxcd.rules.catalogue import as_rule

MAX_RECORDS = 10**8


class Result(Pytree):
    """The end of a run.

    Attributes:
        theta: Each node's estimate of the minimiser.
        status: A `Status`, as an integer array.
        trace: The records.
        optimum: The problem's minimum, solved centrally, or NaN if no metric needed it.
        details: What else the problem reports, such as the mean of θ.
        certified: Whether the central solve passed its own check. If not, the gaps mean little.
    """

    theta: Float[Array, "n d"]
    status: Index
    trace: Trace
    optimum: Scalar
    details: dict[str, Array]
    certified: bool | Array = True


def solve(
    rule: Rule,
    problem: Problem,
    graph: Network,
    key: PRNGKeyArray,
    steps: int = 6000,
    record_every: int | None = None,
    tol: ArrayLike = 0.0,
    dual_init: Float[ArrayLike, "E d"] | None = None,
    activations: Sequence[int] | ArrayLike | None = None,
    *,
    clock: Clock | None = None,
    batching: Batching = "auto",
    network: NetworkModel | None = None,
    initial_point: str = "shared",
    metrics: Collection[str] | None = None,
) -> Result:
    """Runs a rule on a problem over a graph.

    Args:
        rule: The algorithm, from `jaxcd.rules`.
        problem: The nodes' functions, from `jaxcd.problems`.
        graph: Who can talk to whom, from `jaxcd.graphs`.
        key: A JAX random key. Rules given the same key see the same wake-ups.
        steps: The most iterations to take.
        record_every: The iterations between records; by default, enough for 300 records.
            Convergence and divergence are noticed at records.
        tol: Stop once the gap is at most this fraction of the first. 0 never stops early.
        dual_init: λ at the start, in the order of `graph.edges`; by default the problem's own.
        activations: The node that wakes at each step, in place of random ones. For a rule that
            draws edges or tokens, it lists those.
        clock: A model of time, from `jaxcd.clocks`. It fills `trace.time`.
        batching: What a caller's `vmap` becomes: "vmap" steps all runs together, "map" takes
            one after another, and "auto" is "map" on a CPU and "vmap" elsewhere.
        network: Links that fail, noise or other mixing weights, from `jaxcd.networks`.
        initial_point: Where a primal rule starts. "shared" is one point for all nodes. "local" is
            each node's own minimiser, where dual rules start, and costs a gradient at each node.
        metrics: The metrics that you need, such as `["test_accuracy"]`. If none of them needs the
            central optimum, it is not solved for, and the trace lacks the metrics that need it.

    Returns:
        The last estimate, the status and the trace.

    >>> import jaxcd
    >>> graph = jaxcd.graphs.regular(n=32, degree=8)
    >>> problem = jaxcd.problems.quadratic(n=32)
    >>> result = solve(jaxcd.rules.sgs(), problem, graph, jax.random.key(0), tol=1e-6)
    >>> jaxcd.Status(int(result.status)).name
    'CONVERGED'
    """
    rule, problem, graph = as_rule(rule), with_current_code(problem), apply_network(network, graph)
    require_choice("initial_point", initial_point, initial_points.INITIAL_POINTS)
    require_schedule(steps, record_every, tol)
    require_choice("batching", batching, BATCHINGS)
    if message := tolerance_warning(tol, problem.dtype):
        warnings.warn(message, stacklevel=2)
    if dual_init is not None:
        if not isinstance(problem, Consensus):
            raise InputError("this problem has no dual: leave dual_init out, and set its start")
        problem = problem.replace(dual_init=jnp.asarray(dual_init, problem.dtype))
    start = "local" if initial_point == "local" else None
    run = build_run(rule, problem, graph, seed_of(key), clock=clock, initial_point=start)
    run = run.replace(stopping=StoppingCriterion(tol=namespace(tol).asarray(tol, problem.dtype)))
    if activations is not None:
        run = run.replace(activations=_checked_activations(activations, steps, run.rule, graph))
    run = _with_metrics(run, metrics, tol)
    points = record_points(steps, record_every)
    # On a CPU, schedules with as many records share a program.
    span = None if jax.default_backend() == "cpu" else chunks.short_span(points)
    result = solve_run(run, points, batching, span)
    if run.needs_optimum:
        warn_if_uncertified(result.certified)
    return result


@functools.partial(jax.jit, static_argnums=(2, 3))
def solve_run(run: Run, points: Array, batching: Batching, span: int | None = None) -> Result:
    first = loop.start(run)
    last, trace = advance_anywhere(batching, span)(run, first, points)
    trace = jax.tree.map(lambda x, rest: jnp.concatenate([x[None], rest]), first.record, trace)
    end = loop.finish(run, last)
    return Result(end.theta, end.status, trace, end.optimum, end.details, end.certified)


def require_schedule(steps: int, record_every: int | None, tol: ArrayLike) -> None:
    require_count("steps", steps)
    require_number("tol", tol, least=0)
    if record_every is not None:
        require_count("record_every", record_every)
        if steps > MAX_RECORDS * record_every:
            hint = f"gives over {MAX_RECORDS:,} records in {steps:,} steps; raise it"
            raise ArgumentError("record_every", record_every, hint)


def tolerance_warning(tol: ArrayLike, dtype: np.dtype) -> str | None:
    """Returns a warning if rounding is likely to keep the gap above the tolerance."""
    reach = 1e4 * float(jnp.finfo(dtype).eps) ** 2
    if not is_concrete(tol) or not 0 < (value := float(np.asarray(tol))) < reach:
        return None
    hint = "raise tol" if dtype == np.float64 else "raise tol, or use float64 (jax_enable_x64)"
    return f"tol={value:g} is out of reach in {dtype}, which resolves about {reach:.0e}: {hint}"


def _with_metrics(run: Run, metrics: Collection[str] | None, tol: ArrayLike) -> Run:
    """Returns the run, without the central solve unless one of the metrics needs that."""
    names = [metrics] if isinstance(metrics, str) else metrics
    is_needed = names is None or any(x not in METRICS or METRICS[x].needs_optimum for x in names)
    run = run.replace(needs_optimum=is_needed and run.problem.has_optimum)
    if not run.needs_optimum and not (is_concrete(tol) and tol == 0):
        cause = "add gap to metrics" if run.problem.has_optimum else "this problem has none"
        raise InputError(f"tol refers to the gap, which needs the optimum: {cause}, or drop tol")
    if names:
        first = jax.eval_shape(loop.start, run)
        offered = [*first.record.metrics, *(first.record.extra or ())]
        for name in names:
            require_choice("metrics", name, offered)
    return run


def _checked_activations(
    activations: Sequence[int] | ArrayLike, steps: int, rule: Rule, graph: Network
) -> Array:
    nodes = namespace(activations).asarray(activations)
    if nodes.ndim != 1 or len(nodes) < steps or nodes.dtype.kind not in "iu":
        raise InputError(f"activations must list an index for each of the {steps} steps")
    count = rule.actors(graph)
    if is_concrete(nodes, count) and not 0 <= nodes.min() <= nodes.max() < count:
        raise InputError(f"activations must name {rule.actor.value}s between 0 and {count - 1}")
    return nodes.astype(np.int32)
