"""Audit random comparisons against long runs: `python -m experiments.audit [COUNT]`."""

import argparse
import sys

import jax

from experiments.audit.cases import draw


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.audit", description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    arguments, failed = parser.parse_args(), []
    jax.config.update("jax_enable_x64", True)
    for number in range(arguments.first, arguments.first + arguments.count):
        case = draw(number)
        sweep, faults = case.audit()
        print(f"{number}: {sweep.verdict.splitlines()[0]}", flush=True)
        if faults:
            failed.append(number)
            print(case, sweep, *(f"FALSE: {fault}" for fault in faults), sep="\n", flush=True)
        jax.clear_caches()  # no two cases share a program
    print(f"{arguments.count - len(failed)} of {arguments.count} cases agree with their long runs")
    if failed:
        sys.exit(f"failed: {', '.join(map(str, failed))}")


if __name__ == "__main__":
    main()
