"""Small random comparisons: noisy, compressed and dual rules, on links that may fail."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import TypeVar

import numpy as np

import jaxcd
from experiments.audit.checks import faults_in
from jaxcd import data, graphs, networks, problems, rules
from jaxcd.problems import Problem

Option = TypeVar("Option")

_FAMILIES = {
    "noisy": ("dsgd", "dsgt", "gt_saga", "adpsgd"),
    "compressed": ("choco", "lead"),
    "dual": ("su", "sgs", "sgsl", "esdacd", "ssda", "msda"),
    "primal": (
        "extra",
        "nids",
        "gradient_tracking",
        "dgd",
        "dapd",
        "opapc",
        "proxskip",
        "walkman",
        "tokens",
        "pwg",
    ),
}
_ON_FAILING_LINKS = ("dsgd", "dsgt", "gt_saga", "su", "sgs", "sgsl", "gradient_tracking", "dgd")
# What one round of a plain gradient method costs, for each node.
_ROWS = 24
_ROUND = {"vectors": 3, "gradients": 1, "samples": _ROWS, "bits": 3 * 4 * 64}


@dataclasses.dataclass(frozen=True)
class Case:
    """One comparison. `rules` has the arguments of each built-in rule, by its name."""

    rules: dict[str, dict[str, object]]
    loss: str
    dim: int
    l2: float
    iid: bool
    graph: str
    n: int
    down: float
    cost: str
    target: float | None
    budget: float | None
    tune: bool
    initial_point: str | None
    seeds: int

    def problem(self, seed: int) -> Problem:
        rows = functools.partial(data.synthetic, self.n, self.dim, rows=_ROWS, iid=self.iid)
        if self.loss == "logistic":
            return problems.logistic(*rows(task="classification", seed=seed), l2=self.l2)
        return problems.least_squares(*rows(seed=seed), l2=self.l2)

    def compare(self, arguments: dict[str, dict[str, object]], **options: object) -> jaxcd.Sweep:
        built = {name: getattr(rules, name)(**own) for name, own in arguments.items()}
        network = networks.links(self.down) if self.down else None
        graph = getattr(graphs, self.graph)(self.n)
        compare: Callable[..., jaxcd.Sweep] = jaxcd.compare
        with warnings.catch_warnings(action="ignore", category=jaxcd.InputNotice):
            return compare(built, self.problem, graph, network=network, seeds=self.seeds, **options)

    def audit(self) -> tuple[jaxcd.Sweep, list[str]]:
        """Runs the comparison, and returns it with all that is false in what it printed."""
        keys = ("cost", "target", "budget", "tune", "initial_point")
        sweep = self.compare(self.rules, **{key: getattr(self, key) for key in keys})

        def long_run(job: int, steps: int) -> jaxcd.Sweep:
            entry = sweep.manifest["jobs"][job]
            name, tuned = entry["rule"], dict(entry["tuning"]["chosen"] if entry["tuning"] else {})
            start = tuned.pop("initial_point", self.initial_point)
            options = {"steps": steps, "record_every": 1, "error": "objective"}
            return self.compare({name: self.rules[name] | tuned}, initial_point=start, **options)

        return sweep, faults_in(sweep, long_run)


def draw(number: int) -> Case:
    """Returns the case with this number, which is its seed."""
    rng = np.random.default_rng(number)

    def pick(*options: Option) -> Option:
        return options[rng.integers(len(options))]

    down, tune, n = pick(0.0, 0.0, 0.0, 0.3), pick(False, False, True), pick(4, 6, 8)
    names: dict[str, None] = {}
    for _ in range(pick(2, 3)):
        pool = _ON_FAILING_LINKS if down else _FAMILIES[pick("noisy", *_FAMILIES)]
        names[pick(*[name for name in pool if name not in names] or _FAMILIES["primal"])] = None

    def arguments(name: str) -> dict[str, object]:
        if name in _FAMILIES["noisy"]:
            own: dict[str, object] = pick(
                {}, {"batch": 1}, {"batch": 4}, {"batch": 4, "schedule": 0.0}
            )
            return own if tune else own | pick({}, {"scale": 0.2}, {"scale": 3.0})
        if name in ("esdacd", "ssda", "opapc") and not tune:  # too much momentum oscillates
            return pick({}, {"convexity": 0.1}, {"convexity": 4.0})
        return {}

    cost, has_target = pick(*_ROUND), pick(True, True, False)
    return Case(
        rules={name: arguments(name) for name in names},
        loss=pick("least_squares", "least_squares", "logistic"),
        dim=pick(1, 3, 6),
        l2=pick(0.01, 0.1),
        iid=pick(False, True),
        graph=pick("ring", "complete", "star"),
        n=n,
        down=down,
        cost=cost,
        target=pick(1e-1, 1e-2, 1e-3, 1e-3, 1e-4, 1e-6) if has_target else None,
        budget=None if has_target else pick(0.5, 5, 30, 200) * n * _ROUND[cost],
        tune=tune,
        initial_point=None if tune else pick(None, None, "local"),
        seeds=pick(4, 8),
    )
