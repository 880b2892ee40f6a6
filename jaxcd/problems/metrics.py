"""The table of metrics, over which results, figures and the report loop."""

from typing import Literal, NamedTuple


class MetricSpec(NamedTuple):
    """How one metric is measured and presented.

    Attributes:
        title: The label of its axis.
        direction: Whether a lower or a higher value is better.
        scale: The scale of its axis.
        needs_optimum: Whether measuring it takes the central solve.
        held_out: Whether it is measured on test samples. Such a metric never ranks rules.
    """

    title: str
    direction: Literal["lower", "higher"] = "lower"
    scale: Literal["log", "linear"] = "log"
    needs_optimum: bool = False
    held_out: bool = False


# `Problem.metrics` returns those that apply to the problem, and every record of a run holds them.
METRICS = {
    "gap": MetricSpec("Gap", needs_optimum=True),
    "suboptimality": MetricSpec("Suboptimality", needs_optimum=True),
    "consensus": MetricSpec("Consensus error"),
    "residual": MetricSpec("Constraint residual"),
    "test_loss": MetricSpec("Test loss of the mean model", scale="linear", held_out=True),
    "test_accuracy": MetricSpec(
        "Test accuracy of the mean model", "higher", "linear", held_out=True
    ),
}

# A sweep measures one of these only if its key `error` names it, and records it as `Trace.error`.
ON_REQUEST = {
    "objective": MetricSpec("Objective error", needs_optimum=True),
    "worst": MetricSpec("Worst-node error", needs_optimum=True),
    "distance": MetricSpec("Squared distance", needs_optimum=True),
}

# The values of the key `error`. A target is a fraction of the first error, so each falls to zero.
ERRORS = ON_REQUEST | {
    name: metric
    for name, metric in METRICS.items()
    if metric.direction == "lower" and metric.scale == "log" and not metric.held_out
}
