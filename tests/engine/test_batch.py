"""Where a program's runs go, and how many at a time."""

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd import graphs, problems, rules
from jaxcd._xla import cores
from jaxcd.engine import batch, placement
from jaxcd.engine.run import Run
from jaxcd.engine.stopping import StoppingCriterion
from tests import cases

SMALL = Run(
    rules.su(),
    problems.quadratic(32),
    graphs.ring(32),
    np.zeros(2, "u4"),
    StoppingCriterion(tol=np.zeros(())),
)


@pytest.fixture
def with_gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with cores.limit(2):
        yield


@pytest.mark.usefixtures("with_gpu")
@pytest.mark.parametrize(
    ("count", "batching", "form", "said"),
    [
        (64, "auto", "map", "64 runs take the CPU: the GPU is expected to gain from 2,048"),
        (2048, "auto", "chunks", "2,048 runs take the GPU"),
        (64, "vmap", "chunks", None),
        (2048, "map", "map", None),
    ],
)
def test_only_many_small_runs_go_to_a_gpu(count, batching, form, said):
    chosen = placement.place(SMALL, count, batching)
    assert chosen.form == form
    assert chosen.reason is None if said is None else chosen.reason.startswith(said)


@pytest.mark.usefixtures("with_gpu")
def test_a_few_rounds_on_much_data_go_to_a_gpu():
    problem = problems.logistic(*jaxcd.data.synthetic(32, 30, task="classification", rows=100))
    assert placement.place(SMALL.replace(problem=problem), 8, "auto").form == "map"
    rounds = SMALL.replace(problem=problem, rule=rules.extra())
    assert placement.place(rounds, 8, "auto").form == "chunks"


def exhausted(monkeypatch, beyond, message="RESOURCE_EXHAUSTED: Out of memory"):
    """Make the device fail on more runs than `beyond`."""

    def segment(self, *arguments, real=batch.Program._segment):
        if self.size > beyond:
            raise jax.errors.JaxRuntimeError(message)
        return real(self, *arguments)

    monkeypatch.setattr(batch.Program, "_segment", segment)


POINTS = np.int32([0, 1])
LINE = "rule=su n=8 degree=4 seeds=7 steps=40"


def test_a_batch_that_runs_out_of_memory_is_halved(sweep, monkeypatch, capsys):
    with cores.limit(1):
        whole = sweep(LINE)
        exhausted(monkeypatch, beyond=4)
        halved = sweep(LINE)
    assert "going on with 4 runs at a time" in capsys.readouterr().err
    np.testing.assert_array_equal(halved.traces[0].edge, whole.traces[0].edge)
    np.testing.assert_allclose(halved.traces[0].gap, whole.traces[0].gap, rtol=1e-12)


@pytest.mark.parametrize(("message", "size"), [("RESOURCE_EXHAUSTED", 1), ("INTERNAL", 4)])
@pytest.mark.filterwarnings("ignore:memory ran out")
def test_halving_ends_at_one_run_and_answers_no_other_error(monkeypatch, message, size):
    def fail(*_):
        raise jax.errors.JaxRuntimeError(message)

    monkeypatch.setattr(batch.Program, "_execute", fail)
    monkeypatch.setattr(batch.Program, "wait", lambda _: None)
    with cores.limit(1):
        program = batch.Program(SMALL, 4, POINTS, "map", together=False)
    with pytest.raises(jax.errors.JaxRuntimeError, match=message):
        program.execute([SMALL], POINTS, print, None)
    assert program.size == size


@pytest.mark.slow
def test_a_batch_in_lockstep_fits_by_the_compilers_own_figures(monkeypatch):
    # Each run's Hessians are far larger than its data.
    X, y = jaxcd.data.synthetic(cases.N, 120, task="classification", rows=4)
    run = SMALL.replace(problem=problems.logistic(X, y), graph=cases.IRREGULAR)
    run = jax.tree.map(np.asarray, run)
    monkeypatch.setattr(batch, "_CPU_BATCH_BYTES", budget := 2**23)
    with cores.limit(1):
        program = batch.Program(run, 1000, POINTS, "vmap", together=False)
    guess = program.size
    with pytest.raises(batch.BatchTooLarge):
        program.execute([run] * guess, POINTS, print, None)
    plans = [
        each.compiled.result().memory_analysis() for each in (program._start, program._advance)
    ]
    most = max(
        p.argument_size_in_bytes + p.output_size_in_bytes + p.temp_size_in_bytes for p in plans
    )
    assert budget / 2 < most <= budget
