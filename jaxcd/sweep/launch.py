"""A sweep from start to end: check, plan, run, store and report."""

import datetime
import itertools
import os
import platform
import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np
from omegaconf import OmegaConf

from jaxcd.engine.batch import use_every_core
from jaxcd.engine.solve import tolerance_warning
from jaxcd.results import load, store, tables
from jaxcd.sweep.execute import execute
from jaxcd.sweep.jobs import Job, swept_keys
from jaxcd.sweep.plan import Plan, make_plan
from jaxcd.sweep.progress import tracking
from jaxcd.sweep.settings import Inputs, Setting

_PACKAGES = ("jaxcd", "jax", "jaxlib", "numpy", "scipy", "networkx", "optax", "hydra-core")


def launch(jobs: Sequence[Job]) -> None:
    use_every_core()
    jax.config.update("jax_enable_x64", True)  # float32 runs keep 64-bit counters
    inputs = Inputs()
    settings = [Setting(job, inputs) for job in jobs]
    folder = _output_folder(jobs[0].config["out"])
    store.require_vacant(folder)
    with tracking("Checking", sum(len(setting.seeds) for setting in settings)) as show:
        counter = itertools.count(1)
        plan = make_plan(settings, lambda: show(next(counter)))
    for warning in {tolerance_warning(each.tol, np.dtype(each.dtype)) for each in settings} - {
        None
    }:
        print("warning:", warning, file=sys.stderr)

    manifest = _manifest(settings, plan)
    store.require_vacant(folder)
    store.write_manifest(folder, manifest)
    for index, job in enumerate(jobs):
        for name, content in {"config": job.config, "overrides": list(job.overrides)}.items():
            store.write_text(
                folder / str(index) / ".hydra" / f"{name}.yaml", OmegaConf.to_yaml(content)
            )
    store.write_manifest(
        folder, manifest | execute(plan.groups, settings, folder) | {"finished": True}
    )
    _report(folder)


def _output_folder(out: Any) -> Path:
    if out is not None:
        return Path(str(out)).expanduser()
    now = datetime.datetime.now().strftime("outputs/%Y-%m-%d/%H-%M-%S")
    names = itertools.chain([now], (f"{now}_{count}" for count in itertools.count(2)))
    return next(Path(name) for name in names if not Path(name).exists())


def _manifest(settings: Sequence[Setting], plan: Plan) -> dict[str, Any]:
    keys = swept_keys([setting.job for setting in settings])
    device = jax.local_devices()[0]
    return {
        "command": os.environ.get("JAXCD_COMMAND", ""),
        "versions": {"python": platform.python_version()}
        | {name: metadata.version(name) for name in _PACKAGES},
        "device": {
            "platform": device.platform,
            "kind": device.device_kind,
            "count": jax.local_device_count(),
        },
        "finished": False,
        "experiment": _experiment(settings[0].job),
        "jobs": [
            {
                **{
                    part.group: part.name for part in (setting.rule, setting.graph, setting.problem)
                },
                **sizes,
                "clock": setting.clock.name,
                "dual": setting.is_dual,
                "tol": setting.tol,
                "swept": {
                    key: None if setting.ignorer(key) else setting.job.value(key) for key in keys
                },
            }
            for setting, sizes in zip(settings, plan.sizes, strict=True)
        ],
    }


def _experiment(job: Job) -> dict[str, Any] | None:
    preset = job.config.get("experiment")
    return preset and {"name": job.choices["experiment"], **preset}


def _report(folder: Path) -> None:
    from jaxcd.report import figures, terminal

    sweep = load(folder)
    tables.write_csv(folder / "summary.csv", sweep.summary)
    tables.write_csv(folder / "runs.csv", sweep.runs)
    terminal.print_summary(sweep)
    figures.draw_all(sweep, folder / "figures")
    print(f"Results are in {folder}")
