"""The table of metrics, over which results, figures and the report loop."""

from typing import Literal, NamedTuple


class MetricSpec(NamedTuple):
    """How one metric is measured and presented.

    Attributes:
        title: The label of its axis.
        direction: Whether a lower or a higher value is better.
        scale: The scale of its axis.
        needs_optimum: Whether measuring it takes the central solve.
        held_out: Whether it is measured on test samples.
        is_error: Whether the key `error` may name it. It must then be zero at the optimum.
        is_disagreement: Whether it is zero wherever the nodes agree. That holds at the shared
            start, so no target or budget can refer to its first value.
        is_fraction: Whether it lies between 0 and 1, and is printed as a percentage.
        plotted: Whether the report gives it a figure and a column wherever it is recorded.
            `Sweep.plot` draws any metric.
    """

    title: str
    direction: Literal["lower", "higher"] = "lower"
    scale: Literal["log", "linear"] = "log"
    needs_optimum: bool = False
    held_out: bool = False
    is_error: bool = False
    is_disagreement: bool = False
    is_fraction: bool = False
    plotted: bool = True


# `Problem.metrics` returns those that apply to the problem, and every record of a run holds them.
METRICS = {
    "gap": MetricSpec("Gap", needs_optimum=True, is_error=True, plotted=False),
    "suboptimality": MetricSpec("Suboptimality", needs_optimum=True, is_error=True, plotted=False),
    "consensus": MetricSpec("Consensus error", is_error=True, is_disagreement=True, plotted=False),
    "residual": MetricSpec("Constraint residual", needs_optimum=True, plotted=False),
    "test_loss": MetricSpec("Test loss of the mean model", scale="linear", held_out=True),
    "test_accuracy": MetricSpec(
        "Test accuracy of the mean model", "higher", "linear", held_out=True, is_fraction=True
    ),
}

# A sweep measures one of these only if its key `error` names it, and records it as `Trace.error`.
ON_REQUEST = {
    "objective": MetricSpec("Objective error", needs_optimum=True),
    "worst": MetricSpec("Worst-node error", needs_optimum=True),
    "distance": MetricSpec("Squared distance", needs_optimum=True),
}

# These are the values of the key `error`.
ERRORS = ON_REQUEST | {name: metric for name, metric in METRICS.items() if metric.is_error}
