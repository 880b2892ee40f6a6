"""The papers that a report cites, and the file and the page of the manual that list them all."""

import html
import inspect
import re
import subprocess
from pathlib import Path

import pytest

import jaxcd
from jaxcd import rules
from jaxcd.report import citations, page
from jaxcd.results import store
from jaxcd.rules.catalogue import NAMES, built_as
from tests.results.test_format import STORED, copy

ROOT = Path(__file__).parents[2]
LIBRARY = (ROOT / "jaxcd/report/assets/papers.bib").read_text("utf-8")


def keys_in(text):
    return re.findall(r"@\w+\{(.*),", text)


def job_of(rule, setting):
    return store.read_manifest(STORED).jobs[0].replace(rule=rule, setting=setting)


def typed(rule, **options):
    setting = {f"rule.{key}": value for key, value in options.items()}
    return job_of(rule, {"rule": rule} | setting)


def test_every_rule_has_papers_and_every_paper_has_a_rule():
    assert [name for name in NAMES if not citations.RULES.get(name)] == []
    cited = {key for papers in citations.RULES.values() for key in papers}
    cited |= set(citations.ESTIMATORS.values())
    assert sorted(cited | set(citations.COMPRESSORS.values())) == sorted(keys_in(LIBRARY))
    assert list(citations.entries()) == keys_in(LIBRARY)


def test_the_default_compressors_are_those_of_the_rules():
    signatures = {name: inspect.signature(getattr(rules, name)).parameters for name in NAMES}
    defaults = {name: each.get("compressor") for name, each in signatures.items()}
    assert {name: citations.DEFAULT_COMPRESSORS.get(name) for name in NAMES} == {
        name: each and each.default for name, each in defaults.items()
    }


def test_the_manual_links_every_paper_and_names_every_rule():
    manual = (ROOT / "docs/papers.md").read_text("utf-8")
    links = [re.search(r"url = \{(.*)\}", entry)[1] for entry in citations.entries().values()]
    assert sorted(re.findall(r"\]\((https://.*?)\)", manual)) == sorted(links)
    assert [name for name in (*NAMES, *citations.COMPRESSORS) if f"`{name}`" not in manual] == []


def test_a_stored_sweep_cites_each_paper_once():
    documents = page.documents(jaxcd.load(STORED))
    text = documents["references.bib"]
    assert keys_in(text) == ["costantini2022pick", "costantini2025setwise"]
    assert text.startswith("% For su.\n% For sgs.\n@inproceedings{")
    assert '<section id="papers">' in documents["report.html"]
    assert html.escape(text) in documents["report.html"]


def test_a_rule_that_did_not_run_is_not_cited(tmp_path):
    folder = copy(tmp_path / "partial")
    (folder / "1/seeds_0-2.npz").unlink()
    text = page.documents(jaxcd.load(folder))["references.bib"]
    assert set(re.findall(r"% For (\w+)", text)) == {"su"}


def test_users_rules_cite_nothing(tmp_path):
    folder = copy(tmp_path / "own", lambda job: job.update(rule=f"mine.{job['rule']}"))
    documents = page.documents(jaxcd.load(folder))
    assert documents["references.bib"] == ""
    assert '<section id="papers" hidden>' in documents["report.html"]


def test_compare_cites_what_was_built_whatever_it_is_called():
    class extra(rules.Rounds):
        def start(self, net):
            return net.first_theta

        def round(self, net, state):
            return net.mix(state)

    def cited(name, rule):
        job = job_of(name, {"rule": name, "rule.built_as": built_as(rule)})
        return keys_in(citations.bibtex([job]))

    assert cited("theirs", rules.extra(scale=0.5)) == ["shi2015extra", "shi2015proximal"]
    assert cited("extra", rules.gossip()) == ["boyd2006gossip"]
    assert cited("extra", extra()) == []


@pytest.mark.parametrize("name", ["sgsc", "sgsq", "sgsa", "pairing"])
def test_an_extension_is_not_credited_to_its_papers(name):
    text = citations.bibtex([typed(name)])
    assert text.count("is not from it.\n@") == len(keys_in(text)) > 0


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ({"rule.compressor": "sign"}, ["karimireddy2019feedback"]),
        ({"rule.compressor": "none"}, []),
        ({"rule.built_as": "choco"}, ["stich2018sparsified"]),
        ({"rule.built_as": "choco (scale=2, compressor=qsgd, levels=2)"}, ["alistarh2017qsgd"]),
        ({"rule.built_as": "choco (compressor=<lambda>)"}, []),
    ],
)
def test_the_compressor_that_ran_is_cited(setting, expected):
    text = citations.bibtex([job_of("choco", setting)])
    assert keys_in(text) == ["koloskova2019choco", *expected]


@pytest.mark.latex
@pytest.mark.parametrize("is_report", [False, True])
def test_bibtex_reads_every_entry(is_report, tmp_path):
    jobs = [*map(typed, citations.RULES), typed("choco", compressor="sign")]
    jobs.append(typed("nids", estimator="saga(8)"))
    (tmp_path / "all.bib").write_text(citations.bibtex(jobs) if is_report else LIBRARY, "ascii")
    (tmp_path / "paper.aux").write_text("\\citation{*}\n\\bibstyle{plain}\n\\bibdata{all}\n")
    done = subprocess.run(["bibtex", "paper"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "Warning" not in done.stdout
    assert (tmp_path / "paper.bbl").read_text().count("\\bibitem") == len(keys_in(LIBRARY))
