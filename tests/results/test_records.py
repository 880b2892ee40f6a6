"""The typed records of a manifest, against the JSON that they mirror."""

import json
import math

import pytest

import jaxcd
from jaxcd.results import store
from jaxcd.results.records import JobRecord, Manifest
from tests.results.test_format import STORED


@pytest.fixture
def written():
    return json.loads((STORED.with_name("format_3") / store.MANIFEST).read_text())


def test_a_manifest_is_written_back_as_it_was(written):
    manifest = Manifest.from_json(written)
    assert manifest.to_json() == written
    assert manifest.jobs[1].tuning.knobs["scale"].high == 4000
    assert manifest.jobs[1].caveats == written["jobs"][1]["doubts"]


def test_keys_of_a_later_release_survive_at_every_depth(written):
    job = written["jobs"][1]
    for part in (written, written["device"], job, job["tuning"], job["tuning"]["trials"][0]):
        part["novel"] = {"nested": [1, None]}
    assert Manifest.from_json(written).to_json() == written


def test_a_job_without_trials_differs_from_one_whose_trials_fell_short(written):
    fell_short = written["jobs"][0] | {"trial_cost": None}
    untried = {key: value for key, value in fell_short.items() if key != "trial_cost"}
    for data, cost in [(fell_short, math.inf), (untried, None)]:
        assert JobRecord.from_json(data).trial_cost == cost
        assert JobRecord.from_json(data).to_json() == data


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data.pop("device"),
        lambda data: data.update(jobs=[]),
        lambda data: data.update(jobs="none"),
        lambda data: data["jobs"][0].pop("seeds"),
        lambda data: data["jobs"][0].update(setting=[]),
        lambda data: data["jobs"][0].update(tuning=7),
    ],
)
def test_a_damaged_manifest_is_refused(written, damage, tmp_path):
    damage(written)
    (tmp_path / store.MANIFEST).write_text(json.dumps(written))
    with pytest.raises(jaxcd.InputError, match="is damaged"):
        jaxcd.load(tmp_path)
