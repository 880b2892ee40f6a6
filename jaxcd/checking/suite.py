"""The tests that every rule should pass, for a user's own."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxcd import data, graphs, problems
from jaxcd.checking import costs
from jaxcd.checking.copies import whole_array_work
from jaxcd.checking.locality import leaks
from jaxcd.engine import forms, loop
from jaxcd.engine.build import build_run
from jaxcd.engine.forms import Batching
from jaxcd.engine.run import Run
from jaxcd.engine.solve import solve
from jaxcd.engine.trace import Status, Trace
from jaxcd.errors import InputNotice, cause_of
from jaxcd.graphs import Graph
from jaxcd.problems import Problem
from jaxcd.protocol.tracing.traced_rule import TracedRule
from jaxcd.rules import Actor, Rule
from jaxcd.rules.catalogue import as_rule, origin_of, prepare_rule

# The graph has degrees from 1 to 4, and a tail along which information travels slowly.
_TRIANGLES = [(0, 1), (0, 2), (1, 2), (2, 3), (2, 4), (4, 3)]
_EDGES = [*_TRIANGLES, (4, 5), (5, 6), (7, 6), (7, 8), (9, 8), (9, 10)]
_NODES, _DIM, _MANY_NODES = 11, 3, 1009
_LONG_RUN, _LEAK_RUN, _SHORT_RUN, _RECORDS = 400_000, 2000, 200, 400
_SOLVED, _NEAR = 1e-14, 1e-2


@dataclasses.dataclass(frozen=True, repr=False)
class Report:
    """What `check` found. It is true if nothing failed.

    Attributes:
        failures: What is wrong, under the name of each test that failed.
        notes: What else there is to say, likewise.
    """

    name: str
    passed: list[str]
    failures: dict[str, str]
    notes: dict[str, str]

    def __bool__(self) -> bool:
        return not self.failures

    def __repr__(self) -> str:
        return f"<{self.name}: {len(self.passed)} tests passed, {len(self.failures)} failed>"

    def __str__(self) -> str:
        lines = [f"ok      {test}. {self.notes.get(test, '')}".rstrip() for test in self.passed]
        lines += [f"FAILED  {test}. {fault}" for test, fault in self.failures.items()]
        count = len(self.failures)
        total = f"fails {count} of {count + len(self.passed)} tests" if count else "passes"
        return "\n".join([*lines, f"{self.name} {total}."])


class Note(str):
    """A remark on a test that passes."""


def check(rule: Rule) -> Report:
    """Tries a rule on small problems over an irregular graph, and prints what fails.

    It is for rules that minimise a sum of the nodes' functions, and takes some seconds.
    """
    rule = as_rule(rule)
    report = Report(origin_of(rule).name, [], {}, {})
    with jax.enable_x64(True), warnings.catch_warnings(action="ignore", category=InputNotice):
        suite = _Suite(rule, graphs.from_edges(_EDGES))
        tests: dict[str, Callable[[], Iterator[str]]] = {
            "It runs": suite.runs,
            "It reaches the optimum": suite.converges,
            "It gives the same runs in a batch": suite.batches,
            "It is unchanged by padding": suite.pads,
            "It copies no whole array in a step": suite.copies,
            "Its costs fit what it touches": suite.counts,
            "A node uses only what it was sent": suite.leaks,
        }
        for test, run in tests.items():
            try:
                found = list(run())
            except Exception as error:  # users' code can raise anything
                found = [cause_of(error)]
            if faults := [each for each in found if not isinstance(each, Note)]:
                report.failures[test] = " ".join(faults)
                if not report.passed:
                    break
            else:
                report.passed.append(test)
                report.notes.update({test: " ".join(found)} if found else {})
    print(report)
    return report


def leak_in(rule: Rule, run: Run) -> bool:
    """Returns whether a node uses what it was not sent.

    The rule is tried on the small graph, whose long tail shows a leak that a dense graph would
    hide. A rule that fits only the run's own sizes is tried on that run.
    """
    suite = _Suite(rule, graphs.from_edges(_EDGES))
    try:
        if rule.objection(_problem(suite.kind), suite.graph):
            suite.kind = "averaging"
        return any(suite.leaks())
    except Exception:  # users' code can raise anything
        assert isinstance(run.graph, Graph)
        return any(leaks(run.rule, lambda _: run.problem, run.graph, _SHORT_RUN // 10))


def _problem(kind: str, changed: int | None = None, n: int = _NODES) -> Problem:
    X, y = data.synthetic(n, _DIM, rows=12, iid=True)
    shift = (np.arange(n) == changed)[:, None]
    if kind == "averaging":
        return problems.averaging(X[:, 0] + shift)
    problem = problems.least_squares(X, y + shift, l2=0.1)
    return problems.penalized(problem, problems.l1(0.1)) if kind == "lasso" else problem


@dataclasses.dataclass
class _Suite:
    """Each test yields what is wrong, or a `Note`."""

    rule: Rule
    graph: Graph
    kind: str = "least squares"

    def runs(self) -> Iterator[str]:
        if self.rule.objection(_problem(self.kind), self.graph):
            self.kind = "averaging"
        if not np.any(self._rollout().info.gradients):
            self.kind = self.kind if self._error_left(self.kind)[0] < _NEAR else "averaging"
        if self.kind == "averaging":
            yield Note("It takes no gradient or solves nothing else, so it is tried on averaging.")

    def converges(self) -> Iterator[str]:
        is_traced = isinstance(self.rule, TracedRule)
        takes_terms = is_traced and not self.rule.objection(_problem("lasso"), self.graph)
        for kind in [self.kind, "lasso"] if takes_terms else [self.kind]:
            left, halfway = self._error_left(kind)
            if np.isinf(left):
                yield f"On {kind} it diverges. Look for a wrong sign, or a step that is too long."
            elif _SOLVED < left < min(_NEAR, 0.8 * halfway):
                note = f"it only nears it, as with a shrinking step: {left:.0e} is left"
                yield Note(f"On {kind} {note}.")
            elif left > _SOLVED:
                yield (
                    f"On {kind} it stalls at {left:.0e} of its first error. If it is meant to be "
                    "exact, it has a bias; if not, it will reach only loose targets."
                )

    def batches(self) -> Iterator[str]:
        keys = jax.vmap(jax.random.key)(np.arange(2))
        together = jax.vmap(functools.partial(self._short_run, self.graph, batching="vmap"))(keys)
        in_batch = jax.tree.map(lambda leaf: leaf[1], together)
        if differing := _difference(self._short_run(self.graph, keys[1]), in_batch):
            yield f"Under vmap its {differing} differ from those of the same run alone."

    def pads(self) -> Iterator[str]:
        plain = self._short_run(self.graph, key := jax.random.key(1))
        if differing := _difference(plain, self._short_run(costs.padded(self.graph), key)):
            yield (
                f"Its {differing} change when the graph is padded, as a sweep's random ones are. "
                "Use graph.real_edges and graph.edge_mask, not graph.num_edges."
            )

    def copies(self) -> Iterator[str]:
        if self.rule.actor is Actor.ALL:
            yield Note("A round moves every node, so this does not apply.")
            return
        graph, problem = graphs.regular(_MANY_NODES, 6), _problem(self.kind, n=_MANY_NODES)
        run = build_run(self.rule, problem, graph, jnp.zeros(2, np.uint32))
        arguments = run, jax.eval_shape(loop.start, run), np.array([0, 1000], np.int32)
        with jax.default_device(jax.devices("cpu")[0]):
            text = jax.jit(forms.advance_alone).lower(*arguments).compile().as_text() or ""
        if found := whole_array_work(text, {graph.n, graph.num_edges, 2 * graph.num_edges}):
            yield (
                f"Each step builds {len(found)} arrays with a row for every node or edge, so its "
                "cost grows with the graph. Write it on jaxcd.rules.Exchanges or Rounds."
            )

    def counts(self) -> Iterator[str]:
        faults = costs.misreports(self._ready(), _problem(self.kind), self.graph, _SHORT_RUN)
        yield from (f"It {fault}." for fault in faults)
        if self.kind != "averaging" and not np.any(self._rollout().info.gradients):
            yield "It reports no gradients, yet solves a problem that needs them."

    def leaks(self) -> Iterator[str]:
        return leaks(self._ready(), functools.partial(_problem, self.kind), self.graph, _LEAK_RUN)

    def _ready(self) -> Rule:
        return prepare_rule(self.rule, _problem(self.kind), self.graph)

    def _rollout(self) -> costs.Rollout:
        return costs.rollout(self._ready(), _problem(self.kind), self.graph, _SHORT_RUN)

    def _short_run(self, graph: Graph, key: PRNGKeyArray, batching: Batching = "auto") -> Trace:
        problem, steps = _problem(self.kind), _SHORT_RUN // 4
        return solve(self.rule, problem, graph, key, steps, 1, batching=batching).trace

    def _error_left(self, kind: str) -> tuple[float, float]:
        """Returns the share of the error left after a long run, and after a quarter of it."""
        schedule = _LONG_RUN, _LONG_RUN // _RECORDS, _SOLVED**1.5
        result = solve(self.rule, _problem(kind), self.graph, jax.random.key(0), *schedule)
        if result.status == Status.DIVERGED:
            return np.inf, np.inf
        shares, quarter = np.asarray(result.trace.gap / result.trace.gap[0]), _RECORDS // 4
        late, early = shares[-quarter:], shares[quarter // 2 : 3 * quarter // 2]
        return float(np.median(late)), float(np.median(early))


def _difference(first: Trace, second: Trace) -> str | None:
    """Returns the first field in which two traces differ, before rounding can decide a step."""
    clear = np.asarray(first.gap > 1e-10 * first.gap[0])
    compared = {"gap": "errors", "vectors": "vectors sent", "gradients": "gradients"}
    for name, words in compared.items():
        ours, theirs = (np.asarray(getattr(each, name))[clear] for each in (first, second))
        if not np.allclose(ours, theirs, rtol=1e-6, atol=0, equal_nan=True):
            return words
    return None
