"""The sentences for a `Finding`: its conclusion, and its caveats."""

import collections
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from jaxcd.analysis.budgets import is_at_rounding
from jaxcd.analysis.caveats import Caveat, CaveatKind
from jaxcd.analysis.comparison import Comparison, RankedBy
from jaxcd.analysis.findings import Conclusion, Finding
from jaxcd.analysis.intervals import Estimate
from jaxcd.report import labels
from jaxcd.report.axes import ERRORS, error_name
from jaxcd.results import Sweep
from jaxcd.results.comparisons import error_of
from jaxcd.results.tables import conditions

_UNITS = {"gradients": "local gradients", "time": "units of time"}
_ENDS = {
    CaveatKind.DIVERGED: "diverged",
    CaveatKind.STALLED: "stalled",
    CaveatKind.STOPPED: "was stopped",
    CaveatKind.OUT_OF_STEPS: "ran out of steps",
}
# The caveats that say which runs or rules fell short, and that are tallied over many conditions.
_BUDGET_SHORTFALLS = {
    CaveatKind.CANNOT_START: "cannot start within the budget, and so has no rank,",
    CaveatKind.UNDERSPENT: "ended before spending the budget",
}


def aim_of(sweep: Sweep, comparison: Comparison) -> str:
    """Returns what the rules had to reach or could spend, in words, or nothing."""
    entry, amount = sweep.manifest["jobs"][comparison.jobs[0]], comparison.amount
    if amount is None:
        return ""
    if comparison.ranked_by is RankedBy.BUDGET:
        return f"{labels.cost(amount)} {_UNITS.get(comparison.cost, comparison.cost)}"
    if comparison.ranked_by is RankedBy.TOL:
        return f"{amount:g} of {'the' if comparison.is_threshold_shared else 'its own'} first gap"
    field = "error" if entry["target"] else error_of(sweep)
    name = error_name(entry) if field == "error" else ERRORS[field]
    return f"{amount:g} of the first {name.lower()}"


class FindingText:
    """Puts one finding into words. With `named`, its sentences begin with their condition."""

    def __init__(self, sweep: Sweep, finding: Finding, named: bool) -> None:
        jobs, comparison = sweep.manifest["jobs"], finding.comparison
        self.finding, self.comparison, self._jobs = finding, comparison, jobs
        self.names = {job: labels.rule_label(jobs[job]) for job in comparison.jobs}
        self.aim, self.has_budget = (
            aim_of(sweep, comparison),
            comparison.ranked_by is RankedBy.BUDGET,
        )
        entry = jobs[comparison.jobs[0]]
        self._first_error = f"the first {error_name(entry).lower()}"
        self._prefix = f"{labels.describe(conditions(entry))}: " if named else ""

    def conclusion(self) -> str:
        finding = self.finding
        if finding.leader is None or finding.conclusion is Conclusion.NO_PROGRESS:
            return labels.sentence(self._prefix, self._without_leader())
        name, feat = self.names[finding.leader], self._feat(finding.leader)
        match finding.conclusion:
            case Conclusion.SINGLE_RULE:
                text = f"{name} {feat}."
            case Conclusion.BUDGET_UNSPENT:
                short = self._listed(finding.caveat(CaveatKind.UNDERSPENT))
                text = f"no clear winner yet: {short} ended before spending the budget."
            case Conclusion.RULES_MISSING:
                missing = [job for job in self.names if job not in self.comparison.participants]
                text = (
                    f"no clear winner yet: {name} {feat}, and {self._listed(missing)} did not run."
                )
            case Conclusion.NO_CLEAR_WINNER:
                rival, *others = finding.undecided
                text = (
                    f"no clear winner: {name} {feat}, and {self.names[rival]} {self._tie(rival)}."
                )
                text += f" Nor is it shown to beat {self._listed(others)}." if others else ""
            case _:
                text = f"{name} wins: it {feat}{self._those_behind()}"
        return labels.sentence(self._prefix, text)

    def shortfalls(self) -> Iterator[str]:
        """Yields a sentence for every run that fell short, so that none is dropped in silence."""
        finding, fates = self.finding, collections.defaultdict(list)
        if finding.conclusion is Conclusion.STARTS_AT_OPTIMUM:
            return
        for job, own in self.comparison.results.items():
            counts = {word: finding.caveat(end).get(job) for end, word in _ENDS.items()}
            if ends := [f"{word} in {count}" for word, count in counts.items() if count]:
                fates[f"{labels.listed(ends)} of {labels.runs(len(own.seeds))}"].append(job)
        for fate, jobs in fates.items():
            each = ("each of " if self._prefix else "Each of ") if len(jobs) > 1 else ""
            yield f"{self._prefix}{each}{self._listed(jobs)} {fate}."
        for job, cost in finding.caveat(CaveatKind.CANNOT_START).items():
            yield (
                f"{self._prefix}{self.names[job]} cannot start within {self.aim}, and so has no "
                f"rank: its start costs {labels.cost(cost)}."
            )
        if short := finding.caveat(CaveatKind.UNDERSPENT):
            subject = f"{self._prefix}{self._listed(short)}"
            if self._jobs[next(iter(short))]["setting"]["steps"]:
                yield f"{subject} ran out of steps before spending {self.aim}."
            else:
                yield (
                    f"{subject} spent too little in too many steps to use up {self.aim}. With a "
                    "large value of steps, such a run goes on."
                )

    def caveats(self, *, with_values: bool) -> Iterator[str]:
        """Yields the other caveats. Without their values, many conditions share a sentence."""
        for caveat in self.finding.caveats:
            # The verdict names an unranked rule even where nothing is ranked.
            if caveat.kind not in (*_ENDS, *_BUDGET_SHORTFALLS, CaveatKind.UNRANKED):
                yield self._caveat(caveat, with_values)

    def _caveat(self, caveat: Caveat, with_values: bool) -> str:
        def extremes(unit: str, spell: Callable[[float], str] = labels.cost) -> str:
            if not with_values:
                return ""
            values = caveat.values
            ends = min(values, key=values.__getitem__), max(values, key=values.__getitem__)
            least, most = (spell(values[job]) for job in ends)
            first, last = (self.names[job] for job in ends)
            return f", from {least}{unit} for {first} to {most} for {last}"

        unit = "gradient" if self.comparison.cost == "gradients" else "pass over its rows"
        match caveat.kind:
            case CaveatKind.UNLIKE_STARTS:
                errors = extremes(" of the first error", "{:.2g}".format)
                text = f"The rules start from different points{errors}."
                if any(own.starts_locally for own in self.comparison.participants.values()):
                    return text
                return (
                    f"{text} initial_point=local starts primal rules where dual rules start, and "
                    "tune=true tries both."
                )
            case CaveatKind.UNCONFIRMED:
                return (
                    f"Some runs of {self._listed(caveat.values)} ended below the target, but too "
                    "soon to confirm that they stay there."
                )
            case CaveatKind.NO_STEP:
                return (
                    f"The budget pays for no step of {self._listed(caveat.values)}, so the error "
                    "is that of the start."
                )
            case CaveatKind.UNLIKE_VECTORS:
                return (
                    f"A compressed vector counts, and is timed, as a whole one. The rules' vectors "
                    f"differ in size{extremes(' bits')}, so compare them by cost=bits."
                )
            case CaveatKind.UNLIKE_GRADIENTS:
                return (
                    "A minibatch gradient counts as a full one. The rules' gradients differ in "
                    f"size{extremes(' samples')}, so compare them by cost=samples."
                )
            case CaveatKind.UNLIKE_ITERATIONS:
                return (
                    "These rules' iterations differ in size, as one edge does from a whole round."
                )
            case CaveatKind.UNLIKE_OUTAGES:
                return (
                    "network.burst counts each rule's own iterations, which differ in size here. "
                    "An outage lasts far longer for a rule in rounds than for a one-edge rule, so "
                    "the rules did not meet equal failures."
                )
            case CaveatKind.ARGMIN_AS_GRADIENT:
                return (
                    f"A dual rule's local argmin counts as one {unit}, though it is a whole solve."
                )
            case CaveatKind.START_AS_GRADIENT:
                return (
                    f"The local start counts for each node as one {unit}, though it is a whole "
                    "solve. initial_point=shared compares the rules without it."
                )
            case CaveatKind.ROUNDED_UP:
                return (
                    "These runs were checked only at their records, so their costs are rounded up."
                )
            case CaveatKind.OUTDATED:
                return (
                    "These runs are from an earlier release, which judged targets, divergence and "
                    "convexity less strictly, and did not charge every start. Resuming the sweep "
                    "reruns those that would change."
                )
        raise NotImplementedError(caveat.kind)

    def _without_leader(self) -> str:
        match self.finding.conclusion:
            case Conclusion.STARTS_AT_OPTIMUM:
                return "no verdict: the first error is 0, since the runs start at the optimum."
            case Conclusion.NOT_RANKED:
                return "no verdict: no rule can be ranked."
            case Conclusion.NO_START:
                return f"no winner: {self.aim} pay for no rule's start."
            case Conclusion.NO_PROGRESS if self.has_budget:
                return f"no winner: within {self.aim}, no rule gets below {self._first_error}."
            case Conclusion.NO_PROGRESS:
                return f"no winner: no run reached {self.aim}."
            case Conclusion.UNEQUAL_THRESHOLDS:
                return (
                    "no winner: tol is a fraction of each rule's own first gap, so the rules were "
                    f"held to different accuracies ({self._first_gaps()})."
                )
            case _ if self.has_budget:
                return "no winner: every rule diverged in some run."
            case _:
                return f"no winner: no rule reached {self.aim} in every run."

    def _feat(self, leader: int) -> str:
        score, cost = self.finding.score, self.comparison.cost
        if not self.has_budget:
            word = "in" if cost in ("iterations", "time") else "with"
            paid = f"{labels.cost(score.value)} {_UNITS.get(cost, cost)}"
            return f"reaches {self.aim} {word} {paid}{labels.bounds(score, labels.cost)}"
        at_rounding = is_at_rounding(self.comparison.participants[leader].runs)
        if at_rounding.all():
            return f"ends at rounding within {self.aim}"
        left = f"at {score.value:.3g}{labels.bounds(score, '{:.3g}'.format)}"
        left = f"below {score.value:.3g}" if at_rounding.any() else left
        return f"ends {left} of {self._first_error} within {self.aim}"

    def _those_behind(self) -> str:
        """Returns the rest of a winner's sentence, and what is known of the second place."""
        ratios, runner_up = self.finding.ratios, self.finding.runner_up
        if not ratios:
            if self.has_budget:
                return ", and every other rule diverged or could not start."
            return ", and no other rule did so in every run."
        if runner_up is not None:
            return f". The runner-up, {self.names[runner_up]}, {self._behind(self.finding.ratio)}."
        measured = next((job for job, ratio in ratios.items() if ratio.high != math.inf), None)
        bounded = list(ratios)[: None if measured is None else list(ratios).index(measured)]
        each = " each" if len(bounded) > 1 else ""
        text = f"{self._listed(bounded)}{each} {self._behind(ratios[bounded[0]], bool(each))}"
        if measured is not None:
            text += f", and {self.names[measured]} {self._behind(ratios[measured])}"
        return f". The second place is not known: {text}."

    def _tie(self, rival: int) -> str:
        """Returns what keeps a rival level with the leader."""
        if (ratio := self.finding.ratios.get(rival)) is None:
            if len(self.comparison.results[rival].seeds) == 1:
                return "diverged, on one seed alone"
            return f"mostly {'ends lower' if self.has_budget else 'costs less'} but can diverge"
        if self.has_budget and is_at_rounding(self.comparison.participants[rival].runs).any():
            return "is also exact to rounding"
        if math.isnan(ratio.value):
            return "cannot be measured against a cost of 0"
        if ratio.high == math.inf and not self.has_budget:
            return "was stopped too early to tell"
        return self._behind(ratio) + (", on one seed alone" if math.isnan(ratio.low) else "")

    def _behind(self, ratio: Estimate, is_plural: bool = False) -> str:
        times = f"{labels.number(ratio.value)} times {{}}{labels.bounds(ratio)}"
        if ratio.high == math.inf:
            give_up = self._jobs[self.comparison.jobs[0]]["give_up"]
            times = f"over {labels.at_least(ratio, give_up)} times {{}}"
        if self.has_budget:
            return "ends with " + times.format("as much")
        verb = "need " if is_plural else "needs "
        return verb + times.format("as long" if self.comparison.cost == "time" else "as many")

    def _first_gaps(self) -> str:
        participants = self.comparison.participants
        gaps = {job: float(own.runs.trace.gap[0, 0]) for job, own in participants.items()}
        ends = min(gaps, key=gaps.__getitem__), max(gaps, key=gaps.__getitem__)
        if ends[0] == ends[1] or gaps[ends[1]] < 1.01 * gaps[ends[0]]:
            return "a dual gap and a primal one"
        first, last = (f"{labels.cost(gaps[job])} for {self.names[job]}" for job in ends)
        return f"at the first seed it is {first} and {last}"

    def _listed(self, jobs: Iterable[int]) -> str:
        return labels.listed([self.names[job] for job in jobs])


def tally(texts: Sequence[FindingText]) -> str:
    """Returns one sentence for many conditions, which all have a budget or all a threshold."""
    aims = labels.listed(list(dict.fromkeys(each.aim for each in texts)))
    findings, total = [each.finding for each in texts], len(texts)
    has_budget, led = texts[0].has_budget, sum(each.leader is not None for each in findings)
    if all(len(each.names) == 1 for each in texts):
        if has_budget:
            return f"The table has the error within {aims}, in {total} conditions."
        return f"Every run reached {aims} in {led} of {total} conditions."
    wins = collections.Counter(
        each.names[each.finding.leader]
        for each in texts
        if each.finding.conclusion is Conclusion.WINNER and each.finding.leader is not None
    )
    counts = [f"{name} wins {count}" for name, count in wins.most_common()]
    if undecided := led - wins.total():
        counts.append(f"there is no clear winner in {undecided}")
    if led < total:
        counts.append(f"no rule can be ranked first in {total - led}")
    costs = " or ".join(dict.fromkeys(each.comparison.cost for each in findings))
    basis = "the error within" if has_budget else f"{costs} to"
    return f"By {basis} {aims}, over {total} conditions: {labels.listed(counts)}."


def tallied_shortfalls(texts: Sequence[FindingText]) -> Iterator[str]:
    """Yields how often each rule fell short, over many conditions."""

    def counts(kinds: Iterable[CaveatKind], in_runs: bool) -> Mapping[str, int]:
        found: collections.Counter[str] = collections.Counter()
        for kind in kinds:
            for each in texts:
                for job, count in each.finding.caveat(kind).items():
                    found[each.names[job]] += int(count) if in_runs else 1
        return dict(found.most_common())

    if short := [f"{count} of {name}" for name, count in counts(_ENDS, in_runs=True).items()]:
        fate = "diverged" if texts[0].has_budget else "fell short"
        yield f"Runs that {fate}: {labels.listed(short)}."
    for kind, words in _BUDGET_SHORTFALLS.items():
        for name, count in counts([kind], in_runs=False).items():
            yield f"{name} {words} in {count} of {len(texts)} conditions."
