"""What XLA's GPU compiler makes of a step. docs/gpu.md prints these counts."""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import pytest

from jaxcd.rules.catalogue import NAMES

pytestmark = pytest.mark.gpu_compiler

# The most kernels, waits and copies of a whole array. The cases are those of `tests.gpu_compiler`.
COUNTS = {
    "su": (4, 0, 0),
    "sgs": (7, 0, 0),
    "sgs/own": (7, 0, 0),
    "sl": (4, 0, 0),
    "sgsl": (7, 0, 0),
    "sel": (20, 1, 0),
    "sgsel": (19, 1, 0),
    "sgsc": (10, 0, 0),
    "sgsq": (13, 0, 0),
    "sgsa": (70, 0, 0),
    "esdacd": (11, 0, 0),
    "ssda": (4, 0, 0),
    "msda": (23, 1, 2),
    "gossip:averaging": (3, 0, 0),
    "heavy_ball:averaging": (7, 0, 0),
    "walkman": (11, 0, 0),
    "tokens": (11, 0, 0),
    "dapd": (7, 0, 0),
    "dadmm": (3, 0, 0),
    "extra": (3, 0, 0),
    "gradient_tracking": (3, 0, 0),
    "dgd": (6, 0, 0),
    "abg": (5, 0, 0),
    "pwg": (4, 0, 0),
    "pairwise": (5, 0, 0),
    "nids": (5, 0, 0),
    "opapc": (27, 1, 0),
    "proxskip": (12, 0, 0),
    "dsgd": (9, 0, 0),
    "dsgt": (10, 0, 0),
    "gt_saga": (14, 0, 0),
    "adpsgd": (7, 0, 0),
    "choco:averaging": (6, 0, 0),
    "lead": (8, 0, 0),
    "push_sum": (8, 0, 0),
    "push_diging": (14, 0, 0),
    "push_pull": (9, 0, 0),
    "su:logistic": (26, 1, 0),
    "sgs::recursion": (11, 0, 0),
}
# A chunk's kernels outside its loop, which must stay below one a step.
MAX_FOR_A_CHUNK = 26


def test_every_rule_has_its_counts():
    # The named setwise rules are all pairings.
    assert set(NAMES) - {case.partition(":")[0] for case in COUNTS} <= {"pairing"}


def test_no_step_costs_more_than_its_counts():
    if importlib.util.find_spec("jax_cuda12_plugin") is None:
        pytest.skip("XLA's CUDA plugin is not installed")
    words, root = [sys.executable, "-m", "tests.gpu_compiler", *COUNTS], Path(__file__).parents[2]
    printed = subprocess.run(words, cwd=root, stdout=subprocess.PIPE, check=True, text=True).stdout
    found = {each["case"]: each for each in map(json.loads, printed.splitlines())}

    def holds(each, launches, waits, copies):
        return (
            0 < each["launches"] <= launches
            and each["waits"] <= waits
            and each["copies"] <= copies
            and each["chunk_launches"] <= MAX_FOR_A_CHUNK
            and each["chunk_waits"] == 0
            and each["captured"]
        )

    over = [found[case] for case, most in COUNTS.items() if not holds(found[case], *most)]
    assert not over, "\n".join(map(str, over))
