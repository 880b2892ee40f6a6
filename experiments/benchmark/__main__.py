"""Print the measures as Markdown tables. Needs Linux and a C compiler."""

import argparse
import os
from pathlib import Path

from experiments.benchmark.markdown import print_table


def main() -> None:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # before JAX starts its threads
    import jax

    from experiments.benchmark import loops, plot, reading, sweeps

    jax.config.update("jax_enable_x64", True)
    listed = [
        *(loops.steps, loops.lanes, loops.logistic, loops.nodes, loops.hubs),
        *(sweeps.commands, sweeps.parallel, sweeps.growth, reading.reading),
    ]
    measures = {measure.__name__: measure for measure in listed}
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=measures, default=measures)
    parser.add_argument("--out", type=Path, default="outputs", help="the folder for the plot")
    arguments = parser.parse_args()
    for name in arguments.only:
        print(f"\n{measures[name].__doc__}\n")
        rows = print_table(measures[name](cores))
        if name == "steps":
            plot.draw_steps(rows, arguments.out / "performance")


if __name__ == "__main__":
    main()
