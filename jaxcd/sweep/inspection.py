"""Inspects a job's first run before anything runs, for the manifest and for warnings."""

from jaxcd._user_code import has_user_code
from jaxcd.checking.costs import is_never_spent, is_unreported
from jaxcd.checking.notices import notices_of
from jaxcd.engine.batch import MAX_NODES_COUNTED
from jaxcd.engine.run import Run
from jaxcd.errors import InputError, notify
from jaxcd.problems import Problem
from jaxcd.problems.consensus.custom import ESTIMATED
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.protocol.assumptions import network_caveats
from jaxcd.protocol.initial_points import can_start_from
from jaxcd.protocol.rule import Actor
from jaxcd.results.records import JobRecord
from jaxcd.sweep.fingerprint import code_of
from jaxcd.sweep.setting import Setting

_ASSUMES_CONVEXITY = (
    "The optimum, and so every error, rests on your function being convex. Tests of its curvature "
    "found nothing against that, but they are no proof"
)


def inspect_run(job: JobRecord, setting: Setting, seed: int, run: Run) -> JobRecord:
    """Returns the job's record with what its run shows, such as sizes and caveats.

    It warns of each caveat about the rule, and refuses a budget that the rule would never spend.
    """
    options, problem, graph = setting.options, run.problem, run.graph
    if is_unreported(run, options.cost):
        raise InputError(f"rule={setting.name} does not count {options.cost}: choose another cost")
    if options.budget and options.is_open and is_never_spent(run, options.cost):
        raise InputError(
            f"rule={setting.name} spends no {options.cost} in its steps, so it would never use up "
            f"budget={options.budget:g}: choose another cost, such as cost=iterations"
        )
    caveats, unranked = notices_of(setting.rule, run)
    for text in filter(None, (*caveats, unranked)):
        notify(f"{setting.name} {text}")
    if options.initial_point and not can_start_from(options.initial_point, run.rule, problem):
        text = f"has no effect on {setting.name}, which has a start of its own"
        notify(f"initial_point={options.initial_point} {text}")
    caveats = [f"{setting.name} {text}" for text in caveats]
    caveats += network_caveats(setting.name, run.rule, problem, graph)
    if getattr(problem, "estimated", False):
        caveats.append(ESTIMATED)
    if has_user_code(problem) and run.solution is not None and run.solution.certified:
        caveats.append(_ASSUMES_CONVEXITY)

    names = getattr(graph, "names", None)
    is_drawn = names is not None and graph.n <= MAX_NODES_COUNTED
    sample = None if run.error_metric is None else run.error_metric.nodes
    burst = getattr(getattr(graph, "network", None), "burst", None)
    return job.replace(
        n=graph.n,
        dim=problem.dim,
        samples=problem.samples,
        test_rows=problem.test.rows if isinstance(problem, Consensus) and problem.test else None,
        nodes=[str(name) for name in names or ()] if is_drawn else None,
        sampled_nodes=None if sample is None else len(sample),
        feature_sizes=setting.case.feature_sizes(seed),
        readings=setting.case.readings(seed),
        curvatures=_curvatures(problem),
        caveats=caveats,
        consensus=isinstance(problem, Consensus),
        synchronous=run.rule.actor is Actor.ALL,
        unranked=unranked,
        burst=None if burst is None else int(burst),
        code=code_of(setting, setting.seeds),
        untuned=[_spell(*each) for each in setting.defaults(seed).items()]
        if options.tune
        else None,
    )


def _curvatures(problem: Problem) -> list[float] | None:
    """Returns the least strong convexity and the greatest smoothness of any node, if known."""
    if not isinstance(problem, Consensus):
        return None
    lowest, highest = problem.strong_convexity, problem.smoothness
    if lowest is None or highest is None:
        return None
    return [float(lowest.min()), float(highest.max())]


def _spell(name: str, value: object) -> str:
    """Spells a setting as `name=value`, or as its name alone if it is None or an object."""
    if isinstance(value, bool):
        return f"{name}={str(value).lower()}"
    if isinstance(value, int | float):
        return f"{name}={value:g}"
    return f"{name}={value}" if isinstance(value, str) else name
