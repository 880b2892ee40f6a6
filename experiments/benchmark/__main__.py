"""Print the measures as Markdown tables. Needs Linux and a C compiler."""

import argparse
import os
from typing import Any


def main() -> None:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # before JAX starts its threads
    import jax

    from experiments.benchmark import measures

    jax.config.update("jax_enable_x64", True)
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=measures.ALL, default=measures.ALL)
    for name in parser.parse_args().only:
        measure = measures.ALL[name]
        print(f"\n{measure.__doc__}\n")
        for index, row in enumerate(measure(cores)):
            if index == 0:
                print("|", " | ".join(row), "|\n" + "|---" * len(row) + "|")
            print("|", " | ".join(map(_cell, row.values())), "|", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if value >= 20 else f"{value:.1f}" if value >= 3 else f"{value:.2f}"


if __name__ == "__main__":
    main()
