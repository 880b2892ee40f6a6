"""The ranking of rules over many comparisons."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxcd.analysis.comparison import Comparison
from jaxcd.analysis.findings import judge
from jaxcd.analysis.intervals import BLANK


class Standings(NamedTuple):
    """How each rule did in each comparison, with the best rule first.

    Attributes:
        means: Each rule's geometric mean of its finite ratios.
        ratios: The cost over that of the comparison's leader, of shape (comparisons, rules). It is
            a lower bound unless all runs reached the threshold. It is infinite where the rule is
            not ranked, and NaN where it did not run.
        reached: How many runs reached the threshold, in the same shape.
        runs: How many runs there were.
    """

    rules: list[str]
    means: np.ndarray
    ratios: np.ndarray
    reached: np.ndarray
    runs: np.ndarray


def standings(comparisons: Sequence[Comparison], cost: str, names: Mapping[int, str]) -> Standings:
    """Orders rules by the share of their comparisons in which they are ranked, then by mean ratio.

    `names` holds the name of the rule for each job that is to be listed.
    """
    rules = list(dict.fromkeys(names.values()))
    ratios = np.full((len(comparisons), len(rules)), np.nan)
    reached, runs = np.zeros((2, *ratios.shape), int)
    for row, comparison in enumerate(comparisons):
        if not all(cost in own.costs for own in comparison.results.values()):
            continue
        finding = judge(comparison._replace(cost=cost))
        for job, own in comparison.results.items():
            if job in names:
                at = row, rules.index(names[job])
                ratio = 1 if job == finding.leader else finding.ratios.get(job, BLANK).value
                ratios[at] = ratio if ratio >= 1 else np.inf
                reached[at], runs[at] = own.reached.sum(), len(own.seeds)
    finite = np.isfinite(ratios)
    with np.errstate(all="ignore"):
        means = np.exp(np.log(np.where(finite, ratios, 1)).sum(axis=0) / finite.sum(axis=0))
    failed = np.isinf(ratios).sum(axis=0) / np.maximum(1, (runs > 0).sum(axis=0))
    order = np.lexsort((means, np.where(runs.any(axis=0), failed, 2)))
    arrays = (array[..., order] for array in (means, ratios, reached, runs))
    return Standings([rules[at] for at in order], *arrays)
