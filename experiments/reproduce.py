"""Run every preset, or those that match: `python -m experiments.reproduce [PATTERN ...]`."""

import argparse
import datetime
import fnmatch
import subprocess
import sys
import time
from pathlib import Path

from jaxcd.cli.config.bundled import CONFIG_FOLDER


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.reproduce", description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="such as 'setwise_*'")
    parser.add_argument("--out", type=Path, help="the folder that holds each preset's own")
    arguments = parser.parse_args()
    out = arguments.out or Path(datetime.datetime.now().strftime("outputs/%Y-%m-%d/%H-%M-%S"))
    presets = sorted(path.stem for path in (CONFIG_FOLDER / "experiment").glob("*.yaml"))
    for pattern in arguments.patterns:
        if not fnmatch.filter(presets, pattern):
            parser.error(f"{pattern} matches no preset; choose from {', '.join(presets)}")

    failed = []
    for name in presets:
        if any(fnmatch.fnmatch(name, pattern) for pattern in arguments.patterns):
            print(f"\n{name}", flush=True)
            began = time.perf_counter()
            folder = str(out / name).replace("'", "\\'")
            words = [sys.executable, "-m", "jaxcd.run", f"experiment={name}", f"out='{folder}'"]
            if subprocess.run(words, check=False).returncode:
                failed.append(name)
            print(f"{name} took {time.perf_counter() - began:.0f} s", flush=True)
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
