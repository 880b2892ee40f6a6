"""What is too large is refused before its memory is asked for."""

import pytest


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("graph=complete n=1000000", "499,999,500,000 edges with n=1000000, and the limit is"),
        ("n=1000000 degree=1000", "lower n or degree"),
        ("graph=ring n=2000000000", "at most 10,000,000"),
        ("graph=star n=2000000000", "at most 10,000,000"),
        ("graph=grid n=2000000000", "at most 10,000,000"),
        ("graph=random_regular n=1000000 degree=1000", "lower n or degree"),
        ("graph=small_world n=1000000 degree=1000", "lower n or degree"),
        ("graph=erdos_renyi n=1000000", "lower n or graph.p"),
        ("graph=scale_free n=1000000 graph.attach=1000", "lower n or graph.attach"),
        ("graph=geometric n=1000000 graph.radius=0.5", "lower n or graph.radius"),
        ("problem=logistic data.rows=1000000000", "lower n, dim or data.rows"),
    ],
)
def test_generators(refusal, line, expected):
    assert expected in refusal(line)
