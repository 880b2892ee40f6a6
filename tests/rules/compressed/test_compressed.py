"""The compressors' constants and bits, and CHOCO and LEAD beside NumPy loops."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcd import networks, rules
from jaxcd._xla.reductions import is_among_largest
from jaxcd.engine.forms import for_gpu
from jaxcd.errors import InputError
from jaxcd.rules.catalogue import prepare_rule
from tests import cases
from tests.cases import DIM, IRREGULAR, N
from tests.stepwise import LINKS, PROBLEM, ZEROS, M, W, assert_close, gradients, states

VECTOR = np.array([0.3, -2.0, 0.0, 1.1, 0.7, -0.2, 0.9, -1.4])


def largest(x, count):
    return np.argsort(np.argsort(-x, axis=1, kind="stable"), axis=1) < count


def compressed(kind, **options):
    """Many draws for one vector, their mean squared error over its square, and the bits."""
    rows = np.vstack([0 * VECTOR, np.tile(VECTOR, (20_000, 1))])
    sent, bits = jax.device_get(jax.jit(rules.compressor(kind, **options))(rows, jax.random.key(0)))
    assert not sent[0].any()
    return sent[1:], ((sent[1:] - VECTOR) ** 2).sum(axis=1).mean() / (VECTOR @ VECTOR), bits


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_largest_entries_are_those_of_a_stable_sort(dtype):
    random = np.random.default_rng(0)
    sizes = abs(random.normal(size=(4, 50, 13)))
    rows = [sizes[0], sizes[1].round(), 10 ** -(10 * sizes[2]), sizes[3] * (sizes[3] > 1.5)]
    rows = np.vstack([*rows, np.zeros(13), np.full(13, np.inf)]).astype(dtype)
    rows[rows < np.finfo(dtype).tiny] = 0
    np.testing.assert_array_equal(is_among_largest(rows, 4), largest(rows, 4))
    with for_gpu():
        marks = jax.jit(lambda x: is_among_largest(x, 4))(rows)
    np.testing.assert_array_equal(marks, largest(rows, 4))


def test_rand_k_has_its_constants_and_pays_for_its_indices():
    sent, loss, bits = compressed("rand_k", keep=0.25, unbiased=True)
    np.testing.assert_allclose(sent.mean(axis=0), VECTOR, atol=0.1)
    assert (loss, bits) == (pytest.approx(8 / 2 - 1, rel=0.05), 2 * (64 + 3))
    assert compressed("rand_k", keep=2)[1] == pytest.approx(1 - 2 / 8, rel=0.05)


@pytest.mark.parametrize(
    ("kind", "order", "bound"), [("qsgd", 2, 2**0.5), ("qsgd_max", np.inf, 0.5)]
)
def test_qsgd_is_unbiased_on_its_levels_or_else_contracts(kind, order, bound):
    sent, loss, bits = compressed(kind, levels=2, unbiased=True)
    np.testing.assert_allclose(sent.mean(axis=0), VECTOR, atol=0.03)
    assert set((2 * abs(sent) / np.linalg.norm(VECTOR, order)).round(9).ravel()) <= {0, 1, 2}
    assert loss <= bound
    assert bits == 64 + 8 * (1 + 2)
    assert_close(compressed(kind, levels=2)[0], sent / (1 + bound))


def test_the_scaled_sign_loses_what_its_identity_says():
    _, loss, bits = compressed("sign")
    assert_close(loss, 1 - abs(VECTOR).sum() ** 2 / (8 * VECTOR @ VECTOR))
    assert bits == 64 + 8


def test_choco_follows_the_papers_recurrence_and_pays_for_values_and_indices():
    (theta, *_), info = states(rules.choco(schedule=0.5, keep=1e-9, gamma=0.3))
    x = public = ZEROS
    for k, found in enumerate(theta):
        x = x - gradients(x) / (M * (k + 1) ** 0.5)
        public = public + (x - public) * largest(abs(x - public), 1)
        x = x + 0.3 * (W @ public - public)
        assert_close(found, x)
    assert (set(info.bits), set(info.vectors)) == ({LINKS * (64 + 2)}, {LINKS})


def positive_part(x, key):
    return jnp.maximum(x, 0), 10 * jnp.sum(x > 0)


def test_in_averaging_choco_keeps_the_mean_under_a_users_compressor_whose_bits_vary():
    problem = cases.problem("averaging")
    (theta, *_), info = states(rules.choco(compressor=positive_part), problem)
    values = problem.objectives.centre
    assert_close(theta.mean(axis=1) - values.mean(axis=0), 0)
    assert_close(info.bits[0], 10 * IRREGULAR.degrees @ (values > 0).sum(axis=1))
    assert not info.gradients.any()
    with pytest.raises(InputError, match="its number of bits"):
        rules.choco(compressor=lambda x, key: x).prepare(problem, IRREGULAR)


def test_lead_follows_the_papers_recurrence_and_without_compression_is_nids():
    (theta, _, publics, _), info = states(rules.lead(gamma=0.7, rho=0.4))
    x = dual = public = ZEROS
    for found, after in zip(theta, publics, strict=True):
        half, sent = x - gradients(x) / M, (after - public) / 0.4
        wanted = half - dual / M - public
        assert (abs(sent - wanted) <= abs(wanted).max(axis=1, keepdims=True) / 3 + 1e-9).all()
        dual = dual + 0.7 * M / 2 * (np.eye(N) - W) @ (public + sent)
        x, public = half - dual / M, after
        assert_close(found, x)
    assert set(info.bits) == {LINKS * (64 + DIM * 3)}

    x = psi = ZEROS
    for found in states(rules.lead(compressor="none"))[0][0]:
        before, psi = psi, x - gradients(x) / M
        x = (np.eye(N) + W) / 2 @ (psi + x - before)
        assert_close(found, x)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"compressor": "top_k"}, "is biased"),
        ({"compressor": "qsdg"}, "did you mean qsgd"),
        ({"keep": 2}, "no effect.*rand_k"),
        ({"compressor": "rand_k", "keep": 2.5}, "whole number of entries"),
        ({"levels": 0}, "levels"),
        ({"rho": -1}, "rho"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        rules.lead(**options)


@pytest.mark.parametrize("name", ["choco", "lead"])
def test_links_that_fail_are_refused_with_the_rules_that_bear_them(name):
    failing = networks.links(0.1).on(IRREGULAR)
    with pytest.raises(InputError, match=r"loses no message.*dsgd, dsgt"):
        prepare_rule(getattr(rules, name)(), PROBLEM, failing)


def test_settings_that_would_be_misread_or_ignored_are_refused():
    with pytest.raises(InputError, match="a count or a share"):
        rules.choco(keep=1)
    problem, graph = cases.problem("averaging"), IRREGULAR
    for rule in rules.choco(2.0), rules.choco(batch=2), rules.push_sum(schedule=1.0):
        assert "takes no gradient in averaging" in rule.objection(problem, graph)
    assert not rules.push_sum(2.0, step=0.1).objection(problem, graph)
