"""The sentences for a `Finding`: its conclusion, its test scores and its caveats."""

import collections
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from jaxcd.analysis.caveats import Caveat
from jaxcd.analysis.comparison import Comparison, RankedBy
from jaxcd.analysis.findings import Conclusion, Finding
from jaxcd.analysis.intervals import Estimate
from jaxcd.analysis.scores import judge_scores
from jaxcd.problems.metrics import ERRORS, METRICS
from jaxcd.protocol.costs import COSTS
from jaxcd.report import labels
from jaxcd.report.quantities import error_name
from jaxcd.results import StoredSweep
from jaxcd.results.comparisons import error_of

_ENDS = {
    Caveat.DIVERGED: "diverged",
    Caveat.STALLED: "stalled",
    Caveat.STOPPED: "was stopped",
    Caveat.OUT_OF_STEPS: "ran out of steps",
}
# The caveats that say which runs or rules fell short, and that are tallied over many conditions.
_BUDGET_SHORTFALLS = {
    Caveat.CANNOT_START: "cannot start within the budget, and so has no rank,",
    Caveat.UNDERSPENT: "ended before spending the budget",
}
# In these templates, `rules` lists the rules that the caveat concerns, `extremes` gives the least
# and the greatest of their numbers, and `unit` is what the ranked cost counts for a local solve.
_CAVEATS = {
    Caveat.UNCONFIRMED: "Some runs of {rules} ended below the target, but too soon to confirm that "
    "they stay there.",
    Caveat.NO_STEP: "The budget pays for no step of {rules}, so the error is that of the start.",
    Caveat.UNLIKE_STARTS: "The rules start from different points{extremes}.",
    Caveat.UNLIKE_VECTORS: "A compressed vector counts, and is timed, as a whole one. The rules' "
    "vectors differ in size{extremes}, so compare them by cost=bits.",
    Caveat.UNLIKE_GRADIENTS: "A minibatch gradient counts as a full one. The rules' gradients "
    "differ in size{extremes}, so compare them by cost=samples.",
    Caveat.UNLIKE_ITERATIONS: "These rules' iterations differ in size, as one edge does from a "
    "whole round.",
    Caveat.UNLIKE_ROUNDS: "For {rules}, each exchange on one edge or at one node counts as a "
    "round, though a real network could overlap many of them. That favours the rules that use the "
    "whole network in a round, so compare them by cost=time with a clock, or by cost=vectors.",
    Caveat.UNLIKE_OUTAGES: "network.burst counts each rule's own iterations, which differ in size "
    "here. An outage lasts far longer for a rule in rounds than for a one-edge rule, so the rules "
    "did not meet equal failures.",
    Caveat.ARGMIN_AS_GRADIENT: "A dual rule's local argmin counts as one {unit}, though it is a "
    "whole solve.",
    Caveat.START_AS_GRADIENT: "The local start counts for each node as one {unit}, though it is a "
    "whole solve. initial_point=shared compares the rules without it.",
    Caveat.ROUNDED_UP: "These runs were checked only at their records, so their costs are rounded "
    "up.",
    Caveat.OUTDATED: "These runs are from an earlier release, which judged targets, divergence and "
    "convexity less strictly, and did not charge every start. Resuming the sweep reruns those that "
    "would change.",
}
# The unit and the format of the numbers in `extremes`.
_EXTREMES: dict[Caveat, tuple[str, labels.Formatter]] = {
    Caveat.UNLIKE_STARTS: (" of the first error", "{:.2g}".format),
    Caveat.UNLIKE_VECTORS: (" bits", labels.cost),
    Caveat.UNLIKE_GRADIENTS: (" samples", labels.cost),
}
_START_HINT = (
    " initial_point=local starts primal rules where dual rules start, and tune=true tries both."
)


def goal_of(sweep: StoredSweep, comparison: Comparison) -> str:
    """Returns what the rules had to reach or could spend, in words, or else an empty string."""
    entry, amount = sweep.jobs[comparison.jobs[0]], comparison.amount
    if amount is None:
        return ""
    if comparison.has_budget:
        return f"{labels.cost(amount)} {COSTS[comparison.cost].unit}"
    if comparison.ranked_by is RankedBy.TOL:
        return f"{amount:g} of {'the' if comparison.is_threshold_shared else 'its own'} first gap"
    field = "error" if entry.target else error_of(sweep)
    name = error_name(entry) if field == "error" else ERRORS[field].title
    return f"{amount:g} of the first {name.lower()}"


class FindingText:
    """Puts one finding into words. With `named`, its sentences begin with their condition."""

    def __init__(self, sweep: StoredSweep, finding: Finding, named: bool) -> None:
        jobs, comparison = sweep.jobs, finding.comparison
        self.finding, self.comparison, self._jobs = finding, comparison, jobs
        self.names = {job: labels.rule_label(jobs[job]) for job in comparison.jobs}
        self.goal, self.has_budget = goal_of(sweep, comparison), comparison.has_budget
        self._first_job = jobs[comparison.jobs[0]]
        self._first_error = f"the first {error_name(self._first_job).lower()}"
        self._prefix = f"{labels.describe(self._first_job.conditions)}: " if named else ""

    def conclusion(self) -> str:
        """Returns the sentence that names the winner, or says why there is none."""
        leader, is_stuck = self.finding.leader, self.finding.conclusion is Conclusion.NO_PROGRESS
        text = self._without_leader() if leader is None or is_stuck else self._with_leader(leader)
        text = self._prefix + text
        return f"N{text[1:]}" if text.startswith("no ") else text  # a rule's name gets no capital

    def best_score(self) -> Iterator[str]:
        """Yields a sentence on the best test score, with its leads if the budgets were equal."""
        test_rows, names = self._first_job.test_rows, self.names
        if not test_rows or (found := judge_scores(self.comparison, test_rows)) is None:
            return
        spec, spell = METRICS[found.metric], labels.metric_formatter(found.metric)
        scores = {job: spell(s.value) + labels.bounds(s, spell) for job, s in found.means.items()}
        best, *others = found.means
        title = labels.heading(found.metric)
        text = f"{self._prefix}{title.lower() if self._prefix else title} at the end is "
        if not others:
            yield f"{text}{scores[best]} for {names[best]}."
        elif not found.leads:
            ends = (f"{scores[job]} for {names[job]}" for job in (others[-1], best))
            yield f"{text}from {' to '.join(ends)}, at unequal costs."
        else:
            amount, unit = (labels.points, " points") if spec.is_fraction else (labels.number, "")
            leads = labels.listed(
                f"{names[job]} by {amount(lead.value)}{unit}{labels.bounds(lead, amount)}"
                for job, lead in found.leads.items()
            )
            text += "highest" if spec.direction == "higher" else "lowest"
            text += f" for {names[best]}, at {scores[best]}. Seed by seed it leads {leads}"
            if found.undecided and spec.is_fraction:
                text += f", where one row is {labels.points(1 / test_rows)}"
            if found.undecided:
                text += ": no clear difference"
            if 0 < len(found.undecided) < len(others):
                text += f" from {self._listed(found.undecided)}"
            yield text + "."

    def shortfalls(self) -> Iterator[str]:
        """Yields a sentence for every run that fell short, so that none is dropped in silence."""
        finding, by_end = self.finding, collections.defaultdict(list)
        if finding.conclusion is Conclusion.STARTS_AT_OPTIMUM:
            return
        for job, own in self.comparison.results.items():
            counts = {word: finding.caveat(kind).get(job) for kind, word in _ENDS.items()}
            if ends := [f"{word} in {count}" for word, count in counts.items() if count]:
                by_end[f"{labels.listed(ends)} of {labels.runs(len(own.seeds))}"].append(job)
        for end, jobs in by_end.items():
            each = ("each of " if self._prefix else "Each of ") if len(jobs) > 1 else ""
            yield f"{self._prefix}{each}{self._listed(jobs)} {end}."
        for job, cost in finding.caveat(Caveat.CANNOT_START).items():
            yield (
                f"{self._prefix}{self.names[job]} cannot start within {self.goal}, and so has no "
                f"rank: its start costs {labels.cost(cost)}."
            )
        if short := finding.caveat(Caveat.UNDERSPENT):
            subject = f"{self._prefix}{self._listed(short)}"
            if self._jobs[next(iter(short))].setting["steps"]:
                yield f"{subject} ran out of steps before spending {self.goal}."
            else:
                yield (
                    f"{subject} spent too little in too many steps to use up {self.goal}. With a "
                    "large value of steps, such a run goes on."
                )

    def caveats(self, *, with_values: bool) -> Iterator[str]:
        """Yields the other caveats. Without their values, many conditions share a sentence."""
        unit = "gradient" if self.comparison.cost == "gradients" else "pass over its rows"
        any_local = any(own.starts_locally for own in self.comparison.participants.values())
        for kind, values in self.finding.caveats.items():
            # The verdict names an unranked rule even where nothing is ranked.
            if kind in (*_ENDS, *_BUDGET_SHORTFALLS, Caveat.UNRANKED):
                continue
            extremes = ""
            if with_values and kind in _EXTREMES:
                extremes = f", from {' to '.join(self._extremes(values, *_EXTREMES[kind]))}"
            text = _CAVEATS[kind].format(rules=self._listed(values), extremes=extremes, unit=unit)
            yield text + _START_HINT if kind is Caveat.UNLIKE_STARTS and not any_local else text

    def _extremes(
        self, values: Mapping[int, float], unit: str, spell: labels.Formatter
    ) -> tuple[str, str]:
        """Returns the least and the greatest value, each with the name of its rule."""
        low, high = min(values, key=values.__getitem__), max(values, key=values.__getitem__)
        least, most = spell(values[low]), spell(values[high])
        return f"{least}{unit} for {self.names[low]}", f"{most} for {self.names[high]}"

    def _with_leader(self, leader: int) -> str:
        finding, name, result = self.finding, self.names[leader], self._result(leader)
        match finding.conclusion:
            case Conclusion.SINGLE_RULE:
                return f"{name} {result}."
            case Conclusion.BUDGET_UNSPENT:
                short = self._listed(finding.caveat(Caveat.UNDERSPENT))
                return f"no clear winner yet: {short} ended before spending the budget."
            case Conclusion.RULES_MISSING:
                missing = self._listed(sorted(self.names.keys() - self.comparison.participants))
                return f"no clear winner yet: {name} {result}, and {missing} did not run."
            case Conclusion.NO_CLEAR_WINNER:
                closest, *others = finding.undecided
                tie = f"{self.names[closest]} {self._tie(closest)}"
                rest = f" Nor is it shown to beat {self._listed(others)}." if others else ""
                return f"no clear winner: {name} {result}, and {tie}.{rest}"
            case _:
                return f"{name} wins: it {result}{self._those_behind()}"

    def _without_leader(self) -> str:
        match self.finding.conclusion:
            case Conclusion.STARTS_AT_OPTIMUM:
                return "no verdict: the first error is 0, since the runs start at the optimum."
            case Conclusion.NOT_RANKED:
                return "no verdict: no rule can be ranked."
            case Conclusion.NO_START:
                return f"no winner: {self.goal} pay for no rule's start."
            case Conclusion.NO_PROGRESS if self.has_budget:
                return f"no winner: within {self.goal}, no rule gets below {self._first_error}."
            case Conclusion.NO_PROGRESS:
                return f"no winner: no run reached {self.goal}."
            case Conclusion.UNEQUAL_THRESHOLDS:
                return (
                    "no winner: tol is a fraction of each rule's own first gap, so the rules were "
                    f"held to different accuracies ({self._first_gaps()})."
                )
            case _ if self.has_budget:
                return "no winner: every rule diverged in some run."
            case _:
                return f"no winner: no rule reached {self.goal} in every run."

    def _result(self, leader: int) -> str:
        """Returns what the leader achieved, as the predicate of a sentence."""
        score, cost = self.finding.score, self.comparison.cost
        if not self.has_budget:
            word = "in" if cost in ("iterations", "rounds", "time") else "with"
            paid = f"{labels.cost(score.value)} {COSTS[cost].unit}"
            return f"reaches {self.goal} {word} {paid}{labels.bounds(score, labels.cost)}"
        at_rounding = self.comparison.at_rounding(leader)
        if at_rounding.all():
            return f"ends at rounding within {self.goal}"
        left = f"at {score.value:.3g}{labels.bounds(score, '{:.3g}'.format)}"
        left = f"below {score.value:.3g}" if at_rounding.any() else left
        return f"ends {left} of {self._first_error} within {self.goal}"

    def _those_behind(self) -> str:
        """Returns the rest of a winner's sentence, and what is known of the second place."""
        ratios, runner_up = self.finding.ratios, self.finding.runner_up
        if not ratios:
            if self.has_budget:
                return ", and every other rule diverged or could not start."
            return ", and no other rule did so in every run."
        if runner_up is not None:
            return f". The runner-up, {self.names[runner_up]}, {self._behind(ratios[runner_up])}."
        measured = next((job for job, ratio in ratios.items() if ratio.high != math.inf), None)
        bounded = list(itertools.takewhile(lambda job: job != measured, ratios))
        each = " each" if len(bounded) > 1 else ""
        text = f"{self._listed(bounded)}{each} {self._behind(ratios[bounded[0]], bool(each))}"
        if measured is not None:
            text += f", and {self.names[measured]} {self._behind(ratios[measured])}"
        return f". The second place is not known: {text}."

    def _tie(self, other: int) -> str:
        """Returns why the leader is not shown to beat another rule."""
        if (ratio := self.finding.ratios.get(other)) is None:
            if len(self.comparison.results[other].seeds) == 1:
                return "diverged, on one seed alone"
            return f"mostly {'ends lower' if self.has_budget else 'costs less'} but can diverge"
        if self.has_budget and self.comparison.at_rounding(other).any():
            return "is also exact to rounding"
        if math.isnan(ratio.value):
            return "cannot be measured against a cost of 0"
        if ratio.high == math.inf and not self.has_budget:
            return "was stopped too early to tell"
        return self._behind(ratio) + (", on one seed alone" if math.isnan(ratio.low) else "")

    def _behind(self, ratio: Estimate, is_plural: bool = False) -> str:
        """Returns how far a rule is behind the leader, as the predicate of a sentence."""
        times = f"{labels.number(ratio.value)} times {{}}{labels.bounds(ratio)}"
        if ratio.high == math.inf:
            times = f"over {labels.at_least(ratio.value, self._first_job.give_up)} times {{}}"
        if self.has_budget:
            return "ends with " + times.format("as much")
        verb = "need " if is_plural else "needs "
        return verb + times.format("as long" if self.comparison.cost == "time" else "as many")

    def _first_gaps(self) -> str:
        participants = self.comparison.participants
        gaps = {job: float(own.runs.trace.gap[0, 0]) for job, own in participants.items()}
        least, most = min(gaps.values()), max(gaps.values())
        if least == most or most < 1.01 * least:
            return "a dual gap and a primal one"
        return f"at the first seed it is {' and '.join(self._extremes(gaps, '', labels.cost))}"

    def _listed(self, jobs: Iterable[int]) -> str:
        return labels.listed(self.names[job] for job in jobs)


def tally(texts: Sequence[FindingText]) -> str:
    """Returns one sentence for many conditions, which all have a budget or all a threshold."""
    goals = labels.listed(each.goal for each in texts)
    findings, total = [each.finding for each in texts], len(texts)
    has_budget, led = texts[0].has_budget, sum(each.leader is not None for each in findings)
    if all(len(each.names) == 1 for each in texts):
        if has_budget:
            return f"The table has the error within {goals}, in {total} conditions."
        return f"Every run reached {goals} in {led} of {total} conditions."
    won = [each for each in texts if each.finding.conclusion is Conclusion.WINNER]
    wins = collections.Counter(t.names[job] for t in won if (job := t.finding.leader) is not None)
    counts = [f"{name} wins {count}" for name, count in wins.most_common()]
    if undecided := led - wins.total():
        counts.append(f"there is no clear winner in {undecided}")
    if led < total:
        counts.append(f"no rule can be ranked first in {total - led}")
    costs = " or ".join(dict.fromkeys(each.comparison.cost for each in findings))
    basis = "the error within" if has_budget else f"{costs} to"
    return f"By {basis} {goals}, over {total} conditions: {labels.listed(counts)}."


def tallied_shortfalls(texts: Sequence[FindingText]) -> Iterator[str]:
    """Yields how often each rule fell short, over many conditions."""

    def counts(kinds: Iterable[Caveat], in_runs: bool) -> Mapping[str, int]:
        found: collections.Counter[str] = collections.Counter()
        for kind in kinds:
            for each in texts:
                for job, count in each.finding.caveat(kind).items():
                    found[each.names[job]] += int(count) if in_runs else 1
        return dict(found.most_common())

    if short := [f"{count} of {name}" for name, count in counts(_ENDS, in_runs=True).items()]:
        verb = "diverged" if texts[0].has_budget else "fell short"
        yield f"Runs that {verb}: {labels.listed(short)}."
    for kind, words in _BUDGET_SHORTFALLS.items():
        for name, count in counts([kind], in_runs=False).items():
            yield f"{name} {words} in {count} of {len(texts)} conditions."
