"""The benchmark's baselines make the same steps as jaxcd. Nothing is timed."""

import shutil

import numpy as np
import pytest

from experiments.benchmark.real import equivalent_loops
from jaxcd import data, graphs


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize(
    "name", ["extra", "dapd", pytest.param("su", marks=pytest.mark.exhaustive)]
)
def test_scipy_and_c_end_where_jaxcd_does(real_file, name):
    X, y = data.split(data.read(real_file("a7a"), task="classification"), 40)
    ours, *others = equivalent_loops(name, X, y, graphs.regular(40, 4), 20)
    for loop in others:
        np.testing.assert_allclose(loop(20), ours(20), rtol=0, atol=1e-9)
