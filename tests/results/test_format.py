"""Opening output folders: those of earlier releases, several at once, and none that is newer."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcd
from jaxcd import Trace, graphs, problems, rules
from jaxcd.problems.metrics import METRICS, MetricSpec
from jaxcd.protocol.costs import COSTS, CostSpec
from jaxcd.results import store
from jaxcd.results.comparisons import comparisons_of, iteration_kind
from jaxcd.results.records import Manifest
from tests import mine
from tests.cases import assert_same

# Never regenerate this folder: a new format gets a folder of its own beside it.
STORED = Path(__file__).parents[1] / "stored" / "format_1"


def copy(folder, change=lambda job: None, seeds=(0, 1, 2)):
    """The stored sweep with other seeds, or with its jobs described differently."""
    shutil.copytree(STORED, folder)
    manifest = store.read_manifest(folder).to_json()
    for index, job in enumerate(manifest["jobs"]):
        change(job)
        job["seeds"] = [[seeds[0], seeds[-1] + 1]]
        runs = store.read_runs(folder, index)
        (folder / f"{index}/seeds_0-2.npz").unlink()
        store.write_runs(folder, index, runs._replace(seed=np.array(seeds)))
    store.write_manifest(folder, Manifest.from_json(manifest))
    return folder


# Format 1's intervals were bootstraps, which covered too little.
@pytest.mark.parametrize(("version", "kept"), [(1, "(?<!_low)(?<!_high)$"), (2, ""), (3, "")])
def test_each_format_opens_and_gives_the_tables_that_were_written_with_it(version, kept):
    folder = STORED.with_name(f"format_{version}")
    sweep = jaxcd.load(folder)
    for name in ("summary", "runs"):
        written = pd.read_csv(folder / f"{name}.csv").filter(regex=kept or ".")
        pd.testing.assert_frame_equal(
            getattr(sweep, name)[written.columns], written, check_dtype=False
        )
    with np.load(folder / "1/seeds_0-2.npz") as arrays:
        assert_same(sweep.traces[1].gap, arrays["trace.gap"])
    assert_same(sweep.edge_counts[0].sum(axis=1), sweep.traces[0].iteration[:, -1])


@pytest.mark.slow
def test_format_1_is_extended_by_its_own_command(command, no_figures, tmp_path):
    folder = shutil.copytree(STORED.with_name("resumable"), tmp_path / "resumable")
    before = jaxcd.load(folder)
    assert before.manifest["format_version"] == 1
    command(*before.manifest["command"].replace("seeds=3", "seeds=5").split()[3:], "resume=true")
    after = jaxcd.load(folder)
    assert after.manifest["new_runs"] == 4
    assert after.runs["seed"].tolist() == [0, 1, 2, 3, 4] * 2
    assert_same(after.traces[1].gap[:3], before.traces[1].gap)
    assert (after.traces[1].gradients[:, 0] == 4).all()  # all starts are charged alike
    assert after.runs["gradients_to_tol"][:3].equals(before.runs["gradients_to_tol"][:3] + 4)
    assert jaxcd.load(folder / "superseded/1").runs.equals(before.runs)


@pytest.mark.slow
def test_format_2_with_a_target_is_run_again_when_it_is_extended(
    command, sweep, no_figures, capsys
):
    before = jaxcd.load(shutil.copytree(STORED.with_name("format_2"), "format_2"))
    assert "from an earlier release" in before.verdict
    words = before.manifest["command"].replace("seeds=3", "seeds=4").split()[3:]
    command(*words, "resume=true")
    assert "rerunning the stored runs of su, extra" in capsys.readouterr().err
    after = jaxcd.load("format_2")
    assert after.runs.equals(sweep(" ".join(words[:-1])).runs)
    assert jaxcd.load("format_2/superseded/1").runs.equals(before.runs)
    command(*words, "resume=true")
    assert jaxcd.load("format_2").manifest["new_runs"] == 0


@pytest.mark.slow
def test_a_comparison_in_format_2_is_extended(no_figures, tmp_path):
    before = jaxcd.load(folder := shutil.copytree(STORED.with_name("compared"), tmp_path / "old"))
    arguments = [rules.su(), rules.extra(), mine.Nids()], problems.averaging(np.arange(4.0))
    with pytest.warns(jaxcd.InputNotice, match="runs of Nids, since it cannot be told|su are now"):
        after = jaxcd.compare(*arguments, graphs.ring(4), seeds=3, steps=12, out=folder)
    assert after.manifest["new_runs"] == 1 + 1 + 3
    for job, trace in before.traces.items():
        np.testing.assert_allclose(after.traces[job].gap[:2], trace.gap)
    again = jaxcd.compare(*arguments, graphs.ring(4), seeds=3, steps=12, out=folder)
    assert again.manifest["new_runs"] == 0


def test_runs_of_two_protocols_are_neither_pooled_nor_ranked_together():
    merged = jaxcd.load(STORED.with_name("format_2"), STORED.with_name("format_3"))
    assert merged.summary["protocol"].tolist() == [1, 1, 2, 2]
    assert [each.jobs for each in comparisons_of(merged)] == [[0, 1], [2, 3]]


def test_an_old_divergence_is_not_pooled_with_new_runs(tmp_path):
    def merged(status):
        old = copy(tmp_path / f"old{status}")
        runs = store.read_runs(old, 0)
        store.write_runs(old, 0, runs._replace(status=np.full(3, status)))
        new = copy(tmp_path / f"new{status}", lambda job: job.update(protocol=2), (3, 4, 5))
        return jaxcd.load(old, new).summary

    assert "protocol" not in merged(jaxcd.Status.MAX_STEPS)
    assert set(merged(jaxcd.Status.DIVERGED)["protocol"]) == {1, 2}


@pytest.mark.slow
def test_an_earlier_releases_checkpoint_is_kept_aside(no_figures, tmp_path):
    folder = shutil.copytree(STORED.with_name("compared"), tmp_path / "old")
    (folder / "1/seeds_0-1.npz").unlink()
    (folder / store.CHECKPOINTS).mkdir()
    tasks = np.array([[1, 0], [1, 1]])
    np.savez(folder / store.CHECKPOINTS / "1.npz", tasks=tasks, widest=tasks, records=1)
    arguments = [rules.su(), rules.extra(), mine.Nids()], problems.averaging(np.arange(4.0))
    with pytest.warns(jaxcd.InputNotice) as notices:
        jaxcd.compare(*arguments, graphs.ring(4), seeds=2, steps=12, out=folder)
    assert any("unfinished runs of extra start again" in str(each.message) for each in notices)
    assert (folder / "superseded/1" / store.CHECKPOINTS / "1.npz").exists()


def test_a_newer_format_is_refused_by_name(tmp_path):
    path, newer = copy(tmp_path / "new") / "manifest.json", store.FORMAT_VERSION + 1
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": newer}))
    with pytest.raises(jaxcd.InputError, match=f"new is in format {newer}.*upgrade"):
        jaxcd.load(path.parent)


def test_arrays_added_by_a_later_release_are_passed_over(tmp_path):
    path = copy(tmp_path / "later") / "0/seeds_0-2.npz"
    with np.load(path) as old:
        arrays = dict(old)
    np.savez(path, **arrays, **{"novel": [1], "trace.novel": [1]})
    assert_same(jaxcd.load(path.parents[1]).traces, jaxcd.load(STORED).traces)


def with_arrays(folder, cost, metric=None, seeds=(0, 1, 2)):
    """Copies the format-3 sample, adding a cost of twice its vectors and a metric of 7."""
    manifest, stored = store.read_sweep(STORED.with_name("format_3"))

    def extended(runs):
        arrays = runs.trace.as_dict() | {cost: 2 * runs.trace.vectors}
        arrays |= {metric: np.full_like(runs.trace.gap, 7)} if metric else {}
        groups = {name: getattr(runs, name) for name in ("to_tol", "to_target", "target_bound")}
        groups = {name: own | {cost: 2 * own["vectors"]} for name, own in groups.items()}
        return runs._replace(seed=np.array(seeds), trace=Trace.from_dict(arrays), **groups)

    jobs = [job.replace(seeds=[[seeds[0], seeds[-1] + 1]]) for job in manifest.jobs]
    stored = {job: extended(runs) for job, runs in stored.items()}
    store.write_sweep(folder, manifest.replace(jobs=jobs), stored)
    return folder


def test_a_new_cost_and_metric_get_their_arrays_and_columns(monkeypatch, tmp_path):
    monkeypatch.setitem(COSTS, "joules", CostSpec("Energy", "joules"))
    monkeypatch.setitem(METRICS, "drift", MetricSpec("Drift"))
    sweep = jaxcd.load(with_arrays(tmp_path, "joules", "drift"))
    for table in (sweep.summary, sweep.runs):
        for suffix in ("", "_to_tol", "_to_target"):
            np.testing.assert_allclose(table[f"joules{suffix}"], 2 * table[f"vectors{suffix}"])
        assert (table["final_drift"] == 7).all()
    assert sweep.curves["joules"].equals(2 * sweep.curves["vectors"])
    assert (sweep.curves["drift"] == 7).all()


def test_a_cost_that_some_seeds_lack_has_no_value(tmp_path):
    old, new = STORED.with_name("format_3"), with_arrays(tmp_path, "rounds", seeds=(3, 4, 5))
    assert jaxcd.load(new).summary["rounds_to_target"].notna().all()
    for sweep in (jaxcd.load(old), jaxcd.load(old, new), jaxcd.load(new, old)):
        for table in (sweep.summary, sweep.runs, sweep.curves):
            assert table.filter(like="rounds").isna().all(axis=None)
    assert sweep.summary["runs"].tolist() == [6, 6]


def test_folders_of_one_setting_pool_their_seeds(tmp_path):
    merged = jaxcd.load(STORED, copy(tmp_path / "more", seeds=(2, 3, 4)))
    assert merged.runs["seed"].tolist() == [0, 1, 2, 3, 4] * 2
    assert merged.summary["missing"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("change", "column"),
    [
        (lambda job: job["setting"].update({"problem.l2": 7}), "problem.l2"),
        (lambda job: job["setting"].update(steps=7), "steps"),
        (lambda job: job["inputs"].update({"net.txt": "edited"}), "folder"),
    ],
)
def test_what_differs_between_folders_becomes_a_column(tmp_path, change, column):
    alone, merged = jaxcd.load(STORED), jaxcd.load(STORED, copy(tmp_path / "other", change))
    assert set(merged.summary) - set(alone.summary) == {column}
    assert merged.summary[column].nunique() == 2
    assert merged.summary["speedup"].tolist() == alone.summary["speedup"].tolist() * 2


def test_a_key_that_a_later_release_leaves_null_does_not_split_a_setting(tmp_path):
    later = copy(tmp_path / "later", lambda job: job["setting"].update(new=None), seeds=(3, 4, 5))
    assert jaxcd.load(STORED, later).summary["runs"].tolist() == [6, 6]


def test_an_idle_last_step_leaves_a_rules_iterations_comparable(tmp_path):
    runs = store.read_runs(folder := copy(tmp_path / "idle"), 1)
    runs.trace.edge[0, -1] = -1
    store.write_runs(folder, 1, runs)
    assert {iteration_kind(jaxcd.load(folder), job) for job in (0, 1)} == {"edge"}


def test_runs_that_record_an_error_are_not_pooled_with_runs_that_do_not(tmp_path):
    runs = store.read_runs(STORED.with_name("format_3"), 0)
    store.write_runs(tmp_path, 0, runs)
    other = runs._replace(seed=runs.seed + 100, trace=runs.trace.replace(error=None))
    store.write_runs(tmp_path, 0, other)
    with pytest.raises(jaxcd.InputError, match="different settings"):
        store.read_runs(tmp_path, 0)
