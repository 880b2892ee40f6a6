"""`compare`, which runs a whole sweep from Python."""

import contextlib
import inspect
import itertools
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcd.clocks import Clock
from jaxcd.engine.forms import Batching
from jaxcd.errors import notify, require_choice
from jaxcd.files import PathLike
from jaxcd.graphs import Network
from jaxcd.networks import NetworkModel
from jaxcd.problems import Problem
from jaxcd.report import labels, publish
from jaxcd.report.sweep import Sweep, load
from jaxcd.results import store
from jaxcd.rules.catalogue import built_as, origin_of
from jaxcd.sweep.arguments import Cases, PythonCase, Rules, cases_of, rules_of
from jaxcd.sweep.cluster.queues import queue_for
from jaxcd.sweep.fingerprint import fingerprint
from jaxcd.sweep.launch import Controls, launch
from jaxcd.sweep.options import RunOptions
from jaxcd.sweep.setting import DTYPES, Cache, Label, Setting, seed_range

_GROUPS = ("graph", "problem", "clock")
_NOT_SHOWN = ("rules", *_GROUPS, "network", "out", "checkpoint_seconds", "cluster")


def compare(
    rules: Rules,
    problem: Cases[Problem],
    graph: Cases[Network],
    *,
    clock: Cases[Clock | None] = None,
    seeds: int = 32,
    seed: int = 0,
    target: float | None = None,
    tune: bool = False,
    error: str | None = None,
    error_nodes: int | str | None = None,
    cost: str = "vectors",
    give_up: float = 20,
    steps: int | None = None,
    record_every: int | None = None,
    tol: float = 0.0,
    dtype: str | None = None,
    batching: Batching = "auto",
    out: PathLike | None = None,
    checkpoint_seconds: float = 60,
    cluster: str | Mapping[str, Any] | None = None,
    network: Cases[NetworkModel | None] = None,
    budget: float | None = None,
    initial_point: str | None = None,
) -> Sweep:
    """Runs every rule on every case over many seeds, and judges them, as the command line does.

    The arguments that are not described are the command line's keys of the same names.

    Args:
        rules: A list of rules, or a dict of them by name. With `tune`, a setting that you gave a
            rule stays fixed.
        problem: A problem, a function of the seed that returns one, or a dict of either by name.
            A function is also given the run's `graph` or `n` if it names them. It may be called
            more than once for a seed, and must then return the same.
        graph: A graph of jaxcd's or of networkx, a function of the seed, or a dict of either.
        clock: A model of time, in the same forms as `problem`.
        dtype: By default the precision of the problem's arrays, whatever JAX is set to.
        out: A folder for the runs, their checkpoints and the report. If it holds this comparison,
            or one that this extends, only the missing runs are made.
        cluster: "local" or "slurm", or a dict of that `name` and the command line's `cluster` keys.
        network: One of `jaxcd.networks`, in the same forms as `problem`.
        initial_point: "shared" or "local". By default primal rules start from the shared point,
            and `tune` tries both.

    >>> from jaxcd import graphs, problems, rules
    >>> values, ring = problems.averaging([0.0, 1.0, 5.0, 2.0]), graphs.ring(4)
    >>> compare([rules.gossip()], values, ring, seeds=4, target=1e-6).summary["reached"].tolist()
    [4]
    """
    arguments, defaults = dict(locals()), inspect.signature(compare).parameters
    plain = {key: _plain(value) for key, value in arguments.items() if key not in _NOT_SHOWN}
    chosen = {key: value for key, value in plain.items() if value != defaults[key].default}
    options = dict(cluster) if isinstance(cluster, Mapping) else {"name": cluster}
    queue = queue_for(options.pop("name", "slurm"), options)
    settings = _settings(arguments | chosen, list(chosen), is_32_bit=not jax.enable_x64.value)

    with contextlib.ExitStack() as held:
        held.enter_context(jax.enable_x64(True))  # for this thread, and until the call ends
        if out is None:  # a cluster's nodes are likelier to see the current folder than /tmp
            temporary = tempfile.TemporaryDirectory(dir="." if queue else None)
            folder, hint = Path(held.enter_context(temporary)), "give out= to keep finished runs"
        else:
            folder, hint = Path(out).expanduser(), "the same call goes on from here"
        resume = (folder / store.MANIFEST).exists()
        controls = Controls(folder, resume, checkpoint_seconds, queue, hint)
        command = labels.call_of(chosen)
        with launch(settings, controls, command=command, arguments=chosen) as (_, failures):
            sweep = load(folder)
            for failure in failures:
                if not sweep.traces:
                    raise RuntimeError(f"{failure.error}\n\n{failure.details}")
                name = sweep.jobs[failure.job].rule
                notify(f"{name} failed: {failure.error}")
            if out is not None:
                publish.write_report(sweep, folder)
            return sweep


def _plain(value: object) -> object:
    """Returns an array as Python's number or list, so that it is checked like any other value."""
    if not hasattr(value, "item"):
        return value
    array = np.asarray(value)
    return array.item() if array.size == 1 else array.tolist()


def _settings(values: dict[str, Any], given: list[str], is_32_bit: bool) -> Iterator[Setting]:
    """Yields a setting for each rule on each combination of cases.

    Args:
        values: The arguments of `compare`.
        given: The names of those that are not at their defaults.
        is_32_bit: Whether the caller's JAX is in 32-bit mode.
    """
    start = "shared" if values["initial_point"] is None else values["initial_point"]
    filled = {"error": values["error"] or "objective", "initial_point": start}
    options = RunOptions.of(values | filled, given)
    seeds, rules = seed_range(values["seed"], values["seeds"]), rules_of(values["rules"])
    # The graph's digest covers the network, so a comparison without one does not mention it.
    groups = _GROUPS if values["network"] is None else (*_GROUPS, "network")
    cases, cache = {group: cases_of(group, values[group]) for group in groups}, Cache()
    swept = [group for group, own in ({"rule": rules} | cases).items() if len(own) > 1]
    require_choice("dtype", values["dtype"] or "float64", DTYPES)
    for choices in itertools.product(*cases.values()):
        names = dict(zip(groups, choices, strict=True))
        sources = {group: cases[group][name] for group, name in names.items()}
        case = PythonCase(sources, values["dtype"], seeds.start, cache)
        if is_32_bit and case.dtype == "float32" and not values["dtype"]:
            notify(
                "the problem is in float32, so errors end near 1e-10 of the first: build it from "
                "NumPy's float64, or first call jax.config.update('jax_enable_x64', True)"
            )
        parts = case.graph(seeds.start), case.problem(seeds.start)[0], case.clock(seeds.start)
        shared = {f"{g}.digest": fingerprint(part) for g, part in zip(_GROUPS, parts, strict=True)}
        shared |= {"dtype": case.dtype, "batching": values["batching"]}
        is_user_built = any(map(callable, sources.values()))
        for name, rule in rules.items():
            own, origin = {"rule": name} | names, origin_of(rule)
            keys = own | {"rule.built_as": built_as(rule), "rule.digest": fingerprint(rule)}
            keys |= shared | options.keys(origin.given)
            texts = {group: str(each) for group, each in own.items()}
            varied = {group: own[group] for group in swept}
            label = Label(texts, keys, varied, {}, {}, is_user_built)
            yield Setting(rule, case, options, seeds, values["batching"], label, list(origin.given))
