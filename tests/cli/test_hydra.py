"""Hydra's flags, files and plugins do what its users expect, or are refused with what to use."""

import logging
import shutil
import sys
from pathlib import Path

import hydra
import pytest
import yaml

from jaxcd.cli.config.bundled import CONFIG_FOLDER
from jaxcd.cli.settings import settings_of
from jaxcd.errors import InputNotice

GLOBAL = "# @package _global_\n"
STANDARD = GLOBAL + "defaults:\n  - override /rule: su\nn: 8\ndegree: 4\nsteps: 100\n"
MINE = "conf/experiment/mine.yaml"


@pytest.fixture
def write(command):
    def write_file(text, name=MINE):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")

    return write_file


def values(jobs, keys):
    return [tuple(job.value(key) for key in keys.split()) for job in jobs]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("degree=8,12 rule=sgs,su stepz=100 --multirun", "stepz: unknown key; did you mean steps?"),
        ("degree=8,12 rule=sgz", "rule=sgz: unknown rule"),
        ("degree=8,12 grap=ring,star", "grap: unknown key; did you mean graph?"),
        ("graph=file graph.path=x.csv stepz=1", "stepz: unknown key"),
        ("graph=file graph.path=x.csv problem=logistc", "did you mean logistic?"),
        ("degree=8,12 stepz=1 --cfg job", "stepz: unknown key"),
        ("degree=8,12 --multi-run", "--multi-run"),
        ("degree=8,12 --config-dir absent", "--config-dir absent: no such folder"),
        ("degree=8,12 --config-name absent", "--config-name absent: not found"),
        ("degree=8,12 hydra.swep.dir=x", "hydra.swep.dir"),
        ("degree=8,12 experiment=absent/mine.yaml", "absent/mine.yaml: no such file"),
        ("rule=[su,sgs]", "name one option"),
        ("~rule", "cannot be removed"),
        ("--resolve", "add --cfg job"),
        ("hydra/launcher=joblib hydra.launcher.n_jobs=2", "cluster=local"),
        ("hydra/launcher=submitit_local", "cluster=local"),
        ("hydra/launcher=submitit_slurm", "cluster=slurm"),
        ("hydra.launcher.partition=gpu", "cluster.partition"),
        ("hydra/sweeper=optuna rule.step=interval(0,1)", "tune=true"),
    ],
)
def test_the_word_at_fault_is_named(refusal, line, expected):
    assert expected in refusal(line)


@pytest.mark.parametrize(
    "extra",
    ["hydra/launcher=basic", "hydra/sweeper=basic", "hydra.mode=RUN", "--config-dir .", "-m"],
)
def test_what_changes_nothing_leaves_the_sweep_whole(jobs, extra):
    found = jobs(f"rule=su,sel {extra} rule.start=2 ++n=10")
    assert values(found, "rule rule.start n") == [("su", None, 10), ("sel", 2, 10)]


def test_cfg_shows_every_job(command, capsys):
    command("rule=su,sel", "--cfg", "job", "degree=4,6", "rule.start=2")
    shown = yaml.safe_load_all(capsys.readouterr().out)
    found = [(each["rule"].get("start"), each["degree"]) for each in shown]
    assert found == [(None, 4), (None, 6), (2, 4), (2, 6)]


@pytest.mark.parametrize("flag", ["--help", "--info", "--cfg all", "--cfg job -p rule"])
def test_flags_show_a_sweep(command, capsys, caplog, monkeypatch, flag):
    caplog.set_level(logging.WARNING)  # --info sets up logging, and these two undo it
    monkeypatch.setattr(logging.root, "handlers", [])
    command(*flag.split(), "rule=sel,su", "degree=4,6", "rule.start=2")
    assert "start: 2" in capsys.readouterr().out


@pytest.mark.parametrize(
    "line",
    [
        "--config-dir conf experiment=mine",
        "+experiment=mine --config-dir conf",
        "+experiment=mine hydra.searchpath=[file://conf]",
        "--config-path conf +experiment=mine",
        f"experiment={MINE}",
        f"+experiment={MINE}",
    ],
)
def test_an_experiment_is_applied_whole_and_typed_keys_win(jobs, write, line):
    write(STANDARD)
    assert values(jobs(line), "rule n degree steps") == [("su", 8, 4, 100)]
    typed = jobs(f"rule=sl n=10,12 {line}")
    assert values(typed, "rule n steps") == [("sl", 10, 100), ("sl", 12, 100)]


@pytest.mark.parametrize("name", ["mine.yaml", "año (2), b/my file.yml", "league.yaml"])
def test_an_experiment_anywhere_and_with_no_header(jobs, write, name):
    write(STANDARD.removeprefix(GLOBAL), name)
    assert values(jobs("", f"experiment={name}"), "rule n steps") == [("su", 8, 100)]


def test_experiments_build_on_each_other_and_on_presets(jobs, write):
    write(STANDARD, "conf/experiment/base.yaml")
    write(GLOBAL + "defaults: [base, _self_]\nhalf: 3\ndegree: ${half}\ngraph: small_world\n")
    found = jobs(f"experiment={MINE} half=2,6")
    assert values(found, "rule graph n degree") == [("su", "small_world", 8, k) for k in (2, 6)]
    write("defaults: [setwise_fig2_left]\nseeds: 2\n")
    assert values(jobs(f"experiment={MINE} rule=su"), "degree seeds") == [(8, 2), (12, 2), (16, 2)]


def test_a_files_keys_count_as_given(jobs, write):
    write("rule: {relaxation: 0.5}\nerror: distance\nproblem: least_squares\n")
    (setting,) = settings_of(jobs(f"experiment={MINE}"))
    assert setting.options.error == "distance"
    write("defaults: [{override /graph: ring}]\nrule: pairwise\nproblem: svm\n")
    (setting,) = settings_of(jobs(f"experiment={MINE}"))
    assert setting.case.components["graph"].name == "ring"


def test_a_files_idle_keys_are_noted(jobs, write, capsys):
    write("defaults: [{override /rule: sel}]\nrule: {start: 2}\ndegree: 4\nhydra.job.chdir: true\n")
    found = jobs(f"experiment={MINE} rule=su graph=ring")
    printed = capsys.readouterr().err
    assert "mine.yaml: rule.start has no effect with rule=su" in printed
    assert "mine.yaml: hydra.job.chdir has no effect" in printed
    with pytest.warns(InputNotice, match="mine.yaml: degree has no effect with graph=ring"):
        list(settings_of(found))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (STANDARD + "stepz: 5", "stepz: unknown key; did you mean steps?"),
        (STANDARD + "rule: {relaxtion: 1}", "did you mean rule.relaxation?"),
        (STANDARD + "rule: {start: 1}", "rule.start: only rule=sel, sgsel"),
        (STANDARD + "n: 9", "line 7: found duplicate key n"),
        (STANDARD + "seeds: many", "seeds=many: must be a whole number"),
        ("n: ???", "add n=VALUE"),
        ("n: ${nowhere}", "nowhere"),
        ("n: [8\nsteps: 3", "line 2"),
        ("- n=8", "holds a list"),
        ("rule: su,sgs", "hydra.sweeper.params"),
        ("defaults: [{override /rule: [su, sgs]}]", "name one option"),
        ("defaults: [{override /rule: sgz}]", "did you mean sgs?"),
        ("defaults: [{override /rul: su}]", "did you mean rule?"),
        ("defaults: [{override rule: su}]", "write override /rule"),
        ("defaults: [{/rule: su}]", "write override /rule"),
        ("defaults: [absent]", "absent"),
        ("defaults: su", "must be a list"),
        ("defaults: [{override /hydra/launcher: submitit_slurm}]", "cluster=slurm"),
        ("defaults: [{override /hydra/sweeper: optuna}]", "tune=true"),
        ("defaults: [override /hydra/sweeper: optuna, override /hydra/sweeper/sampler: a]", "tune"),
        ("hydra: {sweeper: {n_trials: 5}}", "tune=true"),
        ("hydra: {sweeper: {params: {stepz: '1,2'}}}", "did you mean steps?"),
        ("hydra: {sweeper: {params: {tol: 'interval(0, 1)'}}}", "list the values"),
        ("sweeps: ['rule=su stepz=1,2']", "did you mean steps?"),
        ("sweeps: [rule=su]\nn: 8", "n has no effect beside sweeps"),
        ("sweeps: rule=su", "must be a list"),
        ("figure: {kind: rankin}", "did you mean ranking?"),
        ("figure: {options: 1}", "figure.options: unknown key"),
    ],
)
def test_a_mistake_in_a_file_is_named_with_the_file(refusal, write, text, expected):
    write(text)
    line = refusal(f"experiment={MINE} dim=2,3")
    assert expected in line
    assert "mine" in line


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("defaults: [{/rule: su}]", "mine.yaml: rule is chosen twice"),
        ("defaults: [{/rule: sgs}]", "mine.yaml: rule is chosen twice"),
        ("defaults: [{override /rul: su}]", "mine.yaml: cannot override rul; did you mean rule?"),
    ],
)
def test_errors_do_not_depend_on_hydras_wording(refusal, write, monkeypatch, text, expected):
    monkeypatch.setattr(hydra.errors.ConfigCompositionException, "__str__", lambda _: "reworded")
    write(GLOBAL + "dim: 2", "conf/size/small.yaml")
    write(text)
    assert expected in refusal(f"experiment={MINE} size=small")


def test_callbacks_see_the_start_and_the_end(jobs, write, monkeypatch, capsys):
    hooks = [
        f"    def on_multirun_{when}(self, **_): print('{when}')\n" for when in ("start", "end")
    ]
    write("class Hook:\n" + "".join(hooks), "hooks.py")
    monkeypatch.syspath_prepend(".")
    jobs("+hydra.callbacks.mine._target_=hooks.Hook")
    assert capsys.readouterr().out == "start\nend\n"


def test_the_sweepers_params(jobs, write):
    write(
        STANDARD + "hydra:\n  sweeper:\n    params:\n      rule: sl,sgs\n      +n: range(10,13,2)"
    )
    expected = [("sl", 10), ("sl", 12), ("sgs", 10), ("sgs", 12)]
    assert values(jobs(f"experiment={MINE}"), "rule n") == expected
    assert values(jobs(f"experiment={MINE} rule=su"), "rule n") == [("su", 10), ("su", 12)]
    for word in ("+hydra.sweeper.params.n=10,12", "hydra.sweeper.params={n:'10,12'}"):
        assert values(jobs(word), "n") == [(10,), (12,)]


@pytest.mark.parametrize(
    ("text", "line", "expected"),
    [
        ("hydra: {sweep: {dir: many}}", "", "many"),
        ("hydra: {run: {dir: one}}", "n=10,12", "one"),
        ("hydra: {run: {dir: one}, sweep: {dir: many}}", "", "one"),
        ("hydra: {run: {dir: one}, sweep: {dir: many}}", "n=10,12", "many"),
        ("hydra: {run: {dir: one}, sweep: {dir: many}}", "--multirun", "many"),
        ("hydra: {sweep: {dir: many}}", "out=typed", "typed"),
        ("out: written", "hydra.sweep.dir=typed", "typed"),
        ("hydra.run.dir: ${hydra.job.name}/${hydra.job.override_dirname}", "", "jaxcd/experiment="),
        ("hydra.sweep.dir: ${hydra:runtime.choices.experiment}_${n}", "", "mine_32"),
    ],
)
def test_hydras_folders(jobs, write, text, line, expected):
    write(text)
    assert jobs(f"experiment={MINE} {line}")[0].value("out").startswith(expected)


def test_all_jobs_share_one_time(jobs):
    assert len(set(values(jobs("n=10,12,14 hydra.sweep.dir=${now:%f}"), "out"))) == 1


def test_a_main_config_of_ones_own(jobs, write, refusal):
    write(
        "defaults: [config, size: small, _self_, override rule: sl]\nseeds: 3\nsteps: 7",
        "conf/top.yaml",
    )
    write(GLOBAL + "dim: 2", "conf/size/small.yaml")
    write(GLOBAL + "dim: 9", "conf/size/big.yaml")
    write(STANDARD)
    found = jobs("--config-dir conf size=small,big --config-name top experiment=mine")
    assert values(found, "rule dim seeds steps") == [("su", 2, 3, 100), ("su", 9, 3, 100)]
    assert len(list(settings_of(found))) == 2
    assert values(jobs("--config-name conf/top.yaml"), "rule dim steps") == [("sl", 2, 7)]
    assert values(jobs("--config-dir conf +size=small,big"), "dim") == [(2,), (9,)]
    write("n: 8", "conf/bare.yaml")
    assert "defaults: [config, _self_]" in refusal("--config-dir conf --config-name bare")


def test_a_copy_of_the_bundled_configs(jobs, write, capsys):
    shutil.copytree(CONFIG_FOLDER, "copy")
    text = Path("copy/config.yaml").read_text(encoding="utf-8")
    write(text.replace("n: 32", "n: 20"), "copy/config.yaml")
    found = jobs("--config-path copy experiment=setwise_fig2_left degree=4")
    assert values(found, "rule n") == [("su", 20), ("sgs", 20)]
    assert len(list(settings_of(found))) == 2
    assert capsys.readouterr().err == ""
    jobs("--config-dir copy")
    assert "config.yaml is hidden" in capsys.readouterr().err


def test_an_option_of_ones_own(jobs, write, refusal):
    write("defaults: [su]\nrelaxation: 1.5", "conf/rule/bold.yaml")
    found = jobs("--config-dir conf rule=bold,su")
    assert values(found, "rule rule.relaxation") == [("bold", 1.5), ("su", 1)]
    write("defaults: [su]\nrelaxtion: 1.5", "conf/rule/bold.yaml")
    assert "bold.yaml: relaxtion: unknown key" in refusal("--config-dir conf rule=bold")
    write("defaults: [{override /rule: jaxcd.rules.sl}]")
    assert values(jobs(f"experiment={MINE}"), "rule._target_") == [("jaxcd.rules.sl",)]


@pytest.mark.parametrize("sweeper", ["jaxcd", "basic"])
def test_the_plugins_serve_another_application(command, monkeypatch, sweeper):
    found = []
    monkeypatch.setattr("jaxcd.cli.launch.run_jobs", found.extend)
    monkeypatch.setattr(sys, "argv", ["app.py", "rule=su,sl", "n=10", f"hydra/sweeper={sweeper}"])
    hydra.main(str(CONFIG_FOLDER), "config", version_base="1.3")(lambda config: None)()
    assert values(found, "rule n") == [("su", 10), ("sl", 10)]


@pytest.mark.slow
def test_an_experiment_runs_and_is_stored(command, write):
    write(STANDARD + "seeds: 2\nhydra: {sweep: {dir: there}}")
    command(f"experiment={MINE}", "hydra/launcher=basic")
    stored = yaml.safe_load(Path("there/0/.hydra/config.yaml").read_text())
    assert (stored["n"], stored["steps"]) == (8, 100)
    assert Path("there/figures/mine.pdf").exists()
