"""The summary as a table in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from jaxcd.report import labels
from jaxcd.results import Sweep
from jaxcd.results.tables import conditions


def print_summary(sweep: Sweep) -> None:
    jobs = sweep.manifest["jobs"]
    keys = list(conditions(jobs[0]))
    # Without a tolerance no run can converge, and a column of zeros would alarm.
    counts = ["runs", *(["converged"] if any(job["tol"] for job in jobs) else [])]
    counts += ["diverged"] if sweep.summary["diverged"].any() else []
    baselines = ", ".join(sweep.summary["baseline"].unique())
    measures = {
        "final_gap": "final gap",
        "rate": "rate [95%]",
        "guaranteed_rate": "guaranteed",
        "speedup": f"speedup on {baselines} [95%]",
        "time_speedup": "per unit time [95%]",
    }
    filled = sweep.summary.dropna(axis=1, how="all")
    measures = {column: title for column, title in measures.items() if column in filled}
    numeric = [*counts, *measures.values()]
    table = Table(
        *(Column(Text(name), overflow="fold") for name in ("rule", *keys)),
        *(Column(Text(name), justify="right", overflow="fold") for name in numeric),
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    for row in sweep.summary.to_dict("records"):
        job = jobs[row["job"]]
        cells = [labels.rule_label(job), *(labels.shorten(job["swept"][key]) for key in keys)]
        cells += [str(row[count]) for count in counts]
        cells += [labels.interval(row, column) for column in measures]
        table.add_row(*map(Text, cells))
    console = Console()
    if not console.is_terminal:  # a log has no edge to wrap at
        console.width = 1000
    console.print(table)
