"""Users' code is known by what it computes, in one process and in a stored sweep."""

import importlib
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxcd
from jaxcd import graphs, problems, rules
from jaxcd._user_code import is_certain, user_function
from tests import mine

RING, KEY, CENTRES = graphs.ring(4), jax.random.key(0), np.arange(4.0)
SETTINGS = {"weight": 1.0}

pytestmark = pytest.mark.usefixtures("no_figures")


def digest(function):
    return user_function(function, jnp.zeros(2)).traced().digest


def with_default(default):
    def loss(x, *, power=default):
        return jnp.sum(x**power)

    return loss


class Scaled:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, x):
        return jnp.sum(self.factor * x)


def with_derivative(factor):
    square = jax.custom_jvp(lambda x: x @ x)
    square.defjvp(lambda x, dx: (square(*x), factor * x[0] @ dx[0]))
    return square


def in_a_loop(constant):
    return lambda x: jax.lax.fori_loop(0, 2, lambda _, x: jax.jit(lambda: x * constant)(), x).sum()


@pytest.mark.parametrize(
    "build",
    [
        with_default,
        Scaled,
        with_derivative,
        lambda value: Scaled(np.array([1.0, value])),
        lambda value: in_a_loop(np.array([1.0, value])),
        lambda seed: lambda x, key=jax.random.key(seed): x @ jax.random.normal(key, (2,)),  # noqa: B008
    ],
)
def test_a_digest_follows_what_is_computed(build):
    assert digest(build(2)) == digest(build(2)) != digest(build(3))


def test_names_and_prints_change_no_digest_and_a_callback_has_none():
    def renamed(theta):
        jax.debug.print("{}", theta)
        return jnp.sum(theta**2)

    assert digest(renamed) == digest(with_default(2))
    assert not is_certain(digest(lambda x: jax.pure_callback(np.sin, x, x).sum()))


def weighted(theta, centre):
    return jnp.sum((theta - SETTINGS["weight"] * centre) ** 2)


class Shifted(mine.Lazy):
    def start(self, net):
        return net.first_argmins + SETTINGS["shift"](net.first_argmins)


class LowLevel(mine.Miscounted):
    def theta(self, problem, state):
        return SETTINGS["weight"] * state


@pytest.mark.slow
def test_in_one_process_changed_code_never_runs_its_old_program(monkeypatch):
    problem = problems.from_function(weighted, CENTRES, 1, smoothness=2.0, strong_convexity=2.0)
    values = problems.averaging(CENTRES)

    def means(weight):
        def called_back(x):
            return jax.pure_callback(lambda x: 0 * x + weight, x, x)

        monkeypatch.setitem(SETTINGS, "weight", weight)
        found = [problem.optimum(), jaxcd.solve(rules.extra(), problem, RING, KEY, 200).theta]
        found.append(jaxcd.solve(LowLevel(), values, RING, KEY, 1).theta)
        monkeypatch.setitem(SETTINGS, "shift", called_back)
        found.append(1.5 * (jaxcd.solve(Shifted(), values, RING, KEY, 1).theta - 1.5))
        return [float(each.mean()) for each in found]

    assert means(1.0) == pytest.approx([1.5] * 4)
    assert means(2.0) == pytest.approx([3.0] * 4)


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"reads": ["first_argmins"]}, {"sent": 100}])
def test_the_cost_of_a_start_is_part_of_a_low_level_rule(change, tmp_path):
    start = {"reads": [], "sent": 0}

    class Own(mine.Miscounted):
        def start_reads(self, problem):
            return start["reads"]

        def setup_vectors(self, problem, graph, state):
            return start["sent"]

    def run():
        with pytest.warns(jaxcd.InputNotice):
            jaxcd.compare(Own(), problems.averaging(CENTRES), RING, seeds=1, steps=5, out=tmp_path)

    run()
    start |= change
    with pytest.raises(jaxcd.InputError, match="has changed"):
        jaxcd.compare(Own(), problems.averaging(CENTRES), RING, seeds=1, steps=5, out=tmp_path)


@pytest.mark.slow
def test_a_changed_global_key_runs_a_new_program(monkeypatch):
    def run(seed):
        key = jax.random.key(seed)
        monkeypatch.setitem(SETTINGS, "shift", lambda x: jax.random.normal(key, x.shape))
        return jaxcd.solve(Shifted(), problems.averaging(CENTRES), RING, KEY, 1).theta.sum()

    assert run(0) == run(0) != run(1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the central optimum cannot be certified")
@pytest.mark.parametrize("build", [with_default, Scaled, with_derivative])
def test_a_stored_comparison_refuses_a_changed_loss(build, tmp_path):
    def run(value, seeds):
        own = build(value)
        problem = problems.from_function(lambda x, c: own(x) + jnp.sum((x - c) ** 2), CENTRES, 1)
        return jaxcd.compare(
            rules.extra(step=0.01), problem, RING, seeds=seeds, steps=5, out=tmp_path
        )

    run(2, seeds=1)
    assert run(2, seeds=2).manifest["new_runs"] == 1
    with pytest.raises(
        jaxcd.InputError, match=r"what your code computes for rule=extra has changed"
    ):
        run(4, seeds=2)


@pytest.mark.slow
def test_optax_objects_extend_a_comparison_until_they_change(tmp_path):
    problem = problems.least_squares(*jaxcd.data.synthetic(4, 2))

    def run(rate, seeds):
        rule = rules.dsgd(schedule=optax.exponential_decay(1.0, 10, rate), optimizer=optax.sgd(0.1))
        return jaxcd.compare(rule, problem, RING, seeds=seeds, steps=5, out=tmp_path)

    run(0.5, seeds=1)
    assert run(0.5, seeds=2).manifest["new_runs"] == 1
    with pytest.raises(jaxcd.InputError, match="has changed"):
        run(0.9, seeds=2)


@pytest.mark.slow
def test_code_with_a_callback_is_run_again_and_its_old_results_are_kept(tmp_path, monkeypatch):
    def run(shift):
        def called_back(x):
            return jax.pure_callback(lambda x: 0 * x + shift, x, x, vmap_method="sequential")

        monkeypatch.setitem(SETTINGS, "shift", called_back)
        values = problems.averaging(CENTRES)
        return jaxcd.compare(Shifted(), values, RING, seeds=2, steps=5, out=tmp_path)

    first = run(1.0)
    with pytest.warns(jaxcd.InputNotice, match="rerunning the stored runs of Shifted"):
        second = run(2.0)
    np.testing.assert_allclose(second.details[0]["mean_theta"], 3.5)
    assert jaxcd.load(tmp_path / "superseded/1").summary.equals(first.summary)


@pytest.mark.slow
def test_a_comment_or_a_second_rule_does_not_block_resuming(command, refusal, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    text = "import helper, jaxcd\nclass Own(jaxcd.rules.Exchanges):\n"
    text += "    def start(self, net): return net.first_argmins\n"
    text += "    def exchange(self, pair, a, b):\n"
    text += "        return a + helper.S * (b - a), b + helper.S * (a - b)\n"
    line = "problem=averaging n=4 graph=ring steps=9 seeds=2 out=o resume=true"

    def write(own, share):
        Path("own.py").write_text(own)
        Path("helper.py").write_text(f"S = {share}\n")
        for name in ("own", "helper"):
            monkeypatch.delitem(sys.modules, name, raising=False)
        importlib.invalidate_caches()

    write(text, 0.25)
    command(*line.split(), "rule=own.Own")
    write(f"# A comment.\n{text}class Second(Own): pass\n", 0.25)
    command(*line.split(), "rule=own.Own,own.Second")
    assert jaxcd.load("o").manifest["new_runs"] == 2
    write(f"{text}class Second(Own): pass\n", 0.5)
    assert "has changed" in refusal(line, "rule=own.Own,own.Second")


@pytest.mark.slow
def test_a_function_that_returns_a_built_in_rule_may_not_change_it(command, refusal, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    line = "rule=builder.build problem=least_squares n=4 graph=ring steps=9 out=o resume=true"

    def write(call):
        Path("builder.py").write_text(f"import jaxcd\ndef build(): return jaxcd.rules.{call}\n")
        monkeypatch.delitem(sys.modules, "builder", raising=False)
        importlib.invalidate_caches()

    write("extra(scale=0.5)")
    command(*line.split(), "seeds=1")
    write("extra(scale=1 / 2)")
    command(*line.split(), "seeds=2")
    assert jaxcd.load("o").manifest["new_runs"] == 1
    for call in ("extra(scale=0.4)", "nids(scale=0.5)"):
        write(call)
        assert "module builder has changed" in refusal(line, "seeds=2")
