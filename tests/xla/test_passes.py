"""The jaxpr interpreter and the passes that run on it."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxcd._xla import interpreter
from jaxcd._xla.deferred import deferred
from jaxcd._xla.hoisting import scan_ahead
from jaxcd._xla.indexing import add_row, row, set_row
from jaxcd._xla.masking import masked
from tests import cases


def nested(x):
    """Takes sines in a scan, a checkpoint, one branch, and the test and the body of a loop."""
    offset = np.arange(3.0)
    x, sums = lax.scan(lambda x, k: (jnp.sin(x) + k * offset, x.sum()), x, offset, reverse=True)
    x = jax.checkpoint(jax.jit(jnp.sin))(x + sums)
    x = lax.cond(sums[-1] > 0, lambda x: jnp.sin(jnp.sin(x)), jnp.cos, x)
    _, x = lax.while_loop(
        lambda c: c[0] < 4 + 0 * jnp.sin(c[1][0]), lambda c: (c[0] + 1, jnp.sin(c[1])), (0, x)
    )
    return x, 2.0


@pytest.mark.parametrize(("start", "sines"), [(1.0, 3 + 1 + 2 + 5 + 4), (-1.0, 3 + 1 + 5 + 4)])
def test_a_state_passes_through_calls_branches_and_loops(start, sines):
    def count_sines(count, equation, operands):
        if len(list(interpreter.walk([equation]))) > 1:
            return interpreter.apply_with_state(count_sines, count, equation, operands)
        return count + (equation.primitive is lax.sin_p), interpreter.apply(equation, operands)

    x = np.full(3, start)
    jaxpr = jax.make_jaxpr(nested)(x)
    count, results = jax.jit(lambda x: interpreter.evaluate_with_state(jaxpr, count_sines, 0, x))(x)
    assert count == sines
    jax.tree.map(np.testing.assert_allclose, tuple(results), jax.jit(nested)(x))


def test_values_need_not_be_arrays():
    def formula(equation, operands):
        return [f"{equation.primitive.name}({', '.join(operands)})"]

    jaxpr = jax.make_jaxpr(lambda x, y: lax.sin(lax.mul(x, 2.0)) - y)(1.0, 1.0)
    found = interpreter.evaluate(jaxpr, formula, ["x", "y"], constant=lambda c: f"{float(c):g}")
    assert found == ["sub(sin(mul(x, 2)), y)"]


@pytest.mark.parametrize(
    ("platform", "expected"), [(None, {"sin", "cos"}), ("cpu", {"sin"}), ("cuda", {"cos"})]
)
def test_a_walk_can_keep_to_one_platform(platform, expected):
    either = jax.jit(lambda x: lax.platform_dependent(x, cpu=lax.sin, default=lax.cos))
    equations = interpreter.walk(jax.make_jaxpr(either)(1.0).eqns, platform)
    assert {each.primitive.name for each in equations} & {"sin", "cos"} == expected


SEVENS = np.full(2, 7.0)
WRITES = {
    "one row twice": lambda x, i: add_row(set_row(x, i, SEVENS), 2, row(x, 0)),
    "read back": lambda x, i: set_row(set_row(x, i, SEVENS), 0, row(set_row(x, i, -SEVENS), 2)),
    "past the end": lambda x, i: set_row(x, i + 9, SEVENS),
    "then gathered": lambda x, i: (
        (y := set_row(x, i, SEVENS)).at[0].set(y[jnp.arange(2) + i].sum())
    ),
    "scattered": lambda x, i: x.at[jnp.stack([i, i])].add(1.0).at[1:3, 0].multiply(3),
    "clipped": lambda x, i: x.at[i + 9].set(1.0, mode="clip"),
    "a column": lambda x, i: lax.dynamic_update_index_in_dim(x, -x[:, 0], 1, 1),
    "whole": lambda x, i: set_row(x, i, SEVENS)[::-1],
    "fixed loop": lambda x, i: lax.fori_loop(0, 3, lambda k, x: add_row(x, k, row(x, i)), x),
    "open loop": lambda x, i: lax.fori_loop(0, i, lambda k, x: add_row(x, k, 1.0), x),
}


@pytest.mark.parametrize("name", WRITES)
def test_a_masked_step_writes_what_the_step_does_or_nothing(name):
    x, other, index = np.arange(8.0).reshape(4, 2), -np.ones((4, 2)), np.int32(2)

    @jax.jit
    def each_way(active, index):
        def step(carry):  # the two arrays change places, and so neither is its own origin
            return (WRITES[name](carry[0], index), carry[2], carry[1]), None

        start = tuple(map(jnp.asarray, (x, other, 2 * other)))
        return masked(step, active, start)[0], step(start)[0]

    cases.assert_same(*each_way(True, index))
    cases.assert_same(each_way(False, index)[0], (x, other, 2 * other))


def test_what_the_carry_does_not_decide_leaves_the_loop():
    def step(carry, x):
        total, factor = carry
        drawn = jnp.sin(x) * jnp.exp(factor)
        return (jnp.cos(total) + drawn, factor), [total, drawn, jnp.ones(())]

    def scanned(carry, xs):
        return scan_ahead(step, carry, xs[0], "steps")(carry, xs)

    arguments = (jnp.array(0.5), jnp.array(0.3)), np.arange(4.0)
    jax.tree.map(
        np.testing.assert_allclose, jax.jit(scanned)(*arguments), lax.scan(step, *arguments)
    )
    (loop,) = (e for e in jax.make_jaxpr(scanned)(*arguments).eqns if e.primitive.name == "scan")
    assert re.findall(r"\b(?:sin|cos|exp)\b", str(loop)) == ["cos"]


def test_a_deferred_call_is_traced_only_for_its_own_device():
    traced = []

    def cube(x):
        traced.append(x)
        return x**3

    later = deferred(cube, np.zeros(()))
    assert jax.jit(lambda x: lax.platform_dependent(x, cpu=jnp.abs, default=later))(-2.0) == 2
    assert not traced
    np.testing.assert_array_equal(jax.jit(jax.vmap(later))(np.array([1.0, 2.0])), [1, 8])
    assert jax.jvp(later, (2.0,), (1.0,)) == (8, 12)
