"""Real processes that meet a fault at a known point: part of the way through a batch."""

import os
import signal
import time
from pathlib import Path

import pandas as pd

import jaxcd
from tests.cases import assert_same

CHECKOUT = Path(__file__).resolve().parents[1]


def plant(monkeypatch, folder, *faults, where="PATH"):
    """Have new processes with the variable `where` meet the faults, each fault once."""
    folder.mkdir(exist_ok=True)
    (folder / "sitecustomize.py").write_text(
        f"import os\nif {where!r} in os.environ:\n"
        f"    from tests.faults import _install\n    _install({str(folder)!r}, {faults!r})\n"
    )
    monkeypatch.setenv(
        "PYTHONPATH", os.pathsep.join(map(str, [folder, CHECKOUT, CHECKOUT / "plugins"]))
    )


def _install(folder, faults):
    from jaxcd.engine import batch
    from jaxcd.sweep.checkpoints import Checkpointer

    # Tests that run in a shell's background would pass on an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    batch._SEGMENT_SECONDS = 0  # a record a segment
    offer, segments = Checkpointer.offer, []

    def offer_then_fail(*arguments):
        offer(*arguments)
        segments.append(None)
        for fault in faults if len(segments) == 3 else ():
            try:
                Path(folder, fault).touch(exist_ok=False)
            except FileExistsError:
                continue
            if fault.startswith("SIG"):
                os.kill(os.getpid(), signal.Signals[fault])
            time.sleep(240)  # until a signal comes

    Checkpointer.offer = offer_then_fail


def wait_for(path, process):
    deadline = time.monotonic() + 200
    while not path.exists():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.05)


def assert_same_results(folder, expected):
    """Bit for bit."""
    found = jaxcd.load(folder)
    assert found.manifest["finished"]
    for name in ("traces", "details", "edges", "edge_counts"):
        assert_same(getattr(found, name), getattr(expected, name))
    for name in ("summary", "runs"):
        pd.testing.assert_frame_equal(
            getattr(found, name), getattr(expected, name), check_exact=True
        )
    assert not list(Path(folder).rglob("*.partial"))
    assert not Path(folder, "checkpoints").exists()
